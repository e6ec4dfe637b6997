"""Branch-and-cut on the legs that could still be part of a better plan."""

import math
from collections.abc import Callable

import numpy as np

from planner.budget import Budget
from planner.milp.backends import Outcome, Task
from planner.milp.dominance import useful_sites
from planner.milp.relaxation import Relaxation
from planner.solution import Standing

Backend = Callable[[Task], Outcome]


def solve_core(
    relaxation: Relaxation,
    standing: Standing,
    backend: Backend,
    budget: Budget,
    *,
    most_columns: int,
    node_limit: int | None,
    seed: int,
) -> Outcome:
    """Solve the model on its cheapest columns by reduced cost, and those of the best plan so far.

    A plan that uses a column left out costs at least the relaxation's bound plus that column's reduced cost, so the
    lesser of that and the solver's own bound is true of every plan.
    """
    prices, model = relaxation.prices, relaxation.model
    assert prices is not None
    gap = standing.cutoff - prices.bound
    known = relaxation.reduced_costs(prices)[model.first_column :]
    absent = [reduced[pairs] for reduced, pairs in zip(prices.of_absent_pairs, relaxation.absent, strict=True)]
    everything = np.concatenate([known, *absent])
    dearest = np.partition(everything, most_columns)[most_columns] if len(everything) > most_columns else math.inf
    threshold = min(gap, max(float(dearest), 1e-6))
    in_best = np.zeros((model.problem.stop_count,) * 2, bool)
    for trip in standing.solution.trips if standing.solution else ():
        in_best[tuple(np.array(trip.legs).T)] = True
    in_best |= in_best.T
    relaxation.admit([in_best | (reduced < threshold) for reduced in prices.of_absent_pairs], budget)
    if budget.spent:
        return Outcome(False, 0)

    reduced = relaxation.reduced_costs(prices)
    keep, columns = reduced < gap, model.columns
    keep[model.first_column :] &= (reduced[model.first_column :] < threshold) | in_best[columns.tail, columns.head]
    keep[: model.first_trips] &= useful_sites(model.problem, model.legs, columns.leg[keep[model.first_column :]])
    if model.makespan is not None:
        keep[model.makespan] = True
    core, cuts = model.restricted(keep, [row for row in prices.rows if row.is_cut])
    left_out_bound = prices.bound + threshold

    def on_bound(bound: float) -> None:
        standing.raise_bound(min(bound, left_out_bound))

    return backend(Task(core, cuts, standing.cutoff, node_limit, budget, seed, standing.offer, on_bound))
