"""Routes and landmarks in the planner's own numbering, and the best of them so far."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from planner.problem import TRIP_SLACK_M, Problem

RELATIVE_GAP = 1e-6
"""Within which a plan counts as proven optimal."""


class Trip(NamedTuple):
    robot: int
    targets: tuple[int, ...]
    passing: tuple[int, ...] = ()
    """Positions in `targets` at which the robot only goes through."""

    @property
    def legs(self) -> list[tuple[int, int]]:
        return list(pairwise((self.robot, *self.targets, self.robot)))

    def length_m(self, problem: Problem) -> float:
        stops = self.robot, *self.targets, self.robot
        return float(problem.distance_m[stops[:-1], stops[1:]].sum())

    def duration_s(self, problem: Problem) -> float:
        dwell_s = np.delete(problem.dwell_s[list(self.targets)], self.passing).sum()
        return float(self.length_m(problem) * problem.pace_s_per_m[self.robot] + dwell_s)

    def is_too_long(self, problem: Problem) -> bool:
        return bool(self.length_m(problem) > problem.max_trip_m[self.robot] + TRIP_SLACK_M)


@dataclass(frozen=True)
class Solution:
    trips: tuple[Trip, ...]
    sites: tuple[int, ...]

    def cost(self, problem: Problem) -> float:
        return sum(trip.length_m(problem) for trip in self.trips) + float(problem.site_cost[list(self.sites)].sum())

    def makespan_s(self, problem: Problem) -> float:
        busy_s = [0.0] * problem.robot_count
        for trip in self.trips:
            busy_s[trip.robot] += trip.duration_s(problem)
        return max(busy_s)


class Incumbent:
    """The best solution so far (the primal bound) and the best lower (dual) bound, which every stage improves.

    `cost` is the objective, so it is in seconds when the problem minimises time.
    """

    def __init__(self, problem: Problem, on_change: Callable[[float, float], None] = lambda cost, bound: None) -> None:
        self._problem = problem
        self._on_change = on_change
        self.solution: Solution | None = None
        self.cost = math.inf
        self.bound = 0.0

    def offer(self, solution: Solution) -> None:
        problem = self._problem
        cost = solution.makespan_s(problem) if problem.minimises_time else solution.cost(problem)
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
    def is_proven(self) -> bool:
        """Proven optimal or, with no solution and an infinite bound, proven impossible."""
        return self.bound >= self.cost * (1 - RELATIVE_GAP)
