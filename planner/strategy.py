"""The order in which the relaxation, the search and branch-and-cut get their turns."""

import functools
import math

from planner.budget import Budget
from planner.geometry.legs import Legs
from planner.geometry.reachability import stranded_targets
from planner.milp.bounds import quick_bound
from planner.milp.branch_and_cut import Backend, solve_core
from planner.milp.relaxation import Relaxation
from planner.problem import Problem
from planner.search import Search
from planner.solution import Standing

_SMALL_STOPS = 45
"""Up to here branch-and-cut usually ends before the compiled search would have loaded."""
_PROVABLE_STOPS = 320
_MOST_GROUP_STOPS = 400
"""Each group has its own copy of the legs. Beyond this many stops in all copies, the model is not worth building."""
_QUICK_STOPS = 140
_QUICK_NODES = 200
_PATIENT_NODES = 5000
_LATE_SEARCHES = 3
_MAP_SEARCHES = 3
_MOVES_PER_TARGET = 2500


class Strategy:
    def __init__(self, problem: Problem, legs: Legs, backend: Backend, standing: Standing, seed: int) -> None:
        self._legs = legs
        self._problem, self._backend, self._standing, self._seed = problem, backend, standing, seed
        self.uses_model = len(problem.groups) == 1 or len(problem.groups) * problem.stop_count <= _MOST_GROUP_STOPS
        self._is_small = problem.stop_count <= _SMALL_STOPS and not problem.floor
        self._core_cut_count = 0

    @property
    def route_cut_count(self) -> int:
        return self._relaxation.route_cut_count + self._core_cut_count

    @functools.cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._problem, self._legs)

    @functools.cached_property
    def _search(self) -> Search:
        return Search(self._problem, self._legs, self._standing, self._seed)

    def run(self, budget: Budget) -> None:
        stop_count = self._problem.stop_count
        if not self._problem.is_servable:
            self._standing.raise_bound(math.inf)
            return
        self._standing.raise_bound(quick_bound(self._problem))
        if not self._is_small and not self._standing.solution:
            self._search.construct(budget)
        if self.uses_model:
            self._relax(budget.share(0.2 if self._problem.floor else 0.4))
        elif not self._standing.solution and stranded_targets(self._problem, self._legs, budget.share(0.4)):
            self._standing.raise_bound(math.inf)
        if not self.uses_model or stop_count > _PROVABLE_STOPS:
            self._improve(None, budget)
        elif self._problem.floor:
            self._search_often(budget)
        else:
            self._alternate(budget)
        if self._is_small and not self._standing.solution and not self._standing.settled:
            self._search.construct(budget)

    def _alternate(self, budget: Budget) -> None:
        """Branch-and-cut gets a short try, a longer one and then the rest. Searches between sharpen its cutoff."""
        if self._problem.stop_count <= _QUICK_STOPS:
            self._branch(budget.share(0.2), columns_per_stop=5, node_limit=_QUICK_NODES)
        for searches, node_limit in ((1, _PATIENT_NODES), (_LATE_SEARCHES, None)):
            for _ in range(searches):
                self._improve(_MOVES_PER_TARGET * len(self._problem.targets), budget.share(0.4))
                self._branch(budget.share(0.15), columns_per_stop=0, node_limit=_QUICK_NODES)
            self._relax(budget.share(0.5))
            self._branch(budget.share(0.3 if node_limit else 1), columns_per_stop=24, node_limit=node_limit)

    def _search_often(self, budget: Budget) -> None:
        """On a map nothing can be proven, so branch-and-cut only polishes, or finds what the search cannot."""
        for searches_left in range(_MAP_SEARCHES, 0, -1):
            self._improve(2 * _MOVES_PER_TARGET * len(self._problem.targets), budget.share(0.85 / searches_left))
            self._branch(budget.share(0.15 / searches_left), columns_per_stop=0, node_limit=_QUICK_NODES)
        if not self._standing.solution:
            self._relax(budget)
            self._branch(budget, columns_per_stop=3, node_limit=None)

    def _is_open(self, budget: Budget) -> bool:
        return not self._standing.settled and not budget.spent

    def _relax(self, budget: Budget) -> None:
        while self._is_open(budget) and not self._relaxation.solve(self._standing, budget):
            if stranded_targets(self._problem, self._legs, budget) or not self._relaxation.widen(budget):
                self._standing.raise_bound(math.inf)

    def _improve(self, moves: int | None, budget: Budget) -> None:
        if self._is_open(budget):
            self._search.improve(moves, budget, can_skimp=self._is_small)

    def _branch(self, budget: Budget, *, columns_per_stop: int, node_limit: int | None) -> None:
        """Solve ever larger cores until one of them holds every leg that could matter."""
        most_columns = columns_per_stop * self._problem.stop_count * len(self._problem.groups)
        while self._is_open(budget) and self._relaxation.prices:
            outcome = solve_core(
                self._relaxation, self._standing, self._backend, budget,
                most_columns=most_columns, node_limit=node_limit, seed=self._seed,
            )  # fmt: skip
            self._core_cut_count += outcome.route_cut_count
            if not outcome.finished or not most_columns:
                break
            most_columns *= 4
