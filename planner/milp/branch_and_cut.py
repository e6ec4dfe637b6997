"""Branch-and-cut on the core: the legs that reduced-cost fixing leaves as possible parts of a better plan."""

import math
from collections.abc import Callable

import numpy as np

from planner.budget import Budget
from planner.milp.backends import SolveOutcome, Task
from planner.milp.dominance import useful_sites
from planner.milp.relaxation import Relaxation
from planner.solution import Incumbent

Backend = Callable[[Task], SolveOutcome]


def solve_core(
    relaxation: Relaxation,
    incumbent: Incumbent,
    backend: Backend,
    budget: Budget,
    *,
    most_columns: int,
    node_limit: int | None,
    seed: int,
) -> SolveOutcome:
    """Solve the model on its cheapest columns by reduced cost, and those of the best plan so far.

    A plan that uses a column left out costs at least the relaxation's bound plus that column's reduced cost, so the
    lesser of that and the solver's own bound is true of every plan.
    """
    duals, model = relaxation.duals, relaxation.model
    assert duals is not None
    gap = incumbent.cutoff - duals.bound
    reduced = relaxation.reduced_costs(duals)
    absent = [costs[pairs] for costs, pairs in zip(duals.absent_reduced_costs, relaxation.absent, strict=True)]
    everything = np.concatenate([reduced[model.first_column :], *absent])
    dearest = np.partition(everything, most_columns)[most_columns] if len(everything) > most_columns else math.inf
    threshold = min(gap, max(float(dearest), 1e-6))
    in_best = np.zeros((model.problem.stop_count,) * 2, bool)
    for trip in incumbent.solution.trips if incumbent.solution else ():
        in_best[tuple(np.array(trip.legs).T)] = True
    in_best |= in_best.T
    relaxation.admit([in_best | (costs < threshold) for costs in duals.absent_reduced_costs], budget)
    if budget.spent:
        return SolveOutcome(False, 0)

    if len(reduced) < len(model.cost):
        reduced = relaxation.reduced_costs(duals)
    keep, columns = reduced < gap, model.columns
    keep[model.first_column :] &= (reduced[model.first_column :] < threshold) | in_best[columns.tail, columns.head]
    keep[: model.first_trips] &= useful_sites(model.problem, model.legs, columns.leg[keep[model.first_column :]])
    if model.makespan is not None:
        keep[model.makespan] = True
    core, cuts = model.restricted(keep, [row for row in duals.rows if row.is_cut])
    left_out_bound = duals.bound + threshold

    def on_bound(bound: float) -> None:
        incumbent.raise_bound(min(bound, left_out_bound))

    return backend(Task(core, cuts, incumbent.cutoff, node_limit, budget, seed, incumbent.offer, on_bound))
