"""python-mip with CBC, by iterated constraint generation: solve, add the rows that the answer breaks, solve again.

CBC's callbacks gave wrong answers and aborts in trials with mip 2.0.2, so none is used. It runs in a process of its
own, which is the only way to stop it promptly.
"""

import importlib.util
import math
import subprocess
import sys
from contextlib import closing

import msgspec
import numpy as np

from pilotage.errors import PilotageError
from pilotage.processes import Worker
from planner.budget import Budget
from planner.milp.backends import SolveOutcome, Task, cbc_worker
from planner.milp.backends.cbc_worker import CbcAnswer, CbcRequest
from planner.milp.cuts import Separator
from planner.milp.decoding import solution_of
from planner.milp.initial_constraints import starting_rows

_POLL_S = 0.02
"""How soon a request to stop is noticed."""
_ROUNDS_WHEN_LIMITED = 20
"""A node limit applies to each round afresh, so a short try must limit its rounds too."""


def solve(task: Task) -> SolveOutcome:
    if importlib.util.find_spec("mip") is None:
        raise ModuleNotFoundError("No module named 'mip'", name="mip")
    # CBC prints to standard output whatever it is told.
    with closing(Worker(cbc_worker.__file__, stdout=subprocess.DEVNULL)) as worker:
        return _resolve_until_valid(task, worker)


def _resolve_until_valid(task: Task, worker: Worker) -> SolveOutcome:
    model = task.model
    separator = Separator(model)
    rows = [*starting_rows(model), *task.cuts, *separator.covers.all_rows()]
    request = CbcRequest(
        model.cost.tolist(), model.upper.tolist(), model.makespan, [], task.cutoff, 0, task.node_limit, task.seed
    )
    route_cut_count = 0
    for _ in range(_ROUNDS_WHEN_LIMITED if task.node_limit else sys.maxsize):
        for row in rows:
            variables, weights = model.expand(row)
            request.rows.append((row.lower, row.upper, variables.tolist(), weights.tolist()))
        request.seconds = min(0.9 * task.budget.left_s, 1e9)
        answer = _ask(worker, request, task.budget)
        if answer is None:
            break
        task.on_bound(min(answer.bound, task.cutoff))
        if answer.values is None:
            return SolveOutcome(answer.bound == math.inf, route_cut_count)
        values = np.array(answer.values).round()
        rows = separator.broken_rows(values)
        route_cut_count += sum(bool(row.blocks) for row in rows)
        if not rows:
            task.on_solution(solution_of(model, values))
        if not rows or not answer.proven:
            return SolveOutcome(answer.proven, route_cut_count)
    return SolveOutcome(False, route_cut_count)


def _ask(worker: Worker, request: CbcRequest, budget: Budget) -> CbcAnswer | None:
    try:
        worker.pipe.send_bytes(msgspec.msgpack.encode(request))
        while not worker.pipe.poll(_POLL_S):
            if budget.spent:
                return None
        return msgspec.msgpack.decode(worker.pipe.recv_bytes(), type=CbcAnswer)
    except (EOFError, OSError):
        status = worker.process.wait()
        raise PilotageError(f"CBC stopped unexpectedly (exit status {status}); try --solver scip") from None
