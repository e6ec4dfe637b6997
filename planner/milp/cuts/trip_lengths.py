"""Infeasible-path (no-good) cuts, for trips that are longer than their robot's limit."""

import math

import numpy as np

from pilotage.geometry import Floats
from planner.milp.cuts.support import SupportColumn
from planner.milp.decoding import solution_of
from planner.milp.model import Model, Row


def long_trip_rows(model: Model, values: Floats, support: list[SupportColumn]) -> list[Row]:
    """Not all the legs of such a trip are driven. The values must be whole, and make proper routes."""
    problem, rows = model.problem, []
    for trip in solution_of(model, values).trips if np.isfinite(problem.max_trip_m).any() else ():
        if trip.is_too_long(problem):
            number, group = next((n, g) for n, g in enumerate(problem.groups) if trip.robot in g.robots)
            legs = set(trip.legs) if group.directed else {(min(leg), max(leg)) for leg in trip.legs}
            variables = [c.variable for c in support if c.group == number and (c.tail, c.head) in legs]
            rows.append(Row(-math.inf, len(variables) - 1, (), np.array(variables), np.ones(len(variables))))
    return rows
