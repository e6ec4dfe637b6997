"""Branch-and-cut on SCIP, with our cuts in a constraint handler."""

import math

from planner.milp.backends import SolveOutcome, Task
from planner.milp.initial_constraints import starting_rows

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
    # Importing SCIP takes longer than planning a small mission, which seldom needs it.
    import pyscipopt
    from pyscipopt import SCIP_PARAMSETTING
    from pyscipopt.scip import Expr, ExprCons, Term

    from planner.milp.backends.scip_handler import Handler, sides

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
            scip.addCons(ExprCons(total, *sides(row)), removable=is_cut, dynamic=is_cut)

    handler = Handler(task, variables)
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
