import math
from itertools import groupby

import numpy as np
import pytest

from agent.control.follower import RouteFollower
from agent.control.steering import STILL, ControlConfig
from pilotage.geometry import Pose
from pilotage.link.messages import Pause, Resume, RoutePoint, RouteProgress, State
from pilotage.noise import LOOK_S
from pilotage.platform import KOBUKI
from tests.agent.rover import Rover, assignment

ROUTE = assignment(RoutePoint(0, 0, looks_rad=(1.0,)), RoutePoint(1, 0, "t", 2, (-2.5, 2.5)), (0, 0))


def stances(rover):
    """The x, heading and duration of each long stand."""
    stands = [(pose, len(list(same)) * 0.05) for pose, same in groupby(rover.track)]
    return np.array([(pose.x, pose.heading_rad, time_s) for pose, time_s in stands if time_s >= LOOK_S])


def test_it_looks_after_the_dwell_by_the_shorter_way_and_waits_for_late_frames():
    rover = Rover().start(ROUTE)
    status = rover.run(0.5)
    assert (status.state, status.reason) == (State.DWELLING, "it looks at markers, as planned")
    assert rover.run(60, until=State.DONE).progress.targets_visited == 1
    found = stances(rover)
    np.testing.assert_allclose(found[:, :2], [(0, 1), (1, 0), (1, -2.5), (1, 2.5 - math.tau)], atol=0.05)
    np.testing.assert_allclose(found[:, 2], [LOOK_S + 0.35, 2.25, LOOK_S + 0.35, LOOK_S + 0.35], atol=0.2)


def test_it_looks_only_once_started_but_needs_no_floor_for_it():
    rover = Rover()
    rover.assign(ROUTE)
    assert rover.run(3).state is State.READY and rover.pose == (0, 0, 0)
    rover.release(0)
    assert rover.run(6).state is State.WAITING
    assert rover.pose == pytest.approx((0, 0, 1), abs=0.05)


def test_a_look_outlasts_a_pause_and_a_stalled_camera():
    rover = Rover().start(ROUTE)
    rover.run(0.5)
    rover.step(Pause(stamp=rover.stamp(), reason=""))
    assert rover.run(3).state is State.PAUSED and rover.pose.heading_rad < 0.9
    rover.step(Resume(stamp=rover.stamp(), plan_id="p"))
    while not rover.run(0.1).at_rest:
        pass
    rover.camera_on = False
    assert rover.run(4).state is State.HOLDING
    rover.camera_on = True
    assert rover.run(0.25).state is State.DWELLING
    assert rover.pose == pytest.approx((0, 0, 1), abs=0.05)
    assert rover.run(1).state is State.DRIVING


def looking_at_the_target(along_m=1.0):
    resume = RouteProgress(waypoints_reached=2, targets_visited=1, along_m=along_m)
    follower = RouteFollower(ROUTE, ControlConfig(), KOBUKI, resume)
    follower.released_m = 2
    for now_s in (0, 1, 4):
        follower.step(now_s, Pose(1, 0, -2.5), True)
    return follower


def test_a_correction_during_a_look_moves_nothing():
    follower = looking_at_the_target()
    assert follower.step(4.5, Pose(0.8, 0.1, -2.2), True, [4.4]) == STILL
    assert follower.is_looking


@pytest.mark.parametrize(("along_m", "looks_again"), [(1.0, True), (1.5, False)])
def test_a_new_agent_looks_again_only_if_the_robot_had_not_left(along_m, looks_again):
    follower = looking_at_the_target(along_m)
    assert follower.is_looking == looks_again
    assert (follower.progress.waypoints_reached, follower.progress.targets_visited) == (2, 1)


def test_after_being_lost_it_looks_again_and_counts_the_target_once():
    follower = looking_at_the_target()
    follower.rejoin(Pose(1, 0, 0))
    follower.step(5, Pose(1, 0, 0), True)
    assert follower.step(8, Pose(1, 0, 0), True).turn_rate_radps < 0
    assert follower.is_looking and follower.progress.targets_visited == 1
