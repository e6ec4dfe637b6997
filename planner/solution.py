"""Routes and landmarks in the planner's own numbering, and the best of them so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from planner.problem import Problem

RELATIVE_GAP = 1e-6
"""Within which a plan counts as proven optimal."""


class Trip(NamedTuple):
    robot: int
    targets: tuple[int, ...]

    @property
    def legs(self) -> list[tuple[int, int]]:
        return list(pairwise((self.robot, *self.targets, self.robot)))


@dataclass(frozen=True)
class Solution:
    trips: tuple[Trip, ...]
    sites: tuple[int, ...]

    def cost(self, problem: Problem) -> float:
        travel_m = sum(problem.distance_m[leg] for trip in self.trips for leg in trip.legs)
        return float(travel_m + problem.site_cost[list(self.sites)].sum())


class Standing:
    """The best solution and the best bound, which every stage of planning tries to bring together."""

    def __init__(self, problem: Problem, on_change: Callable[[float, float], None] = lambda cost, bound: None) -> None:
        self._problem = problem
        self._on_change = on_change
        self.solution: Solution | None = None
        self.cost = math.inf
        self.bound = 0.0

    def offer(self, solution: Solution) -> None:
        cost = solution.cost(self._problem)
        if cost < self.cost - 1e-9:
            self.solution, self.cost, self.bound = solution, cost, min(self.bound, cost)
            self._on_change(self.cost, self.bound)

    def raise_bound(self, bound: float) -> None:
        if min(bound, self.cost) > self.bound:
            self.bound = min(bound, self.cost)
            self._on_change(self.cost, self.bound)

    @property
    def cutoff(self) -> float:
        """What a solution must cost less than to be worth finding."""
        return self.cost * (1 - RELATIVE_GAP / 2)

    @property
    def settled(self) -> bool:
        """Proven optimal or, with no solution and an infinite bound, proven impossible."""
        return self.bound >= self.cost * (1 - RELATIVE_GAP)
