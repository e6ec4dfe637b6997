"""Subtour elimination constraints, the paper's (2): every set of targets is joined to a depot."""

import math

import numpy as np

from pilotage.geometry import Floats
from planner.milp.cuts.graph import Graph, components, cut_below, light_cuts, undirected
from planner.milp.cuts.support import MIN_VIOLATION, SupportColumn
from planner.milp.model import EVERY_GROUP, Block, Model, Row

_DEPOTS = 0
"""All depots as one node. Without that, a second robot's whole route would look like a subtour."""


def subtour_rows(model: Model, support: list[SupportColumn]) -> list[Row]:
    """x(cut around S) >= 2, from the components if there are several, and otherwise from minimum cuts."""
    graph = _with_depots_merged(model, support)
    parts = components(graph)
    if len(parts) > 1:
        sets = [part for part in parts if _DEPOTS not in part]
    else:
        sets = light_cuts(graph, 2 - MIN_VIOLATION) if _DEPOTS in graph else parts
    rows = []
    for members in sets:
        inside = model.stop_set(members)
        inside = (~inside if inside[_DEPOTS] else inside) & model.problem.is_target
        rows.append(Row(2, blocks=(Block(EVERY_GROUP, inside, ~inside),)))
    return rows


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
