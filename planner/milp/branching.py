"""How to split the plans in two so that neither half holds a fractional solution. For models that are not mixed."""

import math

import numpy as np

from pilotage.geometry import Floats
from planner.arrays import Ints
from planner.milp.cuts.graph import cut_below, cut_weight, undirected
from planner.milp.cuts.support import MIN_VIOLATION, support_of
from planner.milp.model import EVERY_GROUP, Block, Branch, Model, Row

_LEAST_MOVE = 0.1
"""A cut is worth branching on if both halves move its crossings by this much."""


def split(model: Model, values: Floats) -> tuple[Branch, ...]:
    """On a cut between depots, or else a leg, the number of landmarks, or any variable. Empty if all are whole."""
    if branches := _split_on_cut(model, values):
        return branches
    doubt = np.abs(values - values.round())
    legs, sites = np.arange(model.first_column, len(values)), np.arange(model.first_trips)
    if doubt[legs].max(initial=0) > MIN_VIOLATION:
        dearest = legs[np.argmax((doubt[legs] > MIN_VIOLATION) * doubt[legs] * (model.cost[legs] + 1e-3))]
        return _split_on_sum(model, values, np.array([dearest]))
    if abs(math.remainder(values[sites].sum(), 1)) > MIN_VIOLATION:
        return _split_on_sum(model, values, sites)
    return _split_on_sum(model, values, np.array([doubt.argmax()])) if doubt.max() > 1e-6 else ()


def _split_on_sum(model: Model, values: Floats, variables: Ints) -> tuple[Branch, ...]:
    row = Row(0, float(model.upper[variables].sum()), (), variables, np.ones(len(variables)))
    below = math.floor(values[variables].sum())
    return Branch(row, row.lower, below), Branch(row, below + 1, row.upper)


def _split_on_cut(model: Model, values: Floats) -> tuple[Branch, ...]:
    """Trips cross a cut not at all, or at least twice. What is left of a path between depots crosses one about once."""
    graph = undirected((c.tail, c.head, c.amount) for c in support_of(model, values) if not c.is_return)
    depots = sorted(stop for stop in graph if stop < model.problem.robot_count)
    if len(depots) < 2:
        return ()
    sets = [[depot] for depot in depots]
    for depot in depots:
        others = {other: math.inf for other in depots if other != depot}
        sets.append(cut_below(graph, {depot: math.inf}, others, 2 - _LEAST_MOVE) or [depot])
    off_one, members = min((abs(cut_weight(graph, set(members)) - 1), members) for members in sets)
    if off_one > 1 - _LEAST_MOVE:
        return ()
    inside = model.stop_set(members)
    row = Row(0, 2 * model.problem.stop_count, (Block(EVERY_GROUP, inside, ~inside, 1, False),))
    return Branch(row, 0, 0), Branch(row, 2, row.upper)
