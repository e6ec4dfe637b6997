"""The support graph: the legs that a fractional solution uses."""

from typing import NamedTuple

import numpy as np

from pilotage.geometry import Floats
from planner.milp.model import Model

MIN_VIOLATION = 1e-3
"""Well above the LP solvers' tolerances, so that a row which is already there is not found again."""


class SupportColumn(NamedTuple):
    variable: int
    group: int
    tail: int
    head: int
    leg: int
    is_return: bool
    amount: float


def support_of(model: Model, values: Floats) -> list[SupportColumn]:
    used = np.flatnonzero(values[model.first_column :] > 1e-6)
    columns, variables = model.columns, used + model.first_column
    parts = (columns.group, columns.tail, columns.head, columns.leg, columns.is_return)
    return list(
        map(SupportColumn, variables.tolist(), *(part[used].tolist() for part in parts), values[variables].tolist())
    )
