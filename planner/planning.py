"""From a mission to a checked plan."""

import importlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from pilotage.errors import InputError, NoPlanError, PilotageError
from pilotage.mission import Mission, with_floor
from pilotage.plan import Plan
from planner.accuracy.placement import Placement
from planner.accuracy.prediction import with_predicted_error
from planner.arrays import Ints
from planner.assembly import assemble
from planner.budget import Budget
from planner.geometry.legs import Legs
from planner.infeasibility import explain
from planner.objectives import OptimisationResult, optimise
from planner.problem import Problem
from planner.solution import Solution
from planner.validation import plan_faults

DEFAULT_TIME_LIMIT_S = 60.0
SOLVERS = {"scip": "planner.milp.backends.scip", "mip": "planner.milp.backends.cbc"}

_DIAGNOSIS_S = 5.0
"""For explaining why there is no plan, which nobody wants to wait long for."""
_PREDICTION_S_PER_TARGET = 0.0005
_PREDICTION_S_FOR_MAP = 0.3
"""These two are kept back from the time limit, for predicting the error of the finished plan."""
_SHARE_FOR_ROUTES = 0.6
"""With `max_error_m`; the rest is for the landmarks that it takes."""
_GRACE_S = 3.0
"""For meeting `max_error_m` after a request to stop, since there is no plan to keep until it is met."""


class Progress(NamedTuple):
    cost: float
    """The objective of the best plan so far, in seconds for a makespan; infinite until there is one."""
    lower_bound: float


def plan_mission(
    mission: Mission,
    *,
    time_limit_s: float | None = None,
    solver: str = "scip",
    seed: int = 0,
    on_progress: Callable[[Progress], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> Plan:
    """Choose routes and landmarks together.

    Returns the best plan found within the time limit (60 s if None; `math.inf` for none), or as soon as `should_stop`
    returns true. Raises NoPlanError, which names the targets at fault, if there is none.
    """
    started_s = time.monotonic()
    time_limit_s = DEFAULT_TIME_LIMIT_S if time_limit_s is None else time_limit_s
    if not time_limit_s > 0:
        raise InputError(f"the time limit must be above 0 seconds, not {time_limit_s}")
    if solver not in SOLVERS:
        raise InputError(f"unknown solver '{solver}'; choose from {', '.join(SOLVERS)}")
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, not {seed}")
    prediction_s = _PREDICTION_S_PER_TARGET * len(mission.targets) + _PREDICTION_S_FOR_MAP * bool(mission.map)
    working_s = time_limit_s - min(prediction_s, time_limit_s / 4)
    budget, clock = Budget(working_s, should_stop or (lambda: False)), Budget(working_s)
    limit_m = mission.localization.max_error_m
    problem = _problem_of(mission, budget)
    legs = Legs(problem)
    backend = importlib.import_module(SOLVERS[solver]).solve
    report = on_progress or (lambda progress: None)
    result = OptimisationResult(Solution((), ()), 0.0, True)
    if mission.targets:
        for_routes = budget.share(_SHARE_FOR_ROUTES) if limit_m else budget
        result = optimise(problem, legs, backend, for_routes, seed, lambda cost, bound: report(Progress(cost, bound)))
    if result.solution is None:
        if result.exhausted:
            raise NoPlanError(explain(problem, legs, budget.at_most(_DIAGNOSIS_S)))
        raise NoPlanError(
            f"no plan was found in {time.monotonic() - started_s:.1f} s, though one may exist; "
            "allow more time, add sites, or raise max_blind_m"
        )
    plan = with_predicted_error(assemble(problem, result.solution, result.bound))
    if limit_m and plan.predicted_error_m and plan.predicted_error_m > limit_m:
        placement = Placement(plan, limit_m, _windows_driven(problem, legs, result.solution))
        grace = clock.at_most(_GRACE_S)
        placement.meet_limit(Budget(clock.left_s, lambda: budget.spent and grace.spent))
        placement.drop_needless(budget)
        plan = _with_sites(problem, result.solution, plan, placement.sites)
        report(Progress(plan.makespan_s if problem.minimises_time else plan.cost.total, plan.lower_bound))
    if faults := plan_faults(plan):
        raise PilotageError(f"the planner made an invalid plan, which is a bug in Pilotage: {'; '.join(faults[:5])}")
    return replace(plan, solve_s=time.monotonic() - started_s)


def _windows_driven(problem: Problem, legs: Legs, solution: Solution) -> list[Ints]:
    driven = (legs.index[problem.camera_of_robot[trip.robot]][ends] for trip in solution.trips for ends in trip.legs)
    return [legs.window_sites[window] for window in {window for leg in driven for window in legs.windows[leg]}]


def _with_sites(problem: Problem, solution: Solution, plan: Plan, sites: tuple[int, ...]) -> Plan:
    """The bound holds, since a further rule makes no plan cheaper. But a dearer plan is not proven the best."""
    changed = with_predicted_error(assemble(problem, Solution(solution.trips, sites), plan.lower_bound))
    return replace(changed, status="feasible") if changed.cost.landmarks > plan.cost.landmarks else changed


def _problem_of(mission: Mission, budget: Budget) -> Problem:
    mission = with_floor(mission, Path())
    rules = mission.localization
    if (rules.landmarks_in_view or rules.max_error_m) and mission.targets and not mission.sites:
        from planner.geometry.candidate_sites import with_proposed_sites  # It imports SciPy, which is slow.

        in_view = replace(rules, landmarks_in_view=rules.landmarks_in_view or 2)
        mission = replace(mission, sites=with_proposed_sites(replace(mission, localization=in_view)).sites)
    try:
        return Problem(mission, budget)
    except TimeoutError:
        raise NoPlanError(
            "planning stopped while it was still finding the paths across the map; allow more time"
        ) from None
