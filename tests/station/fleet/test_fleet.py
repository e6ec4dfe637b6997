"""The dispatcher and real pilots together: traffic, orders and restarts."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from pilotage import InputError
from pilotage.link.messages import State
from pilotage.mission import Localization
from pilotage.noise import NoiseConfig
from station.fleet.dispatcher import Dispatcher
from station.fleet.operator_commands import Order, Pending
from station.snapshot import outcome_of
from station.traffic import UnorderableError
from tests.sim.plans import make_plan
from tests.station.fleet.harness import Fleet

ROOM_M = 0.6
CROSSING = make_plan({"a": [(-1, 0), (0.9, 0)], "b": [(0, -1), (0, 0.9)]}, headings_deg={"b": 90}, speed_mps=0.5)
APART = make_plan({"a": [(0, 0), (2, 0)], "b": [(0, 3), (2, 3)]}, speed_mps=0.5)
EVENTS = st.tuples(
    st.sampled_from(["pause", "resume", "stop", "reset", "restart", "outage"]),
    st.sampled_from(["a", "b", None]),
    st.integers(1, 50),
)


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.lists(EVENTS, min_size=2, max_size=8))
def test_whatever_the_link_and_the_operator_do_robots_keep_apart_and_finish(seed, events):
    draw = random.Random(seed)

    def bad(name):
        return [draw.choice([1, 1, 2, 8, 70]) for _ in range(draw.choice([0, 1, 1, 2]))]

    fleet = Fleet(CROSSING, bad)
    fleet.run(3)
    for event, robot, steps in events:
        if event == "restart":
            fleet.restart_station()
        elif event == "outage":
            fleet.delays = lambda name, cut=robot: [] if cut in (name, None) else bad(name)
        elif (reply := fleet.order(event, robot)) and event == "stop" and reply.confirmed:
            assert not fleet.moves(reply.confirmed[0], 0.5)
        fleet.run(steps / 10)
        fleet.delays = bad
    for _ in range(12):
        fleet.order("reset")
        fleet.order("resume")
        if fleet.run(10).finished:
            break
    assert fleet.dispatcher.completed
    assert [robot.persisted.visited for robot in fleet.dispatcher.robots.values()] == [["a1"], ["b1"]]
    assert fleet.least_gap_m > ROOM_M


def test_an_emergency_stop_goes_out_in_the_same_step_and_latches_until_reset_and_resume():
    fleet = Fleet(APART)
    fleet.run(2)
    Pending(fleet.dispatcher, Order("stop", "a"), fleet.now_s)
    fleet.run(0.1)
    assert fleet.rovers["a"].commands[-2][0] > 0.3 and fleet.rovers["a"].commands[-1] == (0, 0)
    fleet.run(0.1)
    assert "not been reset" in fleet.order("resume").problems["a"]
    fleet.restart_station()
    assert not fleet.moves("a", 1) and fleet.moves("b", 1)
    assert fleet.order("reset", "a").confirmed == ("a",)
    assert not fleet.moves("a", 1)
    assert fleet.order("resume", "a").confirmed == fleet.order("resume", "a").confirmed == ("a",)
    assert fleet.run(30).completed


@pytest.mark.parametrize("action", ["start", "resume"])
def test_an_order_to_go_that_an_outage_delays_moves_nothing(action):
    fleet = Fleet(APART, wait=True)
    assert not fleet.moves("a", 1)
    if action == "resume":
        fleet.order("start")
        fleet.order("pause")
        fleet.run(2)
    back = fleet.steps + 100
    fleet.delays = lambda name: [max(1, back - fleet.steps)]
    assert "lapsed" in fleet.order(action).problems["a"]
    assert not fleet.moves("a", 5)
    assert fleet.order("resume").confirmed == ("a", "b")
    assert fleet.moves("a", 1)


@pytest.mark.parametrize("action", ["stop", "pause"])
def test_a_stop_is_confirmed_on_a_link_that_is_slower_than_its_repeats(action):
    fleet = Fleet(APART, lambda name: [10])
    fleet.run(3)
    assert fleet.order(action).confirmed == ("a", "b")


def test_a_start_that_never_arrived_dies_with_the_station():
    fleet = Fleet(APART, wait=True)
    fleet.run(1)
    fleet.delays = lambda name: []
    Pending(fleet.dispatcher, Order("start"), fleet.now_s)
    fleet.run(1)
    fleet.restart_station()
    fleet.delays = lambda name: [1]
    assert not fleet.moves("a", 2)
    assert fleet.order("start").confirmed == ("a", "b")


def test_one_robot_can_be_called_home_and_another_cancelled():
    fleet = Fleet(APART)
    fleet.run(2.5)
    assert fleet.order("cancel", "b").confirmed == ("b",)
    assert fleet.order("home", "a").confirmed == ("a",)
    outcome = outcome_of(fleet.run(30))
    assert math.hypot(*fleet.rovers["a"].pose[:2]) < 0.05 < fleet.rovers["b"].pose.x
    assert outcome.problems == ("a did not visit a1", "b: stopped (cancelled by the operator)")
    assert fleet.dispatcher.finished and not outcome.completed


def test_a_patrol_is_repeated_through_a_restart():
    fleet = Fleet(make_plan({"a": [(0, 0), (0.3, 0)], "idler": [(0, 2)]}, speed_mps=0.5), repeat=3)
    fleet.run(15)
    fleet.restart_station()
    outcome = outcome_of(fleet.run(60))
    assert (outcome.completed, outcome.targets_visited, outcome.targets_total) == (True, 3, 3)
    assert sum(speed for speed, _ in fleet.rovers["a"].commands) * 0.05 == pytest.approx(1.8, abs=0.1)


def test_a_silent_robot_keeps_its_space_until_it_is_given_up_and_then_its_targets_are_named_or_taken():
    plan = make_plan({"a": [(-1, 0), (0.1, 0), (2, 2)], "b": [(0, -2), (0, 2)]}, headings_deg={"b": 90}, speed_mps=0.3)
    fleet = Fleet(replace(plan, mission=replace(plan.mission, localization=Localization(landmarks_in_view=0))))
    fleet.run(3)
    dead = fleet.rovers.pop("a")
    assert fleet.run(15).describe("b") == (State.WAITING, "for a")
    fleet.order("give-up", "a")
    fleet.run(2)
    fleet.restart_station()
    outcome = outcome_of(fleet.run(120))
    assert sorted(fleet.dispatcher.robots["b"].persisted.visited) == ["a2", "b1"]
    assert "target 'a1' cannot be served" in outcome.problems[-1]
    assert min(math.dist(pose[:2], dead.pose[:2]) for pose in fleet.rovers["b"].track) > ROOM_M


def test_an_absent_robot_counts_until_the_operator_says_that_it_is_gone():
    fleet = Fleet(make_plan({"a": [(0, 0), (1.5, 0)], "idler": [(0.8, 0)]}, speed_mps=0.5))
    del fleet.rovers["idler"]
    assert fleet.run(2).waiting_for == ["idler"]
    fleet.order("give-up", "idler", removed=True)
    assert fleet.run(30).completed


def test_robots_do_not_pass_each_other_once_their_errors_have_outgrown_the_gap():
    plan = make_plan({"a": [(0, 0), (4, 0)], "b": [(4, 0.9), (0, 0.9)]}, headings_deg={"b": 180}, speed_mps=0.5)
    sure, unsure = Fleet(plan), Fleet(plan, noise=NoiseConfig(start_heading_deg=6))
    sure.run(7)
    unsure.run(7)
    assert sure.least_gap_m < 0.91 < 1.1 < unsure.least_gap_m
    assert unsure.dispatcher.describe("a") == (State.WAITING, "for b")


def test_depots_that_are_too_near_are_refused_before_the_start():
    with pytest.raises(UnorderableError, match=r"'a' and 'b' start 0\.40 m apart"):
        Dispatcher(make_plan({"a": [(0, 0), (1, 0)], "b": [(0, 0.4), (0, 2)]}))


@pytest.mark.parametrize(
    ("order", "words"),
    [
        (Order("halt"), "no command 'halt'"),
        (Order("pause", "c"), "no robot 'c'"),
        (Order("give-up"), "name the robot"),
        (Order("give-up", "a", (math.nan, 0)), "x and a y"),
        (Order("pause", "a", removed=True), "only give-up"),
    ],
)
def test_an_order_that_makes_no_sense_is_refused(order, words):
    with pytest.raises(InputError, match=words):
        Pending(Dispatcher(APART), order, 0)
