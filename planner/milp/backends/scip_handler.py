"""Our rows inside SCIP: a constraint handler that checks its solutions and cuts off its relaxations."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_RESULT

from pilotage.geometry import Floats
from planner.milp.backends import Task
from planner.milp.cuts import Separator
from planner.milp.decoding import solution_of
from planner.milp.model import Row

_Result = dict[str, Any]


def sides(row: Row) -> tuple[float | None, float | None]:
    return row.lower if row.lower > -math.inf else None, row.upper if row.upper < math.inf else None


class Handler(pyscipopt.Conshdlr):  # type: ignore[misc]
    def __init__(self, task: Task, variables: dict[int, Any]) -> None:
        self.failure: BaseException | None = None
        self.route_cut_count = 0
        self._task = task
        self._separator = Separator(task.model)
        self._originals = variables
        self._numbers = np.array(list(variables), np.int64)
        self._variables: dict[int, Any] = {}
        self._solutions_reported = 0

    def conslock(self, constraint: None, locktype: int, nlockspos: int, nlocksneg: int) -> None:
        if not self._variables:
            self._variables = {n: self.model.getTransformedVar(variable) for n, variable in self._originals.items()}
        for variable in self._variables.values():
            self.model.addVarLocksType(variable, locktype, nlockspos + nlocksneg, nlockspos + nlocksneg)

    def conscheck(self, constraints: list[Any], solution: Any, *flags: bool) -> _Result:
        return self._guarded(lambda: self._verdict(solution), SCIP_RESULT.INFEASIBLE)

    def consenfops(self, *arguments: Any) -> _Result:
        return self._guarded(lambda: self._verdict(None), SCIP_RESULT.INFEASIBLE)

    def consenfolp(self, *arguments: Any) -> _Result:
        def enforce() -> int:
            return self._add(self._separator.broken_rows(self._lp_values().round()), force=True) or SCIP_RESULT.FEASIBLE

        return self._guarded(enforce, SCIP_RESULT.INFEASIBLE)

    def conssepalp(self, *arguments: Any) -> _Result:
        def separate() -> int:
            self.report_solution()
            self.report_bound()
            cuts = self._separator.cuts(self._lp_values(), self.model.getDepth())
            return self._add(cuts, force=False) or SCIP_RESULT.DIDNOTFIND

        return self._guarded(separate, SCIP_RESULT.DIDNOTRUN)

    def report_solution(self) -> None:
        if self.model.getNBestSolsFound() > self._solutions_reported:
            self._solutions_reported = self.model.getNBestSolsFound()
            self._task.on_solution(solution_of(self._task.model, self._values_of(self.model.getBestSol())))

    def report_bound(self) -> None:
        self._task.on_bound(min(self._task.cutoff, self.model.getDualbound()))

    def _guarded(self, step: Callable[[], int], fallback: int) -> _Result:
        """An exception cannot pass through SCIP, so it is kept until SCIP has stopped."""
        try:
            result = step()
        except BaseException as error:
            self.failure, result = error, fallback
        if self.failure or self._task.budget.spent:
            self.model.interruptSolve()
        return {"result": result}

    def _verdict(self, solution: Any) -> int:
        broken = self._separator.broken_rows(self._values_of(solution))
        return int(SCIP_RESULT.INFEASIBLE if broken else SCIP_RESULT.FEASIBLE)

    def _values_of(self, solution: Any) -> Floats:
        return self._spread([self.model.getSolVal(solution, v) for v in self._originals.values()]).round()

    def _lp_values(self) -> Floats:
        return self._spread([variable.getLPSol() for variable in self._variables.values()])

    def _spread(self, free_values: list[float]) -> Floats:
        values = np.zeros(len(self._task.model.cost))
        values[self._numbers] = free_values
        return values

    def _add(self, rows: list[Row], force: bool) -> int | None:
        scip, variables = self.model, self._variables
        for row in rows:
            lower, upper = sides(row)
            cut = scip.createEmptyRowUnspec(lhs=lower, rhs=upper, local=False, removable=True)
            scip.cacheRowExtensions(cut)
            numbers, weights = self._task.model.expand(row)
            for number, weight in zip(numbers.tolist(), weights.tolist(), strict=True):
                scip.addVarToRow(cut, variables[number], weight)
            scip.flushRowExtensions(cut)
            infeasible = scip.addCut(cut, forcecut=force)
            if not infeasible:
                scip.addPoolCut(cut)
            scip.releaseRow(cut)
            self.route_cut_count += bool(row.blocks)
            if infeasible:
                return int(SCIP_RESULT.CUTOFF)
        return int(SCIP_RESULT.SEPARATED) if rows else None
