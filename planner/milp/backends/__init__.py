"""Solvers for the model. Each module has a `solve` that takes a `Task` and returns an `SolveOutcome`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from planner.budget import Budget
from planner.milp.model import Model, Row
from planner.solution import Solution


@dataclass(frozen=True)
class Task:
    model: Model
    cuts: list[Row]
    """Known to be useful. The solver adds the starting rows, and finds whatever else is needed."""
    cutoff: float
    """Only solutions that cost less are wanted."""
    node_limit: int | None
    budget: Budget
    seed: int
    on_solution: Callable[[Solution], None]
    on_bound: Callable[[float], None]
    """Told what every solution of this model costs at least; infinity if there is none."""


class SolveOutcome(NamedTuple):
    finished: bool
    route_cut_count: int
