"""Turns a solution into a plan: waypoints, and markers with their ids."""

import math

import numpy as np

from pilotage.geometry import Floats
from pilotage.markers import DICTIONARY_SIZES, POST_FACINGS_DEG, Marker, MarkerStyle
from pilotage.mission import Site
from pilotage.plan import Cost, Landmark, Plan, Route, Waypoint
from planner.problem import Problem
from planner.solution import RELATIVE_GAP, Solution


def assemble(problem: Problem, solution: Solution, bound: float) -> Plan:
    mission = problem.mission
    routes = [_route(problem, solution, robot) for robot in range(problem.robot_count)]
    sites = [mission.sites[site] for site in solution.sites]
    travel_m, landmark_cost = sum(route.length_m for route in routes), sum(site.cost for site in sites)
    makespan_s = solution.makespan_s(problem)
    objective = makespan_s if problem.minimises_time else travel_m + landmark_cost
    return Plan(
        status="optimal" if bound >= objective * (1 - RELATIVE_GAP) else "feasible",
        lower_bound=min(bound, objective),
        solve_s=0.0,
        makespan_s=makespan_s,
        cost=Cost(total=travel_m + landmark_cost, travel=travel_m, landmarks=landmark_cost),
        landmarks=_landmarks(sites, mission.markers),
        routes=tuple(routes),
        mission=mission,
    )


def _route(problem: Problem, solution: Solution, robot: int) -> Route:
    waypoints = [Waypoint(x=problem.fleet[robot].x, y=problem.fleet[robot].y)]
    for trip in solution.trips:
        for position, (tail, head) in enumerate(trip.legs if trip.robot == robot else ()):
            *corners, (x, y) = problem.course(tail, head)[1:].tolist()
            waypoints += [Waypoint(x=corner[0], y=corner[1]) for corner in corners]
            target = problem.stop_name(head) if head != robot else None
            waypoints.append(Waypoint(x=x, y=y, target=target, passing=position in trip.passing or None))
    return Route(robot=problem.fleet[robot].name, waypoints=tuple(waypoints))


def _landmarks(sites: list[Site], style: MarkerStyle) -> tuple[Landmark, ...]:
    faces = [_faces(site, style) for site in sites]
    places = np.array([(x, y) for site_faces in faces for x, y, _ in site_faces]).reshape(-1, 2)
    ids = iter(_marker_ids(places, DICTIONARY_SIZES[style.dictionary]))
    return tuple(
        Landmark(
            site=site.name,
            x=site.x,
            y=site.y,
            markers=tuple(Marker(id=next(ids), x=x, y=y, facing_deg=facing) for x, y, facing in site_faces),
        )
        for site, site_faces in zip(sites, faces, strict=True)
    )


def _faces(site: Site, style: MarkerStyle) -> list[tuple[float, float, float]]:
    if site.facing_deg is not None:
        return [(site.x, site.y, site.facing_deg)]
    half_m = style.post_width_m / 2
    return [
        (round(site.x + half_m * math.cos(angle), 6), round(site.y + half_m * math.sin(angle), 6), facing_deg)
        for facing_deg, angle in zip(POST_FACINGS_DEG, map(math.radians, POST_FACINGS_DEG), strict=True)
    ]


def _marker_ids(places: Floats, available: int) -> list[int]:
    """In order; once the dictionary runs out, the id whose other uses are farthest away."""
    ids = np.arange(len(places))
    for number in range(available, len(places)):
        nearest_use_m = np.full(available, np.inf)
        np.minimum.at(nearest_use_m, ids[:number], np.hypot(*(places[:number] - places[number]).T))
        ids[number] = nearest_use_m.argmax()
    return ids.tolist()
