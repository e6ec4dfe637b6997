"""The legs that a fractional solution uses."""

from typing import NamedTuple

import numpy as np

from pilotage.geometry import Floats
from planner.milp.model import Model

MIN_VIOLATION = 1e-3


class Driven(NamedTuple):
    variable: int
    group: int
    tail: int
    head: int
    leg: int
    is_return: bool
    amount: float


def support_of(model: Model, values: Floats) -> list[Driven]:
    used = np.flatnonzero(values[model.first_column :] > 1e-6)
    columns, variables = model.columns, used + model.first_column
    parts = (columns.group, columns.tail, columns.head, columns.leg, columns.is_return)
    return list(map(Driven, variables.tolist(), *(part[used].tolist() for part in parts), values[variables].tolist()))
