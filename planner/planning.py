"""From a mission to a checked plan."""

import importlib
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from pilotage.errors import InputError, NoPlanError, PilotageError
from pilotage.mission import Mission
from pilotage.plan import Plan
from planner.assembly import assemble
from planner.budget import Budget
from planner.diagnosis import explain
from planner.problem import Problem
from planner.solution import Solution, Standing
from planner.strategy import Strategy
from planner.validation import plan_faults

DEFAULT_TIME_LIMIT_S = 60.0
SOLVERS = {"scip": "planner.backends.scip", "mip": "planner.backends.cbc"}

_DIAGNOSIS_S = 5.0


class Progress(NamedTuple):
    cost: float
    """Of the best plan so far; infinite until there is one."""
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
    problem = Problem(mission)
    standing = Standing(problem, lambda cost, bound: on_progress(Progress(cost, bound)) if on_progress else None)
    strategy = Strategy(problem, importlib.import_module(SOLVERS[solver]).solve, standing, seed)
    if mission.targets:
        strategy.run(budget)
    else:
        standing.offer(Solution((), ()))

    if standing.bound == math.inf:
        raise NoPlanError(explain(problem, strategy.legs, budget.at_most(_DIAGNOSIS_S)))
    if standing.solution is None:
        raise NoPlanError(
            f"no plan was found in {time.monotonic() - started_s:.1f} s, though one may exist; "
            "allow more time, add sites, or raise max_blind_m"
        )
    plan = assemble(problem, standing.solution, standing)
    if faults := plan_faults(plan):
        raise PilotageError(f"the planner made an invalid plan, which is a bug in Pilotage: {'; '.join(faults[:5])}")
    return replace(plan, solve_s=time.monotonic() - started_s)
