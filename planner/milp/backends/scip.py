"""Branch-and-cut on SCIP, with our cuts in a constraint handler."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT
from pyscipopt.scip import Expr, ExprCons, Term

from pilotage.geometry import Floats
from planner.milp.backends import SolveOutcome, Task
from planner.milp.cuts import Separator
from planner.milp.decoding import solution_of
from planner.milp.initial_constraints import starting_rows
from planner.milp.model import Row

_Result = dict[str, Any]

_SETTINGS = {
    "misc/catchctrlc": False,
    # SCIP cannot see the rows that we have yet to add, so it must not reason from their absence.
    "misc/usesymmetry": 0,
    "constraints/components/maxprerounds": 0,
    "constraints/components/propfreq": -1,
    "presolving/maxrestarts": 0,
    # Nodes are cheap and our cuts are the ones that count, so general cuts and long strong branching only cost time.
    **{f"separating/{name}/freq": -1 for name in ("aggregation", "gomory", "mcf", "rapidlearning", "zerohalf")},
    "separating/maxrounds": 1,
    "separating/maxroundsroot": 10,
    "branching/relpscost/maxreliable": 1,
    "branching/relpscost/initcand": 10,
    "branching/relpscost/inititer": 20,
}


def solve(task: Task) -> SolveOutcome:
    model = task.model
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setPresolve(SCIP_PARAMSETTING.OFF)
    scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    scip.setParams(_SETTINGS | {"randomization/randomseedshift": task.seed % 2**31})
    variables = {
        number: scip.addVar(vtype="C" if number == model.makespan else "B" if upper == 1 else "I", ub=upper, obj=cost)
        for number, (cost, upper) in enumerate(zip(model.cost.tolist(), model.upper.tolist(), strict=True))
        if upper
    }
    for number, variable in variables.items():
        # Who drives at all is decided first. Sites come last, as one can nearly always stand in for another.
        if number < model.first_column:
            scip.chgVarBranchPriority(variable, -1 if number < model.first_trips else 1)
    terms = {number: Term(variable) for number, variable in variables.items()}
    for rows, is_cut in ((starting_rows(model), False), (task.cuts, True)):
        for row in rows:
            numbers, weights = model.expand(row)
            total = Expr(dict(zip(map(terms.__getitem__, numbers.tolist()), weights.tolist(), strict=True)))
            scip.addCons(ExprCons(total, *_sides(row)), removable=is_cut, dynamic=is_cut)

    handler = _Handler(task, variables)
    scip.includeConshdlr(
        handler, "pilotage", "routes and landmarks", sepapriority=100, enfopriority=-10, chckpriority=-9_000_000,
        sepafreq=1, needscons=False,
    )  # fmt: skip
    if task.cutoff < math.inf:
        scip.setObjlimit(task.cutoff)
    scip.setParams({"limits/time": min(task.budget.left_s, 1e9), "limits/totalnodes": task.node_limit or -1})
    scip.optimize()
    if handler.failure:
        raise handler.failure
    handler.report_solution()
    finished = scip.getStatus() in ("optimal", "infeasible")
    if finished:
        task.on_bound(min(task.cutoff, scip.getObjVal() if scip.getNSols() else math.inf))
    else:
        handler.report_bound()
    scip.freeProb()
    return SolveOutcome(finished, handler.route_cut_count)


def _sides(row: Row) -> tuple[float | None, float | None]:
    return row.lower if row.lower > -math.inf else None, row.upper if row.upper < math.inf else None


class _Handler(pyscipopt.Conshdlr):  # type: ignore[misc]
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
            lower, upper = _sides(row)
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
