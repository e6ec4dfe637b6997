"""New routes for robots that stand still: after one is given up or called home, in a stand-off, and for each lap."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from pilotage.geometry import Pose
from pilotage.link.messages import RoutePoint
from pilotage.plan import Plan, Route, Waypoint
from planner.traffic.allowances import SETTLING_M
from planner.traffic.conflict_zones import CELL_M, USUAL_ERROR_M, room_needed_m
from station.fleet.assignments import AssignedRoute, FleetAssignment, assigned_route, planned_routes, put_in_order
from station.fleet.robot_state import RobotState
from station.fleet.state_machine import FixStatus, Phase
from station.traffic import Traffic
from station.traffic.separation import occupied_region

if TYPE_CHECKING:
    from planner.geometry.free_space import Obstacle

_PLANNING_S = 2.0
"""The station's loop does nothing else meanwhile, so this bounds how long an order can be kept waiting."""
_AT_DEPOT_M = 0.1
"""A parked robot this near its depot is taken to be on it, which spares it a tiny first leg."""
_DISC_SPACING_M = 0.12
"""Less than the error that each disc is widened by, so the discs still cover the points left out."""


def reassign(
    plan: Plan, robots: Sequence[RobotState], old: FleetAssignment, now_s: float, *, plan_id: str, lap: int
) -> tuple[FleetAssignment, Traffic]:
    """Give those who carry on a fresh start. Raises PilotageError, and then nothing has changed."""
    planned = planned_routes(plan)
    is_new_lap = lap != old.lap
    pending = {r.name: list(planned[r.name].targets) if is_new_lap else r.persisted.pending_targets for r in robots}
    able = [robot for robot in robots if can_carry_on(robot, now_s)]
    obstacles = [
        disc for r in robots if r not in able and r.mode.fix is not FixStatus.REMOVED for disc in _discs(r, now_s)
    ]
    open_targets = [target for robot in robots if robot.phase is Phase.GIVEN_UP for target in pending[robot.name]]
    open_targets += [] if is_new_lap else old.unserved
    workers = {r.name: _lap(r, planned[r.name]) if is_new_lap else _rest(r) for r in able if not r.is_recalled}
    homing = {r.name: _rest(r) for r in able if r.is_recalled}
    headings_rad = {robot.name: robot.persisted.place.heading_rad for robot in robots}

    routes, unserved = dict(workers), dict.fromkeys(open_targets, "no robot is left to take it")
    if workers and (obstacles or open_targets):
        own_targets = [target for route in workers.values() for target in route.targets]
        routes, unserved = _replan(plan, workers, headings_rad, own_targets + open_targets, obstacles)
    if homing:
        routes |= _replan(plan, homing, headings_rad, [], obstacles)[0]
    fresh = {robot: assigned_route(plan, routes[robot.name]) for robot in able}
    for robot in able:
        route = routes[robot.name]
        if plan.mission.format > 1 and route is workers.get(robot.name) and route.predicted_error is None:
            whole = assigned_route(plan, planned[robot.name]) if is_new_lap else robot.route
            fresh[robot] = _with_errors_of(whole, fresh[robot], robot) if whole and route.length_m else fresh[robot]
    assigned, traffic = put_in_order(plan, _from_where_they_stand(fresh), obstacles)

    for robot in robots:
        if robot in able:
            robot.start_afresh(pending[robot.name] if robot.is_recalled else assigned[robot.name].targets)
        else:
            targets = [] if robot.phase is Phase.GIVEN_UP else pending[robot.name]
            robot.leave_out(targets, [(x, y) for x, y, _ in _discs(robot, now_s)])
    return FleetAssignment(plan_id=plan_id, lap=lap, routes=assigned, unserved=unserved), traffic


def can_carry_on(robot: RobotState, now_s: float) -> bool:
    is_available = robot.is_present(now_s) and not robot.mode.refusal
    return (robot.phase.is_active or robot.phase is Phase.PARKED) and (is_available or robot.is_working)


