"""The order in which the LP relaxation, the annealer and branch-and-cut get their turns.

The sizes and shares here are tuning choices, to be judged with `benchmarks.planner`. They decide how soon a good plan
or a proof comes, never whether a plan or a bound is true. Each share is of the time that is left when its stage starts.
"""

import functools
import math

from planner.budget import Budget
from planner.geometry.legs import Legs
from planner.geometry.reachability import unservable_targets
from planner.milp.bounds import quick_bound
from planner.milp.branch_and_cut import Backend, solve_core
from planner.milp.relaxation import Relaxation
from planner.milp.tree import grow_tree
from planner.problem import Problem
from planner.search import USUAL_HEAT, Annealer
from planner.solution import Incumbent

_SMALL_STOPS = 45
"""Up to here branch-and-cut usually ends before the compiled search would have loaded."""
_PROVABLE_STOPS = 320
"""A little above the largest benchmark that is proven (280 stops). Beyond it the time goes to annealing."""
_MOST_GROUP_STOPS = 400
"""Each group has its own copy of the legs. Beyond this many stops in all copies, the model is not worth building."""
_QUICK_STOPS = 140
"""Up to here branch-and-cut is tried before any annealing."""
_QUICK_NODES = 200
"""Enough to finish an easy branch-and-bound tree, and little lost on a hard one."""
_PATIENT_NODES = 5000
"""For the second try, which has the annealer's cutoff."""
_SMALL_TREE_NODES = 40
"""For our own tree, which ends most small missions sooner than a solver is set up."""
_LARGE_TREE_NODES = 600
_LATE_SEARCHES = 3
_MAP_SEARCHES = 3
"""Annealing restarts from the incumbent this often, since its result varies from run to run."""
_MOVES_PER_TARGET = 2500
"""Counting moves, and not seconds, makes a search repeatable. A map gets twice this, having no proof to save for."""
_RESTARTS = 10
_RESTART_MOVES_PER_TARGET = 400
_RESTART_HEAT = 2.0, 0.1
"""Hot enough to forget the incumbent's trips."""
_FINISHING_HEAT = 0.3, 0.015
"""Cool enough to keep them."""

_SHARE_FOR_ROOT_LP = 0.4
_SHARE_FOR_ROOT_LP_ON_MAP = 0.2
"""Less, because there its bound is not true of the mission."""
_SHARE_FOR_REACHABILITY = 0.4
"""Takes the LP's place in showing that there is no plan, when the model is too large to build."""
_SHARE_FOR_FIRST_BRANCHING = 0.2
_SHARE_FOR_ANNEALING = 0.4
_SHARE_FOR_RESTARTS = 0.55
_SHARE_FOR_POLISHING = 0.15
"""Branch-and-cut on the incumbent's legs and those of no reduced cost, after each annealing."""
_SHARE_FOR_FINISHING_LP = 0.5
_SHARE_FOR_PATIENT_BRANCHING = 0.3

# How many columns for each stop the first core has. `_branch` grows it until it holds all that could matter.
_POLISHING_CORE = 0
_MAP_CORE = 3
"""Small, because surveying a leg on a map is slow."""
_QUICK_CORE = 5
_PROVING_CORE = 24
_CORE_GROWTH = 4


