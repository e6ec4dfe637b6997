"""The mixed-integer model, for any solver.

Its integer variables come in this order: a landmark at each site; each robot's number of trips; whether each group
serves each stop (only if there are several groups); and the columns, each of which drives one leg. A there-and-back
trip is a column of its own, so every column is binary and such a trip needs its landmarks once, not twice.

Rows name legs by blocks, "from these stops to those", so that they also hold for columns that are added later.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pilotage.geometry import Floats
from planner.legs import Legs
from planner.problem import Bools, Ints, Problem
from planner.solution import Solution, Trip

EVERY_GROUP = -1
_NO_INDICES: Ints = np.zeros(0, np.int64)
_NO_WEIGHTS: Floats = np.zeros(0)


class Block(NamedTuple):
    """The legs from `tails` to `heads`. An undirected leg counts once each way; a directed one counts double."""

    group: int
    tails: Bools
    heads: Bools
    weight: float = 1.0
    with_returns: bool = True


@dataclass(frozen=True, slots=True)
class Row:
    lower: float
    upper: float = math.inf
    blocks: tuple[Block, ...] = ()
    variables: Ints = field(default_factory=lambda: _NO_INDICES)
    weights: Floats = field(default_factory=lambda: _NO_WEIGHTS)


class Columns(NamedTuple):
    group: Ints
    tail: Ints
    head: Ints
    leg: Ints
    forward: Ints
    backward: Ints
    """These two are the column's weights in a block that holds it one way round or the other."""
    is_return: Bools

    def pick(self, which: Bools | Ints | slice) -> "Columns":
        return Columns._make(part[which] for part in self)

    def weights_in(self, blocks: tuple[Block, ...]) -> Floats:
        total = np.zeros(len(self.tail))
        for group, tails, heads, weight, with_returns in blocks:
            count = (tails[self.tail] & heads[self.head]) * self.forward
            count += (tails[self.head] & heads[self.tail]) * self.backward
            if group != EVERY_GROUP:
                count *= self.group == group
            if not with_returns:
                count[self.is_return] = 0
            total += weight * count
        return total


class Model:
    def __init__(self, problem: Problem, legs: Legs) -> None:
        self.problem = problem
        self.legs = legs
        # A lone trip must take in every target, and there-and-back columns would only weaken the relaxation.
        self.has_returns = sum(problem.max_trips) > 1 or len(problem.targets) == 1
        self.first_trips = len(problem.sites)
        self._first_serves = self.first_trips + problem.robot_count
        self.is_mixed = len(problem.groups) > 1
        serves = [group.stops & problem.is_target for group in problem.groups] if self.is_mixed else []
        self.upper: Floats = np.concatenate([np.ones(len(problem.sites)), problem.max_trips, *serves])
        self.first_column = len(self.upper)
        self.cost: Floats = np.zeros(self.first_column)
        self.cost[: self.first_trips] = problem.site_cost
        self.columns = Columns._make([_NO_INDICES] * 6 + [np.zeros(0, bool)])

    def serves(self, group: int, target: int) -> int:
        return self._first_serves + group * self.problem.stop_count + target

    def add_columns(self, group: int, tails: Ints, heads: Ints) -> None:
        """Give a group those of these surveyed legs that can be driven."""
        spec = self.problem.groups[group]
        leg = self.legs.index[spec.camera, tails, heads].astype(np.int64)
        usable = np.flatnonzero(leg >= 0)
        returns = usable[(self.has_returns and not spec.directed) & (tails[usable] < self.problem.robot_count)]
        order = np.concatenate([usable, returns])
        is_return = np.arange(len(order)) >= len(usable)
        times = 1 + is_return
        forward, backward = (2 * times, 0 * times) if spec.directed else (times, times)
        new = Columns(np.full(len(order), group), tails[order], heads[order], leg[order], forward, backward, is_return)
        self.columns = Columns._make(np.concatenate(parts) for parts in zip(self.columns, new, strict=True))
        self.cost = np.concatenate([self.cost, times * self.problem.distance_m[new.tail, new.head]])
        self.upper = np.concatenate([self.upper, np.ones(len(order))])

    def restricted(self, keep: Bools, rows: list[Row]) -> tuple["Model", list[Row]]:
        """The model with only these variables free, and the rows as they read in it."""
        small = Model(self.problem, self.legs)
        present = keep.copy()
        present[: self.first_column] = True
        small.columns = self.columns.pick(keep[self.first_column :])
        small.cost, small.upper = self.cost[present], (self.upper * keep)[present]
        renumbered = np.cumsum(present) - 1
        kept_rows = []
        for row in rows:
            alive = keep[row.variables]
            kept_rows.append(replace(row, variables=renumbered[row.variables[alive]], weights=row.weights[alive]))
        return small, kept_rows

    def expand(self, row: Row) -> tuple[Ints, Floats]:
        """A row as the variables that are not fixed at zero, and their weights."""
        dense = np.zeros(len(self.cost))
        if row.blocks:
            dense[self.first_column :] = self.columns.weights_in(row.blocks)
        dense[row.variables] += row.weights
        variables = (dense * self.upper).nonzero()[0]
        return variables, dense[variables]

    def degree_rows(self) -> Iterator[Row]:
        """Each target is entered and left once, by one group; each depot as often as its robot makes a trip."""
        problem = self.problem
        everywhere = np.ones(problem.stop_count, bool)
        for number, group in enumerate(problem.groups):
            for stop in np.flatnonzero(group.stops).tolist():
                here = self.stop_set([stop])
                ways = [(here, everywhere), (everywhere, here)] if group.directed else [(here, everywhere)]
                for tails, heads in ways:
                    blocks = (Block(number if self.is_mixed else EVERY_GROUP, tails, heads),)
                    if stop >= problem.robot_count and not self.is_mixed:
                        yield Row(2, 2, blocks)
                    else:
                        count = self.first_trips + stop if stop < problem.robot_count else self.serves(number, stop)
                        yield Row(0, 0, blocks, np.array([count]), np.array([-2.0]))
        if self.is_mixed:
            for target in problem.targets:
                variables = np.array([self.serves(number, target) for number in range(len(problem.groups))])
                yield Row(1, 1, (), variables, np.ones(len(variables)))

    def target_rows(self) -> Iterator[Row]:
        """Whichever legs reach a target, enough landmarks stand near it."""
        for target in self.problem.targets:
            if (sites := self.problem.sites_near(target)) is not None:
                yield Row(self.problem.in_view, math.inf, (), sites, np.ones(len(sites)))

    def stop_set(self, stops: list[int]) -> Bools:
        members = np.zeros(self.problem.stop_count, bool)
        members[stops] = True
        return members

    def solution(self, values: Floats) -> Solution:
        """Read whole-numbered values that break no row."""
        driven = self.columns.pick(values[self.first_column :] > 0.5)
        robot_count = self.problem.robot_count
        onward: dict[int, list[int]] = {}
        for tail, head, backward in zip(driven.tail.tolist(), driven.head.tolist(), driven.backward, strict=True):
            onward.setdefault(tail, []).append(head)
            if backward:
                onward.setdefault(head, []).append(tail)
        trips, visited = [], set[int]()
        for robot in range(robot_count):
            for stop in sorted(onward.get(robot, [])):
                targets = []
                while stop >= robot_count and stop not in visited:
                    targets.append(stop)
                    visited.add(stop)
                    stop = max(set(onward[stop]) - visited, default=robot)
                if targets:
                    trips.append(Trip(robot, tuple(targets)))
        return Solution(tuple(trips), tuple(np.flatnonzero(values[: self.first_trips] > 0.5).tolist()))
