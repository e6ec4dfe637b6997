"""Subtour elimination constraints, the paper's (2): every set of targets is joined to a depot."""

import math

import numpy as np

from pilotage.geometry import Floats
from planner.milp.cuts.graph import Graph, components, cut_below, cut_weight, light_cuts, undirected
from planner.milp.cuts.support import MIN_VIOLATION, SupportColumn
from planner.milp.model import EVERY_GROUP, Block, Model, Row

_DEPOTS = 0
"""All depots as one node. Without that, a second robot's whole route would look like a subtour."""
_CLUSTER_SIZES = range(3, 16)
"""Larger ones seldom bind, and their rows are long."""


def subtour_rows(model: Model, support: list[SupportColumn], is_fractional: bool) -> list[Row]:
    """x(cut around S) + 2 u(j) >= 2 for a target j in S, where u(j) is its there-and-back trips and x has none.

    A trip to another target of S alone does not take a robot to j. If those counted, half of one could end a path, and
    half of another at a different depot begin it. The sets are components if there are several, or else minimum cuts.
    """
    problem = model.problem
    alone = [0.0] * problem.stop_count
    for column in support:
        if column.is_return:
            alone[column.head] += column.amount
    graph: Graph = {_DEPOTS: {}}
    graph |= _with_depots_merged(model, [column for column in support if not column.is_return])
    parts = components(graph)
    sets = [frozenset(part) for part in parts[1:] if len(part) > 1]
    if is_fractional and not sets:
        joined = {node: graph[node].copy() for node in parts[0]}
        for side in light_cuts(joined, 2 - MIN_VIOLATION):
            sets.append(frozenset(parts[0]).difference(side) if _DEPOTS in side else frozenset(side))
    rows, home_m = [], problem.distance_m[: problem.robot_count].min(0).tolist()
    for members in dict.fromkeys(sets):
        if len(members) < 2:
            continue
        # Of equals, the farthest from home is the least likely to get a trip of its own later.
        target = min(members, key=lambda member: (alone[member], -home_m[member]))
        if cut_weight(graph, members) + 2 * alone[target] < 2 - MIN_VIOLATION:
            rows.append(_subtour_row(model, list(members), target))
    return rows


def cluster_rows(model: Model) -> list[Row]:
    """The rows that the first rounds would find: those of the clusters that form as the nearest targets are joined."""
    problem, columns = model.problem, model.columns
    between = columns.pick(np.flatnonzero(np.minimum(columns.tail, columns.head) >= problem.robot_count))
    order = np.argsort(between.length_m, kind="stable")
    home_m = problem.distance_m[: problem.robot_count].min(0).tolist()
    cluster_of, rows = {target: [target] for target in problem.targets}, []
    for tail, head in zip(between.tail[order].tolist(), between.head[order].tolist(), strict=True):
        if cluster_of[tail] is not cluster_of[head]:
            members = cluster_of[tail] + cluster_of[head]
            cluster_of.update(dict.fromkeys(members, members))
            if len(members) in _CLUSTER_SIZES:
                rows.append(_subtour_row(model, members, max(members, key=home_m.__getitem__)))
    return rows


def _subtour_row(model: Model, members: list[int], target: int) -> Row:
    inside = model.stop_set(members)
    if not model.has_returns:
        return Row(2, blocks=(Block(EVERY_GROUP, inside, ~inside),))
    outside, chosen = ~inside, model.stop_set([target])
    return Row(2, blocks=(Block(EVERY_GROUP, inside ^ chosen, outside, 1, False), Block(EVERY_GROUP, chosen, outside)))


def group_subtour_rows(model: Model, values: Floats, support: list[SupportColumn]) -> list[Row]:
    """Generalised subtour elimination: a group crosses the cut around S twice if it serves a target in S."""
    rows = []
    for group in range(len(model.problem.groups)):
        graph = _with_depots_merged(model, [driven for driven in support if driven.group == group])
        served = {target: values[model.serves(group, target)] for target in graph if target != _DEPOTS}
        done: set[int] = set()
        for target in sorted(served, key=served.__getitem__, reverse=True):
            needed = 2 * served[target] - 10 * MIN_VIOLATION
            if target not in done and (members := cut_below(graph, {target: 2}, {_DEPOTS: math.inf}, needed)):
                done.update(members)
                inside = model.stop_set(members)
                serves = np.array([model.serves(group, target)])
                rows.append(Row(0, math.inf, (Block(group, inside, ~inside),), serves, np.array([-2.0])))
    return rows


def _with_depots_merged(model: Model, support: list[SupportColumn]) -> Graph:
    depots = model.problem.robot_count
    return undirected(
        (tail if tail >= depots else _DEPOTS, head if head >= depots else _DEPOTS, amount * (1 + is_return))
        for _, _, tail, head, _, is_return, amount in support
    )
