"""What each leg asks of the landmarks, worked out only for the legs that come into question."""

import math

import numpy as np

from planner.arrays import Bools, Ints
from planner.budget import Budget
from planner.geometry.coverage import LegCoverage, members_of, survey
from planner.problem import TRIP_SLACK_M, Problem

UNKNOWN = -1
UNUSABLE = -2


class Legs:
    """`index[camera, tail, head]` is UNKNOWN, UNUSABLE or a position in `windows` and `too_close`."""

    def __init__(self, problem: Problem, *, all_free: bool = False) -> None:
        self._problem = problem
        shape = len(problem.cameras), problem.stop_count, problem.stop_count
        # Leg 0 asks for nothing. In plain routing that is every leg.
        self.index = np.full(shape, UNKNOWN if problem.needs_survey and not all_free else 0, np.int32)
        self.index[:, ~problem.joined] = UNUSABLE
        self.windows: list[tuple[int, ...]] = [()]
        self.too_close: list[int] = [0]
        self.window_sets: list[int] = []
        self.window_sites: list[Ints] = []
        self._window_numbers: dict[int, int] = {}

    def survey(self, camera: int, pairs: tuple[Ints, ...], budget: Budget | None = None) -> None:
        """Look at those legs, given as tails and heads, that are still unknown. Some stay so if the budget runs out."""
        problem, index = self._problem, self.index[camera]
        directed = problem.is_directed(camera)
        tails, heads = pairs
        if not directed:
            tails, heads = np.minimum(tails, heads), np.maximum(tails, heads)
        unknown = np.sort((tails * problem.stop_count + heads)[index[tails, heads] == UNKNOWN])
        unknown = unknown[np.diff(unknown, prepend=-1) > 0]  # np.unique imports numpy.ma, as slow as a small mission.
        tails, heads = np.divmod(unknown, problem.stop_count)
        numbers = np.full(len(unknown), UNKNOWN, np.int32)
        for position, coverage in survey(problem, camera, tails, heads):
            numbers[position] = self._store(coverage) if problem.in_view else 0
            if budget and budget.spent:
                break
        index[tails, heads] = numbers
        if not directed:
            index[heads, tails] = numbers

    def _store(self, coverage: LegCoverage) -> int:
        if coverage.windows and coverage.windows[0].bit_count() < self._problem.in_view:
            return UNUSABLE
        if coverage.too_close & self._problem.fixed_sites:
            return UNUSABLE
        self.windows.append(tuple(map(self._window_number, coverage.windows)))
        self.too_close.append(coverage.too_close)
        return len(self.windows) - 1

    def _window_number(self, sites: int) -> int:
        number = self._window_numbers.setdefault(sites, len(self.window_sets))
        if number == len(self.window_sets):
            self.window_sets.append(sites)
            self.window_sites.append(members_of(sites))
        return number


def possible_pairs(problem: Problem, group: int) -> Bools:
    """Which stops a group could drive between. An undirected pair is listed with its lower stop first."""
    stops, depots = problem.groups[group].stops, slice(problem.robot_count)
    pairs = stops[:, None] & stops
    pairs[depots, depots] = False
    np.fill_diagonal(pairs, False)
    robots = problem.groups[group].robots
    if (limit_m := problem.max_trip_m[robots[0]]) < math.inf:
        home_m = problem.distance_m[list(robots)].min(0)
        pairs &= home_m[:, None] + problem.distance_m + home_m <= limit_m + TRIP_SLACK_M
    return pairs if problem.groups[group].directed else np.triu(pairs)


def short_pairs(problem: Problem, group: int, neighbours: int) -> Bools:
    """The possible pairs that join a stop to one of its nearest."""
    pairs = possible_pairs(problem, group)
    if neighbours >= problem.stop_count - 1:
        return pairs
    distance_m = np.where(pairs | pairs.T, problem.distance_m, np.inf)
    chosen = np.zeros_like(pairs)
    np.put_along_axis(chosen, np.argpartition(distance_m, neighbours, axis=1)[:, :neighbours], True, axis=1)
    return pairs & (chosen | chosen.T)
