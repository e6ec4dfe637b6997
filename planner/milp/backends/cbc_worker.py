"""The process that runs CBC. It answers requests until its pipe closes."""

import math
from contextlib import suppress

import msgspec

from pilotage.processes import pipe_to_parent


class CbcRequest(msgspec.Struct):
    """Minimise over whole numbers from 0 to `upper`."""

    cost: list[float]
    upper: list[float]
    continuous: int | None
    """The one variable that need not be whole."""
    rows: list[tuple[float, float, list[int], list[float]]]
    cutoff: float
    seconds: float
    node_limit: int | None
    seed: int


class CbcAnswer(msgspec.Struct):
    values: list[float] | None
    bound: float
    proven: bool


def _answer(request: CbcRequest) -> CbcAnswer:
    import mip

    model = mip.Model(solver_name=mip.CBC)
    model.verbose, model.threads, model.seed = 0, 1, request.seed % 2**31
    model.max_mip_gap, model.max_mip_gap_abs = 1e-8, 1e-9
    variables = [
        model.add_var(ub=upper, obj=cost, var_type=mip.CONTINUOUS if number == request.continuous else mip.INTEGER)
        for number, (cost, upper) in enumerate(zip(request.cost, request.upper, strict=True))
    ]
    for lower, upper, numbers, weights in request.rows:
        if not numbers and not lower <= 0 <= upper:
            return CbcAnswer(None, math.inf, True)
        total = mip.LinExpr([variables[number] for number in numbers], weights)
        if numbers:
            model.add_constr(
                total == lower if lower == upper else total >= lower if upper == math.inf else total <= upper
            )
    if request.cutoff < math.inf:
        model.cutoff = request.cutoff
    status = model.optimize(max_seconds=request.seconds, max_nodes=request.node_limit or 2**31 - 1)
    statuses = mip.OptimizationStatus
    if status in (statuses.INFEASIBLE, statuses.INT_INFEASIBLE, statuses.CUTOFF):
        return CbcAnswer(None, math.inf, True)
    if status == statuses.OPTIMAL:
        return CbcAnswer([variable.x for variable in variables], model.objective_value, True)
    # An unfinished run's own bound is not relied on: the relaxation and the finished rounds give one.
    return CbcAnswer([variable.x for variable in variables] if status == statuses.FEASIBLE else None, 0.0, False)


def _serve() -> None:
    with pipe_to_parent() as pipe, suppress(EOFError, ConnectionError):
        while True:
            pipe.send_bytes(msgspec.msgpack.encode(_answer(msgspec.msgpack.decode(pipe.recv_bytes(), type=CbcRequest))))


if __name__ == "__main__":
    _serve()
