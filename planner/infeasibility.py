"""Says why a mission has no plan, and what would help."""

from collections.abc import Iterator

from msgspec.structs import replace

from pilotage.mission import CameraSpec, Mission
from planner.budget import Budget
from planner.geometry.legs import Legs
from planner.geometry.reachability import NEAR_WALL, NO_ROBOT, TOO_FAR, WALLED_OFF, short_of_sites, unservable_targets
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
    lines.append("What would help:")
    if remedies := [remedy for reason, remedy in _REMEDIES.items() if reason in unservable.values()]:
        return "\n".join(lines + [f"  - {remedy}" for remedy in remedies])
    lines.append("  - add sites near these targets and along the way to them")
    tried = set()
    for setting, advice, variant in _variants(problem.mission):
        if setting not in tried and not budget.spent:
            try:
                eased = Problem(variant, budget)
            except TimeoutError:
                break
            if not short_of_sites(eased) and not unservable_targets(eased, Legs(eased), budget) and not budget.spent:
                tried.add(setting)
                lines.append(f"  - {advice} brings every target within reach")
    return "\n".join(lines)


def _widest_robot_note(problem: Problem) -> list[str]:
    radius_m = widest_platform(problem.mission).radius_m
    widest = [number for number, robot in enumerate(problem.fleet) if robot.platform.radius_m == radius_m]
    if len(widest) == problem.robot_count:
        return []
    return [
        f"  every path on a map is planned for the widest robot, of radius {radius_m:g} m ({_names(problem, widest)}); "
        "narrower ones may fit in a mission of their own"
    ]


def _variants(mission: Mission) -> Iterator[tuple[str, str, Mission]]:
    """Easier missions, the mildest change to each setting first."""
    rules = mission.localization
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
