"""New duties for robots that stand still: after one is given up or called home, in a stand-off, and for each lap."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from msgspec.structs import replace

from pilotage.geometry import BODY_RADIUS_M, Pose
from pilotage.link.messages import Progress, State
from pilotage.plan import Plan, Route, Waypoint
from station.fleet.assignments import Disc, Duty, Roster, duty_of, planned_routes, put_in_order
from station.fleet.robot_state import RobotRecord
from station.traffic import Traffic
from station.traffic.conflict_zones import CELL_M, USUAL_ERROR_M, room_needed_m
from station.traffic.separation import claim_of

_PLANNING_S = 2.0
_AT_DEPOT_M = 0.1
_SETTLING_M = 0.5
"""How far the error that a robot has now is taken to last."""
_DISC_SPACING_M = 0.12


def regroup(
    plan: Plan, robots: Sequence[RobotRecord], old: Roster, now_s: float, *, plan_id: str, lap: int
) -> tuple[Roster, Traffic]:
    """Give the memos of those who carry on a fresh start. Raises PilotageError, and then nothing has changed."""
    planned = planned_routes(plan)
    is_new_lap = lap != old.lap
    owed = {r.name: list(planned[r.name].targets) if is_new_lap else r.memo.owed for r in robots}
    drivers = [robot for robot in robots if can_carry_on(robot, now_s)]
    obstacles = [disc for r in robots if r not in drivers and not r.memo.removed for disc in _discs(r, now_s)]
    open_targets = [target for robot in robots if robot.memo.given_up for target in owed[robot.name]]
    open_targets += [] if is_new_lap else old.unserved
    workers = {r.name: _lap(r, planned[r.name]) if is_new_lap else _rest(r) for r in drivers if not r.memo.recalled}
    homing = {r.name: _rest(r) for r in drivers if r.memo.recalled}
    headings_rad = {robot.name: robot.memo.place.heading_rad for robot in robots}

    routes, unserved = workers, dict.fromkeys(open_targets, "no robot is left to take it")
    if workers and (obstacles or open_targets):
        own_targets = [target for route in workers.values() for target in route.targets]
        routes, unserved = _replan(plan, workers, headings_rad, own_targets + open_targets, obstacles)
    if homing:
        routes |= _replan(plan, homing, headings_rad, [], obstacles)[0]
    duties = _from_where_they_stand({r: duty_of(plan, routes[r.name]) for r in drivers})
    duties, traffic = put_in_order(plan, duties, obstacles)

    for robot in robots:
        memo = robot.memo
        memo.owed = [] if memo.given_up else list(owed[robot.name])
        if robot in drivers:
            memo.owed = memo.owed if memo.recalled else duties[robot.name].targets
            memo.progress, memo.reserved_m, memo.ending = Progress(), 0.0, None
        else:
            memo.may_be_at = [(x, y) for x, y, _ in _discs(robot, now_s)]
    return Roster(plan_id=plan_id, lap=lap, duties=duties, unserved=unserved), traffic


def can_carry_on(robot: RobotRecord, now_s: float) -> bool:
    memo = robot.memo
    if memo.cancel or (memo.ending and memo.ending[0] is not State.DONE):
        return False
    return robot.is_present(now_s) or robot.is_working


def _replan(
    plan: Plan, remaining: dict[str, Route], headings_rad: dict[str, float], targets: list[str], obstacles: list[Disc]
) -> tuple[dict[str, Route], dict[str, str]]:
    from planner.replan import replan  # Slow to load, and most runs never need it.

    positions = {n: Pose(r.waypoints[0].x, r.waypoints[0].y, headings_rad[n]) for n, r in remaining.items()}
    found = replan(
        plan,
        positions=positions,
        remaining=remaining,
        open_targets=targets,
        obstacles=obstacles,
        time_limit_s=_PLANNING_S,
    )
    return dict(found.routes), dict(found.unserved)


def _discs(robot: RobotRecord, now_s: float) -> list[Disc]:
    points, error_m = claim_of(robot, now_s)
    kept: list[tuple[float, float]] = []
    for x, y in points.tolist():
        if all(math.dist((x, y), other) > _DISC_SPACING_M for other in kept):
            kept.append((x, y))
    return [(x, y, BODY_RADIUS_M + max(error_m, USUAL_ERROR_M)) for x, y in kept]


def _here(robot: RobotRecord) -> Waypoint:
    x, y, _ = robot.memo.place
    is_home = robot.memo.driver is None or (not robot.is_working and _is_near_depot(robot))
    return Waypoint(x=robot.robot.x, y=robot.robot.y) if is_home else Waypoint(x=x, y=y)


def _is_near_depot(robot: RobotRecord) -> bool:
    return math.dist(robot.memo.place[:2], (robot.robot.x, robot.robot.y)) <= _AT_DEPOT_M


def _lap(robot: RobotRecord, route: Route) -> Route:
    here = _here(robot)
    if math.dist((here.x, here.y), (robot.robot.x, robot.robot.y)) == 0:
        return route
    return Route(robot=robot.name, waypoints=(here, *route.waypoints))


def _rest(robot: RobotRecord) -> Route:
    """What is left of its duty, from where it stands."""
    memo = robot.memo
    points = robot.duty.points if robot.duty and robot.is_working else ()
    unvisited = next((i for i, point in enumerate(points) if point.target in memo.owed), len(points))
    ahead = points[min(unvisited, max(1, memo.progress.waypoints_reached)) :]
    waypoints = (_here(robot), *(Waypoint(x=point.x, y=point.y, target=point.target) for point in ahead))
    return Route(robot=robot.name, waypoints=waypoints)


def _from_where_they_stand(duties: dict[RobotRecord, Duty]) -> dict[str, Duty]:
    """Allow for the errors that the robots have now, but never so much that they could not be where they are."""
    errors_m = {robot: max(robot.memo.error_m, duty.errors[0][1]) for robot, duty in duties.items()}
    for (one, duty), (other, other_duty) in combinations(duties.items(), 2):
        apart_m = math.hypot(duty.points[0].x - other_duty.points[0].x, duty.points[0].y - other_duty.points[0].y)
        share = max(0.0, apart_m - float(room_needed_m(0.0, 0.0)) - CELL_M / 2)
        share /= max(1e-9, math.hypot(errors_m[one], errors_m[other]))
        for robot in (one, other):
            errors_m[robot] *= min(1.0, share)
    fitted = {}
    for robot, duty in duties.items():
        along_m, error_m = np.array(duty.errors).T
        later = [(_SETTLING_M, float(np.interp(_SETTLING_M, along_m, error_m)))]
        later += [pair for pair in duty.errors if pair[0] > _SETTLING_M]
        fitted[robot.name] = replace(duty, errors=((0.0, errors_m[robot]), *later))
    return fitted
