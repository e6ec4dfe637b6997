"""Checks a finished plan against its mission, one leg at a time, sharing no geometry with the solver."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pilotage.geometry import MAX_SLANT_RAD, Point, distance_to_segment, wrap_angle
from pilotage.mission import Camera, Localization, Robot, Site
from pilotage.plan import Plan, Route
from planner.problem import planning_camera

_TOLERANCE_M = 1e-6
_TOLERANCE_RAD = math.radians(1e-6)


def plan_faults(plan: Plan) -> list[str]:
    """Every way in which a plan breaks its mission's rules; empty if it is valid."""
    mission = plan.mission
    robots = {robot.name: robot for robot in mission.fleet}
    used = {landmark.site for landmark in plan.landmarks}
    placed = [site for site in mission.sites if site.name in used]
    faults: list[str] = []
    for route in plan.routes:
        faults += _order_faults(plan, route, robots[route.robot])
        faults += _sight_faults(plan, route, robots[route.robot], placed)
    visits = Counter(name for route in plan.routes for name in route.targets)
    for target in mission.targets:
        if not visits[target.name] or (visits[target.name] > 1 and not mission.revisits):
            faults.append(f"{target.name} is visited {visits[target.name]} times")
    cost = sum(route.length_m for route in plan.routes) + sum(site.cost for site in placed)
    if not math.isclose(cost, plan.cost.total, rel_tol=1e-9, abs_tol=1e-3):
        faults.append(f"the plan claims a cost of {plan.cost.total:.4f}, but it is {cost:.4f}")
    return faults


def _order_faults(plan: Plan, route: Route, robot: Robot) -> Iterator[str]:
    points = route.waypoints
    if any(math.hypot(end.x - robot.x, end.y - robot.y) > _TOLERANCE_M for end in points[:1] + points[-1:]):
        yield f"{robot.name} does not start and end at its depot"
    targets = {target.name: target for target in plan.mission.targets}
    for point in points:
        if point.target is not None:
            target = targets[point.target]
            if math.hypot(point.x - target.x, point.y - target.y) > _TOLERANCE_M:
                yield f"{robot.name} visits {target.name} at the wrong place"
            if target.robots is not None and robot.name not in target.robots:
                yield f"{robot.name} may not serve {target.name}"
    trips_m = [0.0]
    for before, point in pairwise(points):
        trips_m[-1] += math.hypot(point.x - before.x, point.y - before.y)
        if point.target is None and math.hypot(point.x - robot.x, point.y - robot.y) <= _TOLERANCE_M:
            trips_m.append(0.0)
    if robot.max_trips is not None and np.count_nonzero(trips_m) > robot.max_trips:
        yield f"{robot.name} makes more than {robot.max_trips} trips"


def _sight_faults(plan: Plan, route: Route, robot: Robot, placed: list[Site]) -> Iterator[str]:
    rules, camera = plan.mission.localization, planning_camera(plan.mission, robot)
    placed_xy = np.array([(site.x, site.y) for site in placed]).reshape(-1, 2)
    for before, point in pairwise(route.waypoints):
        start, end = (before.x, before.y), (point.x, point.y)
        reach_m = math.dist(start, end) + max(camera.range_m, rules.clearance_m) + 1
        near = [placed[number] for number in np.flatnonzero(np.hypot(*(placed_xy - start).T) <= reach_m)]
        leg = f"from {before.target or 'its depot'} to {point.target or 'its depot'}"
        for site in near:
            if distance_to_segment((site.x, site.y), start, end) < rules.clearance_m - _TOLERANCE_M:
                yield f"{robot.name} passes too near {site.name} {leg}"
        if rules.landmarks_in_view and any(
            n < rules.landmarks_in_view for n in _in_view(start, end, near, camera, rules)
        ):
            yield f"{robot.name} sees too few landmarks {leg}"


def _in_view(start: Point, end: Point, sites: list[Site], camera: Camera, rules: Localization) -> Iterator[int]:
    """How many landmarks each window of a leg has."""
    length_m = math.dist(start, end)
    count = math.ceil(length_m / rules.segment_m)
    if not count:
        return
    heading_rad = math.atan2(end[1] - start[1], end[0] - start[0])
    eyes = np.linspace(start, end, count + 1).tolist()
    seen = [{site.name for site in sites if _sees(eye, heading_rad, site, camera)} for eye in eyes]
    pieces = [near & far for near, far in pairwise(seen)]
    width = min(count, math.floor((rules.max_blind_m + _TOLERANCE_M) / (length_m / count)) + 1)
    for first in range(count - width + 1):
        yield len(set().union(*pieces[first : first + width]))


def _sees(eye: list[float], heading_rad: float, site: Site, camera: Camera) -> bool:
    dx, dy = site.x - eye[0], site.y - eye[1]
    if not camera.min_range_m - _TOLERANCE_M <= math.hypot(dx, dy) <= camera.range_m + _TOLERANCE_M:
        return False
    direction_rad = math.atan2(dy, dx)
    if abs(wrap_angle(direction_rad - heading_rad)) > math.radians(camera.fov_deg / 2) + _TOLERANCE_RAD:
        return False
    if site.facing_deg is None:
        return True
    return abs(wrap_angle(direction_rad + math.pi - math.radians(site.facing_deg))) <= MAX_SLANT_RAD + _TOLERANCE_RAD