class Strategy:
    def __init__(self, problem: Problem, legs: Legs, backend: Backend, incumbent: Incumbent, seed: int) -> None:
        self._legs = legs
        self._problem, self._backend, self._incumbent, self._seed = problem, backend, incumbent, seed
        self.uses_model = len(problem.groups) == 1 or len(problem.groups) * problem.stop_count <= _MOST_GROUP_STOPS
        self._is_slow_to_survey = bool(problem.floor and problem.in_view)
        self._is_small = problem.stop_count <= _SMALL_STOPS and not self._is_slow_to_survey
        self._core_cut_count = 0

    @property
    def route_cut_count(self) -> int:
        return self._relaxation.route_cut_count + self._core_cut_count

    @functools.cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._problem, self._legs)

    @functools.cached_property
    def _annealer(self) -> Annealer:
        return Annealer(self._problem, self._legs, self._incumbent, self._seed)

    def run(self, budget: Budget) -> None:
        stop_count = self._problem.stop_count
        if not self._problem.is_servable:
            self._incumbent.raise_bound(math.inf)
            return
        self._incumbent.raise_bound(quick_bound(self._problem))
        if not self._is_small and not self._incumbent.solution:
            self._annealer.construct(budget)
        if self.uses_model:
            self._relax(budget.share(_SHARE_FOR_ROOT_LP_ON_MAP if self._is_slow_to_survey else _SHARE_FOR_ROOT_LP))
        elif not self._incumbent.solution and unservable_targets(
            self._problem, self._legs, budget.share(_SHARE_FOR_REACHABILITY)
        ):
            self._incumbent.raise_bound(math.inf)
        if not self.uses_model or stop_count > _PROVABLE_STOPS:
            self._improve(None, budget)
        elif self._is_slow_to_survey:
            self._search_often(budget)
        else:
            self._alternate(budget)
        if self._is_small and not self._incumbent.solution and not self._incumbent.is_proven:
            self._annealer.construct(budget)

    def _alternate(self, budget: Budget) -> None:
        """Branch-and-cut gets a short try, a longer one and then the rest. Searches between sharpen its cutoff."""
        if self._is_small or (self._problem.robot_count > 1 and not self._problem.in_view):
            self._grow_tree(budget.share(_SHARE_FOR_FIRST_BRANCHING), _SMALL_TREE_NODES)
        if self._problem.stop_count <= _QUICK_STOPS:
            self._branch(
                budget.share(_SHARE_FOR_FIRST_BRANCHING), columns_per_stop=_QUICK_CORE, node_limit=_QUICK_NODES
            )
        elif self._problem.robot_count > 1 and not self._relaxation.model.is_mixed:
            self._settle_depots(budget)
        for searches, node_limit in ((1, _PATIENT_NODES), (_LATE_SEARCHES, None)):
            for _ in range(searches):
                self._improve(_MOVES_PER_TARGET * len(self._problem.targets), budget.share(_SHARE_FOR_ANNEALING))
                self._branch(
                    budget.share(_SHARE_FOR_POLISHING), columns_per_stop=_POLISHING_CORE, node_limit=_QUICK_NODES
                )
            self._relax(budget.share(_SHARE_FOR_FINISHING_LP))
            share = _SHARE_FOR_PATIENT_BRANCHING if node_limit else 1
            self._branch(budget.share(share), columns_per_stop=_PROVING_CORE, node_limit=node_limit)

    def _settle_depots(self, budget: Budget) -> None:
        """With many targets, which depots' trips take them in decides most of the gap, on both sides.

        One search settles that early and by chance, so there are many short ones. Then the tree branches on it.
        """
        moves, searching = _RESTART_MOVES_PER_TARGET * len(self._problem.targets), budget.share(_SHARE_FOR_RESTARTS)
        for _ in range(_RESTARTS):
            self._improve(moves, searching, _RESTART_HEAT)
        self._improve(2 * moves, budget.share(_SHARE_FOR_ANNEALING), _FINISHING_HEAT)
        self._branch(budget.share(_SHARE_FOR_POLISHING), columns_per_stop=_POLISHING_CORE, node_limit=_QUICK_NODES)
        self._relax(budget)
        self._grow_tree(budget, _LARGE_TREE_NODES)

    def _search_often(self, budget: Budget) -> None:
        """On a map nothing can be proven, so branch-and-cut only polishes, or finds what the search cannot."""
        for searches_left in range(_MAP_SEARCHES, 0, -1):
            moves = 2 * _MOVES_PER_TARGET * len(self._problem.targets)
            self._improve(moves, budget.share((1 - _SHARE_FOR_POLISHING) / searches_left))
            polishing = budget.share(_SHARE_FOR_POLISHING / searches_left)
            self._branch(polishing, columns_per_stop=_POLISHING_CORE, node_limit=_QUICK_NODES)
        if not self._incumbent.solution:
            self._relax(budget)
            self._branch(budget, columns_per_stop=_MAP_CORE, node_limit=None)

    def _is_open(self, budget: Budget) -> bool:
        return not self._incumbent.is_proven and not budget.spent

    def _relax(self, budget: Budget) -> None:
        while self._is_open(budget) and not self._relaxation.solve(self._incumbent, budget):
            if unservable_targets(self._problem, self._legs, budget) or not self._relaxation.widen(budget):
                self._incumbent.raise_bound(math.inf)

    def _grow_tree(self, budget: Budget, node_limit: int) -> None:
        """A mixed model needs too many nodes for it."""
        if self._is_open(budget) and not self._relaxation.model.is_mixed:
            grow_tree(self._relaxation, self._incumbent, budget, node_limit)

    def _improve(self, moves: int | None, budget: Budget, heat: tuple[float, float] = USUAL_HEAT) -> None:
        if self._is_open(budget):
            self._annealer.improve(moves, budget, heat=heat, can_skimp=self._is_small)

    def _branch(self, budget: Budget, *, columns_per_stop: int, node_limit: int | None) -> None:
        """Solve ever larger cores until one of them holds every leg that could matter."""
        most_columns = columns_per_stop * self._problem.stop_count * len(self._problem.groups)
        while self._is_open(budget) and self._relaxation.duals:
            outcome = solve_core(
                self._relaxation, self._incumbent, self._backend, budget,
                most_columns=most_columns, node_limit=node_limit, seed=self._seed,
            )  # fmt: skip
            self._core_cut_count += outcome.route_cut_count
            if not outcome.finished or not most_columns:
                break
            most_columns *= _CORE_GROWTH
