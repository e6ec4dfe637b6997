"""Path elimination constraints, separated by maximum flow: a trip ends at the depot where it began.

S is a set of targets. There-and-back columns take no part, since they cannot join two depots.
"""

import math
from collections.abc import Iterator
from itertools import combinations

from planner.milp.cuts.graph import Graph, add_arc, cut_below, undirected
from planner.milp.cuts.support import MIN_VIOLATION, SupportColumn
from planner.milp.model import Block, Model, Row

_Links = dict[int, dict[int, float]]
"""For each target that is joined to depots, by how much to each."""


def path_rows(model: Model, support: list[SupportColumn], thorough: bool) -> list[Row]:
    rows: list[Row] = []
    for number, group in enumerate(model.problem.groups):
        if len(group.robots) < 2:
            continue
        driven = [column for column in support if column.group == number and not column.is_return]
        if group.directed:
            rows += _directed_rows(model, number, driven)
            continue
        depots = model.problem.robot_count
        between_targets = undirected((c.tail, c.head, c.amount) for c in driven if c.tail >= depots)
        links: _Links = {}
        for column in driven:
            if column.tail < depots:
                links.setdefault(column.head, {})[column.tail] = column.amount
        rows += _same_depot_rows(model, number, between_targets, links)
        if thorough:
            rows += _two_depot_rows(model, number, between_targets, links)
    return rows


def _same_depot_rows(model: Model, group: int, graph: Graph, links: _Links) -> Iterator[Row]:
    """A trip that starts from depots D with target j in S leaves S for another target, or goes home from within S:

    x(S : other targets) + x(D : S - j) >= x(D : j)

    On whole numbers this finds every path between two depots, including one through a single target.
    """
    for target, own in links.items():
        for homes in [[depot] for depot in own] + ([list(own)] if len(own) > 1 else []):
            leaving = sum(own[depot] for depot in homes)
            demand = {other: sum(link.get(d, 0.0) for d in homes) for other, link in links.items() if other != target}
            if members := cut_below(graph, {target: math.inf}, demand, leaving - MIN_VIOLATION):
                inside, home, first = model.stop_set(members), model.stop_set(homes), model.stop_set([target])
                onward = (model.problem.is_target & ~inside) | home
                yield Row(0, blocks=(Block(group, inside, onward, 1, False), Block(group, home, first, -2, False)))


def _two_depot_rows(model: Model, group: int, graph: Graph, links: _Links) -> Iterator[Row]:
    """The paper's (3) and (4). Trips of two depots that both enter S cross its cut four times:

    x(cut around S) >= 2 x(D : j) + 2 x(other depots : l), for j and l in S
    """
    demand = {target: sum(link.values()) for target, link in links.items()}
    for one, other in combinations(links, 2):
        own = [depot for depot, amount in links[one].items() if amount >= links[other].get(depot, 0.0)]
        joined = sum(links[one][d] for d in own) + sum(x for d, x in links[other].items() if d not in own)
        if joined < 1 + MIN_VIOLATION:
            continue
        if members := cut_below(graph, {one: math.inf, other: math.inf}, demand, 2 * joined - MIN_VIOLATION):
            inside, home = model.stop_set(members), model.stop_set(own)
            elsewhere = ~model.problem.is_target & ~home
            blocks = (
                Block(group, inside, ~inside, 1, False),
                Block(group, home, model.stop_set([one]), -2, False),
                Block(group, elsewhere, model.stop_set([other]), -2, False),
            )
            yield Row(0, blocks=blocks)


def _directed_rows(model: Model, group: int, driven: list[SupportColumn]) -> Iterator[Row]:
    """What leaves depot d flows back to it past no other depot:  x(S -> other targets) + x(S -> d) >= x(d -> S)."""
    depots = model.problem.robot_count
    graph: Graph = {}
    for column in driven:
        if min(column.tail, column.head) >= depots:
            add_arc(graph, column.tail, column.head, column.amount)
    for depot in model.problem.groups[group].robots:
        supply = {column.head: column.amount for column in driven if column.tail == depot}
        demand = {column.tail: column.amount for column in driven if column.head == depot}
        if members := cut_below(graph, supply, demand, sum(supply.values()) - MIN_VIOLATION):
            inside, home = model.stop_set(members), model.stop_set([depot])
            onward = (model.problem.is_target & ~inside) | home
            yield Row(0, blocks=(Block(group, inside, onward, 0.5), Block(group, home, inside, -0.5)))
