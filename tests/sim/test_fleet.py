"""Fleets with simulated errors, judged on ground truth."""

import pytest

from benchmarks.traffic import drive
from pilotage import load_mission
from pilotage.bundled import example_path
from planner import plan_mission
from sim import simulate
from tests.sim.faults.test_faults import scenario
from tests.sim.plans import make_plan


@pytest.mark.parametrize("seed", [1, 7])
def test_crossing_routes_collide_only_without_traffic_control(seed):
    run = drive(seed, traffic=True)
    assert (run.collisions, run.finished, run.missed) == (0, True, 0)
    assert drive(seed, traffic=False).collisions


def test_one_of_three_dies_and_the_others_finish_its_targets():
    plan = plan_mission(load_mission(example_path("fleet_room.yaml")))
    assert all(route.targets for route in plan.routes)
    summary = simulate(plan, faults=example_path("fleet_faults.yaml"))
    assert (summary.completed, summary.targets_visited, summary.collisions) == (True, 5, 0)
    assert [robot.state for robot in summary.robots] == ["done", "given up", "done"]


@pytest.mark.parametrize(
    "fault",
    ["robot_off, robot: a, at_s: 3, for_s: 1", "carried, robot: a, at_s: 2, for_s: 2, dy_m: -0.7, dx_m: -0.2"],
)
def test_a_robot_that_has_lost_its_place_finds_it_and_rejoins_the_traffic(tmp_path, fault):
    spots_m = (-1.5, -0.5, 0.5, 1.5)
    walls = [wall for m in spots_m for wall in [(m, -2.4, 90), (m, 2.4, -90), (-2.4, m, 0), (2.4, m, 180)]]
    routes = {"a": [(-1.2, 0), (1, 0)], "b": [(0, -1.4), (0, 1)]}
    plan = make_plan(routes, walls=walls, headings_deg={"b": 90}, speed_mps=0.3, range_m=4)
    summary = simulate(plan, faults=scenario(tmp_path, fault))
    assert (summary.completed, summary.collisions) == (True, 0)
    assert "searching" in " ".join(summary.robots[0].incidents)


def test_robots_whose_doubt_has_outgrown_the_room_between_them_look_round_and_go_on():
    """They meet after a long blind stretch, each waiting for the other, just short of the next marker's range."""
    run = drive(482, traffic=True)
    assert (run.finished, run.collisions, run.missed, run.route_changes) == (True, 0, 0, 0)
