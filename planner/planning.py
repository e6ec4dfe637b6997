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
from planner.assembly import assemble
from planner.budget import Budget
from planner.diagnosis import explain
from planner.legs import Legs
from planner.objectives import Result, pursue
from planner.problem import Problem
from planner.solution import Solution
from planner.validation import plan_faults

DEFAULT_TIME_LIMIT_S = 60.0
SOLVERS = {"scip": "planner.backends.scip", "mip": "planner.backends.cbc"}

_DIAGNOSIS_S = 5.0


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
    budget = Budget(time_limit_s, should_stop or (lambda: False))
    problem = _problem_of(mission, budget)
    legs = Legs(problem)
    backend = importlib.import_module(SOLVERS[solver]).solve
    report = on_progress or (lambda progress: None)
    result = Result(Solution((), ()), 0.0, True)
    if mission.targets:
        result = pursue(problem, legs, backend, budget, seed, lambda cost, bound: report(Progress(cost, bound)))
    if result.solution is None:
        if result.exhausted:
            raise NoPlanError(explain(problem, legs, budget.at_most(_DIAGNOSIS_S)))
        raise NoPlanError(
            f"no plan was found in {time.monotonic() - started_s:.1f} s, though one may exist; "
            "allow more time, add sites, or raise max_blind_m"
        )
    plan = assemble(problem, result.solution, result.bound)
    if faults := plan_faults(plan):
        raise PilotageError(f"the planner made an invalid plan, which is a bug in Pilotage: {'; '.join(faults[:5])}")
    return replace(plan, solve_s=time.monotonic() - started_s)


def _problem_of(mission: Mission, budget: Budget) -> Problem:
    if mission.localization.max_error_m is not None:
        raise InputError("the planner cannot honour 'max_error_m' yet; remove it from the mission")
    mission = with_floor(mission, Path())
    if mission.localization.landmarks_in_view and mission.targets and not mission.sites:
        from planner.sites import with_proposed_sites  # It imports SciPy, which is slow.

        mission = with_proposed_sites(mission)
    try:
        return Problem(mission, budget)
    except TimeoutError:
        raise NoPlanError(
            "planning stopped while it was still finding the ways across the map; allow more time"
        ) from None
