"""Keeps robots clear of one that is not where, or not as sure of its place as, the order of traffic assumes.

The order is left alone. This only shortens releases, and only where the robots' own figures show too little room.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pilotage.geometry import BODY_RADIUS_M, Floats
from station.fleet.robot_state import RobotRecord

LOST_ERROR_M = 1.5
"""How far from its last known place a lost robot is taken to be, at most."""

_SAMPLE_M = 0.05
_TRACKING_M = 0.04
_UNHEARD_S = 0.5
_ROLL_ON_S = 3.0
"""A Kobuki whose computer has died keeps its last speed for this long."""
_NEARER_M = 0.01
_ON_ROUTE_M = 0.1


class Claim(NamedTuple):
    """Where a robot's centre may be by now, or may go with no further word."""

    points: Floats
    error_m: float


def claim_of(robot: RobotRecord, now_s: float) -> Claim:
    memo, report = robot.memo, robot.report
    parts = [np.array([memo.place[:2], *memo.may_be_at])]
    if _is_unheard(robot, now_s):
        parts += _way(robot, memo.reserved_m)[:2]
        if robot.status is None or not robot.status.at_rest:
            ahead = np.array([math.cos(memo.place.heading_rad), math.sin(memo.place.heading_rad)])
            parts.append(_line(parts[0][0], parts[0][0] + ahead * robot.robot.speed_mps * _ROLL_ON_S))
    elif report and not (memo.ending or memo.placed):
        progress = report.progress
        if not progress.detour or progress.detour_allowed or robot.may_detour:
            parts += _way(robot, max(robot.limit_m, progress.released_m))[:2]
    return Claim(np.concatenate(parts), max(memo.error_m, LOST_ERROR_M if memo.lost else 0.0))


def keep_clear(robots: Sequence[RobotRecord], now_s: float, is_urgent: Callable[[], bool]) -> None:
    """Set each working robot's `limit_m`, `may_detour` and `held_by`. Once `is_urgent`, the rest keep theirs."""
    robots = [robot for robot in robots if not robot.memo.removed]
    strays = [robot for robot in robots if _strays(robot, now_s)] if len(robots) > 1 else []
    claims: dict[str, Claim] = {}
    for robot in robots:
        if not robot.is_working or is_urgent():
            continue
        limit_m, may_detour, held_by = robot.memo.reserved_m, True, None
        for other in robots if robot in strays else strays:
            if other is robot or _are_far_apart(robot, other):
                continue
            if other.name not in claims:
                claims[other.name] = claim_of(other, now_s)
            clear_m = _clear_up_to_m(robot, claims[other.name], other.memo.lost)
            if clear_m < limit_m:
                limit_m, may_detour, held_by = max(0.0, clear_m), may_detour and clear_m >= 0, other.name
        robot.limit_m, robot.may_detour, robot.held_by = limit_m, may_detour, held_by
        claims.pop(robot.name, None)


def _is_unheard(robot: RobotRecord, now_s: float) -> bool:
    """Including one whose new agent has yet to find out where the old one left it."""
    memo = robot.memo
    if memo.placed or memo.ending or not memo.driver or not robot.duty:
        return False
    return now_s - robot.heard_s > _UNHEARD_S or bool(robot.status and robot.status.boot_id != memo.driver)


def _strays(robot: RobotRecord, now_s: float) -> bool:
    memo, progress = robot.memo, robot.memo.progress
    if not robot.duty or memo.lost or memo.placed or progress.detour or progress.behind_m or _is_unheard(robot, now_s):
        return True
    off_m = math.dist(robot.points_at(np.array([progress.along_m]))[0], memo.place[:2])
    return memo.error_m + max(0.0, off_m - _TRACKING_M) > robot.allowed_error_m(progress.along_m)


def _are_far_apart(one: RobotRecord, other: RobotRecord) -> bool:
    if any(robot.memo.progress.detour or robot.memo.may_be_at for robot in (one, other)):
        return False
    reach_m = 0.0
    for robot in (one, other):
        memo = robot.memo
        ahead_m = memo.reserved_m - memo.progress.along_m + memo.progress.behind_m
        reach_m += max(ahead_m, robot.robot.speed_mps * _ROLL_ON_S) + 2 * BODY_RADIUS_M
        reach_m += memo.error_m + (LOST_ERROR_M if memo.lost else 0.0)
    return math.dist(one.memo.place[:2], other.memo.place[:2]) > reach_m


def _way(robot: RobotRecord, up_to_m: float) -> tuple[Floats, Floats, Floats]:
    """The points from where it stands back to its route, those along that route, and how far along these are."""
    progress = robot.memo.progress
    at_m = max(0.0, progress.along_m - progress.behind_m)
    # On a fixed grid, so that a shortened release does not change with every status.
    grid_m = np.arange(math.floor(at_m / _SAMPLE_M) + 1, math.ceil(up_to_m / _SAMPLE_M)) * _SAMPLE_M
    along_m = np.concatenate([[at_m], grid_m, [max(at_m, up_to_m)]])
    ahead = robot.points_at(along_m)
    return _line(np.array(robot.memo.place[:2]), ahead[0]), ahead, along_m


def _line(start: Floats, end: Floats) -> Floats:
    return np.linspace(start, end, math.ceil(math.dist(start, end) / _SAMPLE_M) + 1)


def _clear_up_to_m(robot: RobotRecord, claim: Claim, is_lost: bool) -> float:
    """How far along it can go without closing in on the claim; negative if it cannot even get back to its route."""
    back, ahead, along_m = _way(robot, robot.memo.reserved_m)
    apart_m = np.linalg.norm(np.concatenate([back, ahead])[:, None] - claim.points, axis=2)
    room_m = np.full(len(claim.points), 2 * BODY_RADIUS_M + math.hypot(robot.memo.error_m, claim.error_m))
    if not is_lost:  # One that is too near already may draw away, provided that it knows from what.
        on_route = len(back) if math.dist(back[0], back[-1]) <= _ON_ROUTE_M else 0
        room_m = np.minimum(room_m, apart_m[: on_route + 1].min(0) - _NEARER_M)
    too_near = np.flatnonzero((apart_m < room_m).any(1)) - len(back)
    if not len(too_near):
        return math.inf
    return -1.0 if too_near[0] < 0 else float(along_m[too_near[0] - 1]) if too_near[0] > 1 else 0.0
