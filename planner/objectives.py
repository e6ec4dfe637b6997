"""Optimises a mission's objective, and keeps apart what is true of the mission from what is true only of its MILP.

A makespan is optimised lexicographically: first the quickest plan, then the cheapest that is as quick.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from planner.budget import Budget
from planner.geometry.legs import Legs
from planner.milp.bounds import is_beyond_the_fleet, makespan_bound_s, quick_bound
from planner.milp.branch_and_cut import Backend
from planner.milp.dominance import without_needless_sites
from planner.milp.relaxation import Relaxation
from planner.milp.tie_break import with_steadier_sites
from planner.problem import Problem
from planner.solution import Incumbent, Solution
from planner.strategy import Strategy

_SHARE_FOR_MAKESPAN = 0.7
"""The rest is for the cheapest plan that is as quick, which starts from a plan in hand."""
_SHARE_FOR_OUTER_BOUND = 0.2
"""Small, because a bound from an easier problem never improves the plan."""
_SHARE_FOR_LEAST_LENGTHS = 0.6
"""Of the outer bound's time, for a pass over the map from each stop. The rest is for its LP."""


class OptimisationResult(NamedTuple):
    solution: Solution | None
    bound: float
    """On the objective of every valid plan."""
    exhausted: bool
    """The model has nothing better to give, even with more time."""


def optimise(
    problem: Problem, legs: Legs, backend: Backend, budget: Budget, seed: int, report: Callable[[float, float], None]
) -> OptimisationResult:
    if is_beyond_the_fleet(problem):
        return OptimisationResult(None, math.inf, True)
    outer_bound = 0.0

    def true_bound() -> float:
        return min(incumbent.cost, max(outer_bound, incumbent.bound if problem.is_exact else 0.0))

    incumbent = Incumbent(problem, lambda cost, _: report(cost, true_bound()))
    strategy = Strategy(problem, legs, backend, incumbent, seed)
    if problem.is_servable and not (problem.is_exact and strategy.uses_model):
        outer_bound = _loosened_bound(problem, budget.share(_SHARE_FOR_OUTER_BOUND))
        incumbent.raise_bound(outer_bound)
    if problem.minimises_time:
        strategy.run(budget.share(_SHARE_FOR_MAKESPAN))
    if not incumbent.solution and not incumbent.is_proven:
        strategy.run(budget)
    solution = incumbent.solution and without_needless_sites(problem, legs, incumbent.solution)
    if solution and problem.minimises_time:
        # Of the plans that are this quick, the cheapest.
        in_time = problem.within(incumbent.cost * (1 + 1e-8) + 1e-9)
        cheapest = Incumbent(in_time)
        cheapest.offer(solution)
        if not budget.spent:
            Strategy(in_time, legs, backend, cheapest, seed).run(budget)
        solution = cheapest.solution
    solution = solution and with_steadier_sites(problem, legs, solution)
    return OptimisationResult(solution, true_bound(), incumbent.is_proven)


def _loosened_bound(problem: Problem, budget: Budget) -> float:
    loose = problem.loosened(budget.share(_SHARE_FOR_LEAST_LENGTHS))
    incumbent = Incumbent(loose)
    incumbent.raise_bound(quick_bound(loose))
    relaxation = Relaxation(loose, Legs(loose, all_free=True))
    while not relaxation.solve(incumbent, budget):
        if not relaxation.widen(budget):
            return math.inf
    return makespan_bound_s(loose, incumbent.bound) if problem.minimises_time else incumbent.bound
