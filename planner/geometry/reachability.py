"""Targets that no route can serve, whatever is done about the others."""

import numpy as np

from planner.arrays import Bools
from planner.budget import Budget
from planner.geometry.legs import UNKNOWN, UNUSABLE, Legs, possible_pairs, short_pairs
from planner.problem import Problem

NO_ROBOT = "no robot that may serve it is allowed a trip"
NEAR_WALL = "too near a wall for a robot's body and wall_margin_m"
WALLED_OFF = "no way from a depot is wide enough for a robot's body and wall_margin_m"
TOO_FAR = "there and back is longer than max_trip_m"
FEW_SITES = "too few sites are within camera range"
NO_LEGS = "every way there and back has a stretch with too few sites in view"
DEAD_END = "the only way in with enough sites in view is through another target, which is also the only way out"

_FIRST_NEIGHBOURS = 8
"""The short legs settle most targets. Only those still in doubt have all their legs surveyed."""


def unservable_targets(problem: Problem, legs: Legs, budget: Budget) -> dict[int, str]:
    """Each with its reason. Legs that there was no time to survey get the benefit of the doubt."""
    unservable = {
        target: _why_unserved(problem, target) for target in problem.targets if not problem.may_serve[:, target].any()
    }
    for target in short_of_sites(problem):
        unservable.setdefault(target, FEW_SITES)
    served, reached = np.zeros((2, problem.stop_count), bool)
    for group in range(len(problem.groups)):
        in_reach, passable = _reach(problem, legs, group, problem.is_target & ~_mask(problem, unservable), budget)
        reached |= in_reach
        served |= in_reach & (passable | problem.revisits)
    for target in np.flatnonzero(problem.is_target & ~served).tolist():
        unservable.setdefault(target, DEAD_END if reached[target] else NO_LEGS)
    return unservable


def short_of_sites(problem: Problem) -> list[int]:
    """A quick test, which spares surveying every leg of a hopeless target."""
    return [t for t in problem.targets if (near := problem.sites_near(t)) is not None and len(near) < problem.in_view]


def _why_unserved(problem: Problem, target: int) -> str:
    allowed = problem.mission.targets[target - problem.robot_count].robots
    robots = [
        n for n, robot in enumerate(problem.fleet) if robot.max_trips != 0 and robot.name in (allowed or [robot.name])
    ]
    if not robots:
        return NO_ROBOT
    if problem.paths and not problem.paths.has_room[target]:
        return NEAR_WALL
    return TOO_FAR if problem.joined[robots, target].any() else WALLED_OFF


def _mask(problem: Problem, stops: dict[int, str]) -> Bools:
    return np.isin(np.arange(problem.stop_count), list(stops))


def _reach(problem: Problem, legs: Legs, group: int, hopeful: Bools, budget: Budget) -> tuple[Bools, Bools]:
    """The stops that a group can get to and back from, and those that are not dead ends."""
    camera, stops = problem.groups[group].camera, problem.groups[group].stops
    pairs = possible_pairs(problem, group)
    pairs = (pairs | pairs.T) & np.outer(hopeful | ~problem.is_target, hopeful | ~problem.is_target)
    wanted = short_pairs(problem, group, _FIRST_NEIGHBOURS) & pairs
    while wanted.any() and not budget.spent:
        legs.survey(camera, np.nonzero(wanted), budget)
        in_reach, passable = _connections(problem, pairs & (legs.index[camera] >= 0))
        doubtful = stops & hopeful & ~(in_reach & passable)
        wanted = pairs & (legs.index[camera] == UNKNOWN) & (doubtful[:, None] | doubtful)
    return _connections(problem, pairs & (legs.index[camera] != UNUSABLE))


def _connections(problem: Problem, usable: Bools) -> tuple[Bools, Bools]:
    either_way = usable | usable.T
    passable = (either_way.sum(1) > 1) | either_way[:, : problem.robot_count].any(1)
    return reachable_from(usable, ~problem.is_target) & reachable_from(usable.T, ~problem.is_target), passable


def reachable_from(usable: Bools, sources: Bools) -> Bools:
    """Breadth-first search on an adjacency matrix, which is nearly full and may have millions of arcs."""
    reached, frontier = sources.copy(), sources
    while frontier.any():
        frontier = usable[frontier].any(0) & ~reached
        reached |= frontier
    return reached
