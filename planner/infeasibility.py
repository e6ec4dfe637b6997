"""Says why a mission has no plan, and what would help."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from pilotage.geometry import Point
from pilotage.mission import CameraSpec, Mission
from planner.budget import Budget
from planner.geometry.legs import Legs
from planner.geometry.reachability import NEAR_WALL, NO_ROBOT, TOO_FAR, WALLED_OFF, short_of_sites, unservable_targets
from planner.geometry.visibility import near_any, visibility_matrix
from planner.milp.bounds import is_beyond_the_fleet, least_travel_m, most_travel_m
from planner.problem import Problem, widest_platform
from planner.search import Annealer
from planner.solution import Incumbent

_REMEDIES = {
    NO_ROBOT: "raise max_trips above 0, or let other robots serve them",
    NEAR_WALL: "move them further from the wall, or lower wall_margin_m",
    WALLED_OFF: "clear stray cells from the map's doorways, lower wall_margin_m, or start a robot on their side",
    TOO_FAR: "raise max_trip_m, or start a robot nearer to them",
}
_NAMES_SHOWN = 12
_SEARCH_MOVES = 400
"""Only enough to find a near miss whose targets can be named; they may run uncompiled."""
_STRETCHES_SHOWN = 3
_MOST_PIECES = 400
"""In a straight run. It bounds the work of finding a stretch on a field of kilometres."""


class _Stretch(NamedTuple):
    """A part of a leg along which too few sites come into view."""

    length_m: float
    start: Point
    end: Point
    leg: str

    @property
    def middle(self) -> Point:
        return (self.start[0] + self.end[0]) / 2, (self.start[1] + self.end[1]) / 2


def explain(problem: Problem, legs: Legs, budget: Budget) -> str:
    if problem.is_servable and is_beyond_the_fleet(problem):
        return (
            f"no plan exists: the targets take at least {least_travel_m(problem):.1f} m of driving, and the robots may "
            f"drive {most_travel_m(problem):.1f} m in all.\nWhat would help:\n"
            "  - raise max_trips or max_trip_m, or add robots"
        )
    unservable = unservable_targets(problem, legs, budget)
    if not unservable:
        return _explain_conflict(problem, legs, budget)
    lines = [f"{_verdict(problem)}, because some targets cannot be served:"]
    for reason in dict.fromkeys(unservable.values()):
        lines.append(f"  {_names(problem, [t for t in sorted(unservable) if unservable[t] == reason])}: {reason}")
    if problem.paths and (cramped := [r for r in range(problem.robot_count) if not problem.paths.has_room[r]]):
        lines.append(f"  the depot of {_names(problem, cramped)} is {NEAR_WALL}")
    if {NEAR_WALL, WALLED_OFF} & set(unservable.values()):
        lines += _widest_robot_note(problem)
    if remedies := [remedy for reason, remedy in _REMEDIES.items() if reason in unservable.values()]:
        return "\n".join([*lines, "What would help:", *(f"  - {remedy}" for remedy in remedies)])
    stretches = _blind_stretches(problem, sorted(unservable)[:_NAMES_SHOWN])
    if stretches:
        lines.append(f"Even with a marker on every site, fewer than {problem.in_view} come into view:")
    for length_m, (x0, y0), (x1, y1), leg in stretches[:_STRETCHES_SHOWN]:
        lines.append(f"  for {length_m:.1f} m, from ({x0:.2f}, {y0:.2f}) to ({x1:.2f}, {y1:.2f}), on the way {leg}")
    lines += ["What would help:", "  - add sites near these targets and along the way to them"]
    tried = set()
    for setting, advice, variant in _variants(problem.mission, stretches[0].length_m if stretches else 0.0):
        if setting not in tried and not budget.spent:
            try:
                eased = Problem(variant, budget)
            except TimeoutError:
                break
            if not short_of_sites(eased) and not unservable_targets(eased, Legs(eased), budget) and not budget.spent:
                tried.add(setting)
                lines.append(f"  - {advice} brings every target within reach")
    return "\n".join(lines)


def _blind_stretches(problem: Problem, targets: list[int]) -> list[_Stretch]:
    """The longest on the way to each target from its nearest depot, and back. Longest first, and one for each place."""
    found = []
    for target in targets if problem.in_view else ():
        robot = int(
            np.where(problem.may_serve[:, target], problem.distance_m[: problem.robot_count, target], np.inf).argmin()
        )
        found += [_longest_stretch(problem, robot, *leg) for leg in ((robot, target), (target, robot))]
    distinct: list[_Stretch] = []
    for stretch in sorted(filter(None, found), reverse=True):
        if all(math.dist(stretch.middle, other.middle) > other.length_m / 2 for other in distinct):
            distinct.append(stretch)
    return distinct


def _longest_stretch(problem: Problem, robot: int, tail: int, head: int) -> _Stretch | None:
    """None if none is longer than max_blind_m."""
    kind, course = problem.camera_of_robot[robot], problem.course(tail, head)
    camera = problem.cameras[kind]
    near = near_any(problem.site_xy, course, camera.range_m)
    site_xy, is_clear = problem.site_xy[near], np.ones(len(near), bool)
    points, covers = [course[:1]], []
    for start, end in pairwise(course):
        if length_m := math.dist(start, end):
            eyes = np.linspace(start, end, min(math.ceil(length_m / problem.rules.segment_m), _MOST_PIECES) + 1)
            ahead = (end - start) / length_m
            forward = np.tile(ahead, (len(eyes), 1))
            seen = visibility_matrix(camera, eyes, forward, site_xy, problem.site_facing_rad[near], problem.floor)
            nearest = start + np.clip((site_xy - start) @ ahead, 0, length_m)[:, None] * ahead
            is_clear &= np.hypot(*(site_xy - nearest).T) >= problem.clearances_m[kind]
            points.append(eyes[1:])
            covers += list(seen[:-1] & seen[1:])
    xy = np.vstack(points)
    along_m = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(xy, axis=0).T))])
    # For each site, the next piece that it covers. The first few of those end the stretch that starts here.
    next_piece, best = np.full(len(near) + problem.in_view, len(covers)), (0.0, 0, 0)
    for first in reversed(range(len(covers))):
        next_piece[np.flatnonzero(covers[first] & is_clear)] = first
        last = int(np.partition(next_piece, problem.in_view - 1)[problem.in_view - 1])
        best = max(best, (float(along_m[last] - along_m[first]), first, last))
    length_m, first, last = best
    if length_m <= problem.rules.max_blind_m and (first, last) != (0, len(covers)):
        return None
    leg = f"from {problem.stop_name(tail)} to {problem.stop_name(head)}"
    return _Stretch(length_m, (xy[first, 0], xy[first, 1]), (xy[last, 0], xy[last, 1]), leg) if length_m else None


def _widest_robot_note(problem: Problem) -> list[str]:
    radius_m = widest_platform(problem.mission).radius_m
    widest = [number for number, robot in enumerate(problem.fleet) if robot.platform.radius_m == radius_m]
    if len(widest) == problem.robot_count:
        return []
    return [
        f"  every path on a map is planned for the widest robot, of radius {radius_m:g} m ({_names(problem, widest)}); "
        "narrower ones may fit in a mission of their own"
    ]


def _variants(mission: Mission, blind_m: float) -> Iterator[tuple[str, str, Mission]]:
    """Easier missions, the mildest change to each setting first. `blind_m` is the longest stretch at fault."""
    rules = mission.localization
    if (enough_m := math.ceil(2 * blind_m + 1e-3) / 2) > rules.max_blind_m and blind_m:
        # It comes first since it is the likeliest to work, and there may be no time for the others.
        yield (
            "max_blind_m",
            f"max_blind_m: {enough_m:g}",
            replace(mission, localization=replace(rules, max_blind_m=enough_m)),
        )
    if not mission.revisits:
        yield "revisits", "revisits: true", replace(mission, revisits=True)
    for factor in (1.1, 1.25, 1.5, 2):
        robots = [
            replace(spec, camera=replace(spec.camera or CameraSpec(), range_m=robot.camera.range_m * factor))
            for spec, robot in zip(mission.robots, mission.fleet, strict=True)
        ]
        yield "range_m", f"a camera range_m {factor - 1:.0%} longer", replace(mission, robots=tuple(robots))
    range_m = min(robot.camera.range_m for robot in mission.fleet)
    easier = [("max_blind_m", rules.max_blind_m + range_m * share) for share in (0.1, 0.25, 0.5, 1)]
    easier += [("clearance_m", rules.clearance_m / 2), ("range_margin_m", 0.0)]
    easier += [("segment_m", range_m / 10)] * (rules.segment_m > range_m / 10)
    easier += [("landmarks_in_view", rules.landmarks_in_view - 1)] * (rules.landmarks_in_view > 1)
    for setting, value in easier:
        if value != getattr(rules, setting):
            yield setting, f"{setting}: {value:g}", replace(mission, localization=replace(rules, **{setting: value}))


def _explain_conflict(problem: Problem, legs: Legs, budget: Budget) -> str:
    annealer = Annealer(problem, legs, Incumbent(problem), seed=0)
    annealer.construct(budget)
    annealer.improve(_SEARCH_MOVES, budget)
    lines = [f"{_verdict(problem)}: each target can be reached, but no set of routes keeps all the rules."]
    if troubled := annealer.troubled_targets():
        lines.append(f"The nearest miss has too few landmarks on the way to or from: {_names(problem, troubled)}")
    lines += ["What would help:"] + ["  - add sites, or raise max_blind_m"] * bool(problem.in_view)
    if problem.in_view and problem.rules.clearance_m:
        lines.append("  - lower clearance_m: a site that one leg needs may be too near another")
    if any(robot.max_trips is not None for robot in problem.fleet):
        lines.append("  - raise max_trips")
    if any(robot.max_trip_m is not None for robot in problem.fleet):
        lines.append("  - raise max_trip_m")
    if problem.in_view and not problem.revisits:
        lines.append("  - set revisits: true, so that a route may pass through a target again")
    return "\n".join(lines)


def _verdict(problem: Problem) -> str:
    return "no plan exists" if problem.is_exact else "no plan was found"


def _names(problem: Problem, targets: list[int]) -> str:
    shown = ", ".join(problem.stop_name(target) for target in targets[:_NAMES_SHOWN])
    return shown if len(targets) <= _NAMES_SHOWN else f"{shown} and {len(targets) - _NAMES_SHOWN} more"
