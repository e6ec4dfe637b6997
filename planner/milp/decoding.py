"""Reads a solution out of whole-numbered values of the model's variables."""

import numpy as np

from pilotage.geometry import Floats
from planner.milp.model import Model
from planner.solution import Solution, Trip


def solution_of(model: Model, values: Floats) -> Solution:
    """The values must break no degree, subtour or path row."""
    driven = model.columns.pick(values[model.first_column :] > 0.5)
    trips = []
    for number, group in enumerate(model.problem.groups):
        own = driven.pick(driven.group == number)
        onward: dict[int, list[int]] = {}
        for tail, head, is_return in zip(own.tail.tolist(), own.head.tolist(), own.is_return.tolist(), strict=True):
            for one, other in [(tail, head)] if group.directed else [(tail, head), (head, tail)] * (1 + is_return):
                onward.setdefault(one, []).append(other)
        unserved = {t for t in model.problem.targets if not model.is_mixed or values[model.serves(number, t)] > 0.5}
        for robot in group.robots:
            targets: list[int] = []
            passing: list[int] = []
            for stop in euler_circuit(onward, robot, group.directed)[1:]:
                if stop == robot:
                    trips.append(Trip(robot, tuple(targets), tuple(passing)))
                    targets, passing = [], []
                    continue
                if stop not in unserved:
                    passing.append(len(targets))
                unserved.discard(stop)
                targets.append(stop)
    return Solution(tuple(sorted(trips)), tuple(np.flatnonzero(values[: model.first_trips] > 0.5).tolist()))


def euler_circuit(onward: dict[int, list[int]], depot: int, directed: bool) -> list[int]:
    """An Euler circuit, by Hierholzer's algorithm. It uses up every leg that is joined to the depot."""
    pending, walk = [depot], []
    while pending:
        if choices := onward.get(pending[-1]):
            stop = choices.pop()
            if not directed:
                onward[stop].remove(pending[-1])
            pending.append(stop)
        else:
            walk.append(pending.pop())
    return walk[::-1]
