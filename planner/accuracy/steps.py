"""A route as the agent drives it: it stands at its depot, then turns on the spot and drives each straight run."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pilotage.geometry import Floats, wrap_angle
from pilotage.mission import Robot
from pilotage.plan import Route
from planner.arrays import Ints

_FRAME_RATE_HZ = 10.0
_FRAMES_STANDING = 5.0
"""The filter takes no more of one marker from one stance."""
_AGENT_TURN_RATE_DPS = 60.0
"""The agent's default limit, if the platform can turn that fast."""
_MEAN_SHARE_OF_TURN_RATE = 0.75
"""Over a turn on the spot, with its ramps."""

_STEPS_IN_ROUTE = 60
_STEP_SHARES_OF_RANGE = 1 / 12, 1 / 6
_MOST_STEPS_IN_RUN = 500


class Steps(NamedTuple):
    """Each row is a short motion and the pose at its end. The first is the wait at the depot."""

    xy: Floats
    heading_rad: Floats
    forward_m: Floats
    turn_rad: Floats
    duration_s: Floats
    frames: Floats
    """How many frames the view at the step's end stands for."""
    run: Ints
    """The number of the waypoint that the robot last left."""

    @property
    def along_m(self) -> Floats:
        return np.cumsum(self.forward_m)


def steps_of(route: Route, robot: Robot) -> Steps:
    camera, speed_mps = robot.camera, min(robot.speed_mps, robot.platform.max_speed_mps)
    turn_rate_dps = _MEAN_SHARE_OF_TURN_RATE * min(_AGENT_TURN_RATE_DPS, robot.platform.max_turn_rate_dps)
    finest_m, coarsest_m = (share * camera.range_m for share in _STEP_SHARES_OF_RANGE)
    step_m = min(max(route.length_m / _STEPS_IN_ROUTE, finest_m), coarsest_m)
    step_rad = math.radians(max(camera.fov_deg / 2, 10))
    heading_rad, first = math.radians(robot.heading_deg), route.waypoints[0]
    # How many equal steps, their run, and the x, y, heading, distance and turn that they start from and add up to.
    motions = [(1, 0, first.x, first.y, heading_rad, 0.0, 0.0)]
    for run, (start, end) in enumerate(pairwise(route.waypoints)):
        if length_m := math.hypot(end.x - start.x, end.y - start.y):
            turn_rad = wrap_angle(math.atan2(end.y - start.y, end.x - start.x) - heading_rad)
            motions.append((math.ceil(abs(turn_rad) / step_rad), run, start.x, start.y, heading_rad, 0.0, turn_rad))
            heading_rad += turn_rad
            count = min(math.ceil(length_m / step_m), _MOST_STEPS_IN_RUN)
            motions.append((count, run, start.x, start.y, heading_rad, length_m, 0.0))

    table = np.array(motions)
    counts = table[:, 0].astype(np.int64)
    parts, runs, x, y, headings, forward_m, turns = np.repeat(table, counts, axis=0).T
    done = (np.arange(len(parts)) + 1 - np.repeat(np.cumsum(counts) - counts, counts)) / parts
    xy = np.column_stack([x + done * forward_m * np.cos(headings), y + done * forward_m * np.sin(headings)])
    headings, forward_m, turns = headings + done * turns, forward_m / parts, turns / parts
    turning_s = np.abs(turns) / math.radians(turn_rate_dps)
    frames = _FRAME_RATE_HZ * (np.minimum(forward_m, step_m) / speed_mps + turning_s)
    frames[0] = _FRAMES_STANDING
    return Steps(xy, headings, forward_m, turns, forward_m / speed_mps + turning_s, frames, runs.astype(np.int64))