def _replan(
    plan: Plan,
    remaining: dict[str, Route],
    headings_rad: dict[str, float],
    targets: list[str],
    obstacles: list["Obstacle"],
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


def _discs(robot: RobotState, now_s: float) -> list["Obstacle"]:
    region = occupied_region(robot, now_s)
    kept: list[tuple[float, float]] = []
    for x, y in region.points.tolist():
        if all(math.dist((x, y), other) > _DISC_SPACING_M for other in kept):
            kept.append((x, y))
    return [(x, y, region.radius_m + max(region.error_m, USUAL_ERROR_M)) for x, y in kept]


def _here(robot: RobotState) -> Waypoint:
    x, y, _ = robot.persisted.place
    is_home = not robot.has_left_depot or (not robot.is_working and _is_near_depot(robot))
    return Waypoint(x=robot.robot.x, y=robot.robot.y) if is_home else Waypoint(x=x, y=y)


def _is_near_depot(robot: RobotState) -> bool:
    return math.dist(robot.persisted.place[:2], (robot.robot.x, robot.robot.y)) <= _AT_DEPOT_M


def _lap(robot: RobotState, route: Route) -> Route:
    here = _here(robot)
    if math.dist((here.x, here.y), (robot.robot.x, robot.robot.y)) == 0:
        return route
    return Route(robot=robot.name, waypoints=(here, *route.waypoints))


def _rest(robot: RobotState) -> Route:
    """What is left of its route, from where it stands."""
    persisted = robot.persisted
    points = robot.route.points if robot.route and robot.is_working else ()
    unvisited = next((i for i, point in enumerate(points) if point.target in persisted.pending_targets), len(points))
    first = min(unvisited, max(1, persisted.progress.waypoints_reached))
    here = _here(robot)
    if points and first and robot.course and persisted.progress.is_at(robot.course.along_m[first - 1]):
        here = replace(here, looks_deg=_looks_deg(points[first - 1]))  # They may not have been finished.
    ahead = (Waypoint(x=p.x, y=p.y, target=p.target, looks_deg=_looks_deg(p)) for p in points[first:])
    return Route(robot=robot.name, waypoints=(here, *ahead))


def _looks_deg(point: RoutePoint) -> tuple[float, ...] | None:
    return tuple(map(math.degrees, point.looks_rad)) or None


def _with_errors_of(whole: AssignedRoute, rest: AssignedRoute, robot: RobotState) -> AssignedRoute:
    """Two routes that end alike have the same errors there. A flat allowance might not fit past the other depots."""
    driven_m = float(whole.course(robot.robot).along_m[-1] - rest.course(robot.robot).along_m[-1])
    ahead = [(along_m - driven_m, error_m) for along_m, error_m in whole.errors if along_m > driven_m]
    return replace(rest, errors=((0.0, float(np.interp(driven_m, *np.array(whole.errors).T))), *ahead))


def _from_where_they_stand(routes: dict[RobotState, AssignedRoute]) -> dict[str, AssignedRoute]:
    """Allow for the errors that the robots have now, but never so much that they could not be where they are."""
    errors_m = {robot: max(robot.persisted.error_m, route.errors[0][1]) for robot, route in routes.items()}
    for (one, route), (other, other_route) in combinations(routes.items(), 2):
        apart_m = math.hypot(route.points[0].x - other_route.points[0].x, route.points[0].y - other_route.points[0].y)
        share = max(
            0.0, apart_m - float(room_needed_m(one.platform.radius_m + other.platform.radius_m, 0.0, 0.0)) - CELL_M / 2
        )
        share /= max(1e-9, math.hypot(errors_m[one], errors_m[other]))
        for robot in (one, other):
            errors_m[robot] *= min(1.0, share)
    fitted = {}
    for robot, route in routes.items():
        along_m, error_m = np.array(route.errors).T
        later = [(SETTLING_M, float(np.interp(SETTLING_M, along_m, error_m)))]
        later += [pair for pair in route.errors if pair[0] > SETTLING_M]
        fitted[robot.name] = replace(route, errors=((0.0, errors_m[robot]), *later))
    return fitted
