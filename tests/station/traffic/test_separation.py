"""A robot that has found itself off its route may go back only over floor that nobody else has."""

import pytest

from agent.control.follower import RouteFollower
from agent.control.steering import STILL, ControlConfig
from pilotage.geometry import Pose
from pilotage.link.messages import RouteProgress, State, Status
from pilotage.platform import KOBUKI
from station.fleet.dispatcher import Dispatcher
from station.fleet.events import FixReported
from station.traffic.separation import keep_clear
from tests.agent.rover import assignment
from tests.sim.plans import make_plan

PLAN = make_plan({"a": [(0, 0), (6, 0)], "b": [(3, 5), (3, -2)]})


def scene(a_place, a_progress, b_along_m, *, lost=False):
    robots = Dispatcher(PLAN).robots
    for name, place, progress in [
        ("a", a_place, a_progress),
        ("b", (3, 5 - b_along_m), RouteProgress(along_m=b_along_m)),
    ]:
        robot = robots[name]
        robot.report = Status(robot=name, boot_id="", time_s=0, state=State.WAITING, progress=progress)
        robot.persisted.place, robot.persisted.progress = Pose(*place, 0), progress
        robot.persisted.reserved_m = robot.limit_m = progress.along_m + 0.8
    robots["a"].handle(FixReported(is_lost=lost))
    keep_clear(list(robots.values()), 0, lambda: False)
    return robots["a"], robots["b"]


@pytest.mark.parametrize(("b_along_m", "is_clear"), [(1.0, True), (4.4, False)])
def test_a_detour_waits_for_its_floor(b_along_m, is_clear):
    a, _ = scene((2.6, 1.4), RouteProgress(along_m=2.6, detour=1), b_along_m)
    assert a.may_detour == is_clear


def test_a_robot_that_goes_back_is_not_driven_into_on_the_floor_that_it_had_freed():
    _, b = scene((3.2, 0), RouteProgress(along_m=3.8, behind_m=0.6), 4.0)
    assert b.held_by == "a" and b.limit_m < 4.5
    assert scene((3.8, 0), RouteProgress(along_m=3.8), 4.0)[1].limit_m == 4.8


def test_others_keep_well_away_from_a_lost_robot():
    assert scene((1.8, 0), RouteProgress(along_m=1.8), 4.0, lost=True)[1].limit_m == 0


def test_the_robot_sets_off_on_a_detour_only_when_that_one_is_allowed():
    follower, pose = RouteFollower(assignment((0, 0), (2, 0)), ControlConfig(), KOBUKI), Pose(0.5, 1, 0)
    follower.released_m = 2
    for number in (1, 2):
        follower.rejoin(pose)
        assert (follower.step(0, pose, True), follower.state) == (STILL, State.WAITING)
        follower.allowed_detour = number
        assert follower.step(0, pose, True) != STILL
