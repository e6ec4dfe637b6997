"""Pursues a mission's objective, and keeps apart what is true of the mission from what is true only of its model."""

import math
from collections.abc import Callable
from typing import NamedTuple

from planner.budget import Budget
from planner.geometry.legs import Legs
from planner.milp.bounds import is_beyond_the_fleet, makespan_bound_s, quick_bound
from planner.milp.branch_and_cut import Backend
from planner.milp.dominance import without_needless_sites
from planner.milp.relaxation import Relaxation
from planner.problem import Problem
from planner.solution import Solution, Standing
from planner.strategy import Strategy

_SHARE_FOR_MAKESPAN = 0.7
_SHARE_FOR_OUTER_BOUND = 0.2


class Result(NamedTuple):
    solution: Solution | None
    bound: float
    """On the objective of every valid plan."""
    exhausted: bool
    """The model has nothing better to give, even with more time."""


def pursue(
    problem: Problem, legs: Legs, backend: Backend, budget: Budget, seed: int, report: Callable[[float, float], None]
) -> Result:
    if is_beyond_the_fleet(problem):
        return Result(None, math.inf, True)
    outer_bound = 0.0

    def true_bound() -> float:
        return min(standing.cost, max(outer_bound, standing.bound if problem.is_exact else 0.0))

    standing = Standing(problem, lambda cost, _: report(cost, true_bound()))
    strategy = Strategy(problem, legs, backend, standing, seed)
    if problem.is_servable and not (problem.is_exact and strategy.uses_model):
        outer_bound = _loosened_bound(problem, budget.share(_SHARE_FOR_OUTER_BOUND))
        standing.raise_bound(outer_bound)
    if problem.minimises_time:
        strategy.run(budget.share(_SHARE_FOR_MAKESPAN))
    if not standing.solution and not standing.settled:
        strategy.run(budget)
    solution = standing.solution and without_needless_sites(problem, legs, standing.solution)
    if solution and problem.minimises_time:
        # Of the plans that are this quick, the cheapest.
        in_time = problem.within(standing.cost * (1 + 1e-8) + 1e-9)
        cheapest = Standing(in_time)
        cheapest.offer(solution)
        if not budget.spent:
            Strategy(in_time, legs, backend, cheapest, seed).run(budget)
        solution = cheapest.solution
    return Result(solution, true_bound(), standing.settled)


def _loosened_bound(problem: Problem, budget: Budget) -> float:
    loose = problem.loosened(budget.share(0.6))
    standing = Standing(loose)
    standing.raise_bound(quick_bound(loose))
    relaxation = Relaxation(loose, Legs(loose, all_free=True))
    while not relaxation.solve(standing, budget):
        if not relaxation.widen(budget):
            return math.inf
    return makespan_bound_s(loose, standing.bound) if problem.minimises_time else standing.bound
