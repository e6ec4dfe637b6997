"""The mixed-integer linear program (MILP), for any solver: the paper's section II, extended.

Its variables come in this order: a landmark at each site; each robot's number of trips; whether each group serves each
stop (only if that is in question); the makespan (only if it is the objective); and the columns, each of which drives
one leg. A there-and-back trip is a column of its own, so every column is binary and such a trip needs its landmarks
once, not twice.

Rows name legs by blocks, "from these stops to those", so that they also hold for columns that are added later.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pilotage.geometry import Floats
from planner.arrays import Bools, Ints
from planner.geometry.legs import Legs
from planner.problem import Problem

EVERY_GROUP = -1
_NO_INDICES: Ints = np.zeros(0, np.int64)
_NO_WEIGHTS: Floats = np.zeros(0)


class Block(NamedTuple):
    """The legs from `tails` to `heads`. An undirected leg counts once each way; a directed one counts double.

    So a route that enters a set of stops and leaves it counts 2 in the block from that set to the rest, directed or
    not, and the paper's degree and subtour rows serve for both.
    """

    group: int
    tails: Bools
    heads: Bools
    weight: float = 1.0
    with_returns: bool = True
    """Whether there-and-back columns count."""
    by_length: bool = False
    """Whether each leg counts as its length."""


@dataclass(frozen=True, slots=True, eq=False)
class Row:
    lower: float
    upper: float = math.inf
    blocks: tuple[Block, ...] = ()
    variables: Ints = field(default_factory=lambda: _NO_INDICES)
    weights: Floats = field(default_factory=lambda: _NO_WEIGHTS)
    is_cut: bool = True


class Branch(NamedTuple):
    """Narrower sides for a row, whose own are finite and hold for every plan."""

    row: Row
    lower: float
    upper: float


class Columns(NamedTuple):
    group: Ints
    tail: Ints
    head: Ints
    leg: Ints
    forward: Ints
    backward: Ints
    """These two are the column's weights in a block that holds it one way round or the other."""
    is_return: Bools
    length_m: Floats
    """One way."""

    def pick(self, which: Bools | Ints | slice) -> "Columns":
        return Columns._make(part[which] for part in self)

    def weights_in(self, blocks: tuple[Block, ...]) -> Floats:
        total = np.zeros(len(self.tail))
        for group, tails, heads, weight, with_returns, by_length in blocks:
            count = (tails[self.tail] & heads[self.head]) * self.forward
            count += (tails[self.head] & heads[self.tail]) * self.backward
            if group != EVERY_GROUP:
                count *= self.group == group
            if not with_returns:
                count[self.is_return] = 0
            total += weight * (count * self.length_m if by_length else count)
        return total


class Model:
    def __init__(self, problem: Problem, legs: Legs) -> None:
        self.problem = problem
        self.legs = legs
        # A lone trip must take in every target, and there-and-back columns would only weaken the relaxation.
        self.has_returns = sum(problem.max_trips) > 1 or len(problem.targets) == 1
        self.first_trips = len(problem.sites)
        self._first_serves = self.first_trips + problem.robot_count
        self.is_mixed = len(problem.groups) > 1 or problem.is_timed or problem.revisits
        serves = [group.stops & problem.is_target for group in problem.groups] if self.is_mixed else []
        self.upper: Floats = np.concatenate([np.ones(len(problem.sites)), problem.max_trips, *serves])
        self.makespan = len(self.upper) if problem.minimises_time else None
        """The one variable that need not be whole."""
        if problem.minimises_time:
            most_legs = problem.stop_count**2 if problem.revisits else 2 * problem.stop_count
            longest_s = most_legs * problem.distance_m.max() * problem.pace_s_per_m.max() + problem.dwell_s.sum()
            self.upper = np.append(self.upper, longest_s + 2)
        self.first_column = len(self.upper)
        self.cost: Floats = np.zeros(self.first_column)
        if self.makespan is None:
            self.cost[: self.first_trips] = problem.site_cost
        else:
            self.cost[self.makespan] = 1
        self.cost_per_m = 0.0 if problem.minimises_time else 1.0
        self.columns = Columns._make([_NO_INDICES] * 6 + [np.zeros(0, bool), _NO_WEIGHTS])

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
        tails, heads, groups = tails[order], heads[order], np.full(len(order), group)
        length_m = self.problem.distance_m[tails, heads]
        new = Columns(groups, tails, heads, leg[order], forward, backward, is_return, length_m)
        self.columns = Columns._make(np.concatenate(parts) for parts in zip(self.columns, new, strict=True))
        self.cost = np.concatenate([self.cost, times * length_m * self.cost_per_m])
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
        if not row.blocks:
            is_free = self.upper[row.variables] * row.weights != 0
            return row.variables[is_free], row.weights[is_free]
        dense = np.zeros(len(self.cost))
        dense[self.first_column :] = self.columns.weights_in(row.blocks)
        if len(row.variables):
            dense[row.variables] += row.weights
        variables = (dense * self.upper).nonzero()[0]
        return variables, dense[variables]

    def stop_set(self, stops: list[int]) -> Bools:
        members = np.zeros(self.problem.stop_count, bool)
        members[stops] = True
        return members
