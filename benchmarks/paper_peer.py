"""The paper's own branch-and-cut, on CPLEX: the peer that the planner is timed against.

As in the paper, every edge and localization row is in the model from the start, CPLEX's own cuts are off, subtours are
found by components and then minimum cut, and paths between depots by shrinking edges of weight one. Its three errors
are corrected as in the planner, so that it solves the same problem. It borrows the planner's minimum-cut routine.
"""

import math
import time
from collections.abc import Iterator
from itertools import combinations

import cplex
import numpy as np
from cplex.callbacks import LazyConstraintCallback, UserCutCallback

from pilotage import Mission
from planner.milp.cuts.graph import components, light_cuts, undirected

_Cut = tuple[dict[int, float], float]
"""Weights by variable, and what their sum is at most."""


class _Separator:
    def __init__(self, depots: int, edges: list[tuple[int, int]]) -> None:
        self._depots, self._edges = depots, edges
        self.callback_seconds = 0.0
        self._number = {edge: number for number, edge in enumerate(edges)}

    def cuts(self, values: list[float]) -> list[_Cut]:
        support = [(*edge, x) for edge, x in zip(self._edges, values, strict=False) if x > 1e-6]
        return list(self._subtours(support)) or list(self._paths(support))

    def _inside(self, targets: list[int], weight: float) -> dict[int, float]:
        return {self._number[pair]: weight for pair in combinations(sorted(targets), 2) if pair in self._number}

    def _subtours(self, support: list[tuple[int, int, float]]) -> Iterator[_Cut]:
        graph = undirected((i if i >= self._depots else 0, j, x) for i, j, x in support)
        everything, parts = set(graph), components(graph)
        for part in [part for part in parts if 0 not in part] or light_cuts(graph, 2 - 1e-3):
            targets = list(everything.difference(part)) if 0 in part else part
            yield self._inside(targets, 1), len(targets) - 1

    def _paths(self, support: list[tuple[int, int, float]]) -> Iterator[_Cut]:
        links: dict[int, dict[int, float]] = {}
        for i, j, x in support:
            if i < self._depots:
                links.setdefault(j, {})[i] = x
        ones = undirected((i, j, x) for i, j, x in support if i >= self._depots and x > 1 - 1e-6)
        for path in components(ones):
            first, last = (target for target in path if len(ones[target]) == 1)
            one, other = links.get(first, {}), links.get(last, {})
            own = {depot for depot in range(self._depots) if one.get(depot, 0) > other.get(depot, 0)}
            ends = [(depot, first if depot in own else last) for depot in range(self._depots)]
            if sum(links.get(end, {}).get(depot, 0) for depot, end in ends) > 1 + 1e-3:
                weights = self._inside(path, 2 if len(path) > 2 else 3) | {
                    self._number[edge]: 1 for edge in ends if edge in self._number
                }
                yield weights, 2 * len(path) - 1 if len(path) > 2 else 4


def _callback(base: type, separator: _Separator) -> type:
    class Callback(base):
        def __call__(self) -> None:
            started_s = time.perf_counter()
            for weights, most in separator.cuts(self.get_values()):
                self.add(cplex.SparsePair(list(weights), list(weights.values())), "L", most)
            separator.callback_seconds += time.perf_counter() - started_s

    return Callback


def optimal_cost(mission: Mission) -> tuple[float, float]:
    """The cost, which is infinite if there is no plan, and the seconds spent in the callbacks."""
    depots = len(mission.robots)
    stops = np.array([(stop.x, stop.y) for stop in (*mission.robots, *mission.targets)])
    sites = np.array([(site.x, site.y) for site in mission.sites])
    in_range = np.linalg.norm(stops[:, None] - sites, axis=2) <= mission.fleet[0].camera.range_m + 1e-6
    covers = {(i, j): np.flatnonzero(in_range[i] & in_range[j]) for i, j in combinations(range(len(stops)), 2)}
    edges = [(i, j) for (i, j), cover in covers.items() if j >= depots and len(cover) >= 2]

    model = cplex.Cplex()
    for silence in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
        silence(None)
    model.variables.add(
        obj=[math.dist(stops[i], stops[j]) for i, j in edges],
        ub=[2 if i < depots else 1 for i, _ in edges],
        types="I" * len(edges),
    )
    first_site = model.variables.add(obj=[site.cost for site in mission.sites], types="B" * len(sites))[0]
    rows = []
    for target in range(depots, len(stops)):
        touching = [number for number, edge in enumerate(edges) if target in edge]
        rows.append((touching, [1] * len(touching), "E", 2))
        # A depot edge has a binary "used" twin, for (5) and to keep a target from joining two depots.
        from_depots = [number for number in touching if edges[number][0] < depots]
        twins = dict(zip(from_depots, model.variables.add(types="B" * len(from_depots)), strict=True))
        rows += [([number, twin], [1, -2], "L", 0) for number, twin in twins.items()]
        rows += [(list(twins.values()), [1] * len(twins), "L", 1)] if len(twins) > 1 else []
        for number in touching:
            if edges[number][1] == target:
                cover = (first_site + covers[edges[number]]).tolist()
                rows.append(([*cover, twins.get(number, number)], [1] * len(cover) + [-2], "G", 0))
    model.linear_constraints.add(
        [cplex.SparsePair(*row[:2]) for row in rows], [row[2] for row in rows], [row[3] for row in rows]
    )
    model.parameters.threads.set(1)
    model.parameters.mip.tolerances.mipgap.set(1e-6)
    model.parameters.mip.limits.eachcutlimit.set(0)
    model.parameters.mip.cuts.gomory.set(-1)
    separator = _Separator(depots, edges)
    for base in (LazyConstraintCallback, UserCutCallback):
        model.register_callback(_callback(base, separator))
    model.solve()
    cost = model.solution.get_objective_value() if model.solution.is_primal_feasible() else math.inf
    return cost, separator.callback_seconds
