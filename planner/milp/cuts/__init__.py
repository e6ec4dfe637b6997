"""Separation: finds the rows that an LP or integer solution breaks. A new family of cuts is called from here."""

import functools

from pilotage.geometry import Floats
from planner.milp.cuts.blossoms import blossom_rows
from planner.milp.cuts.covers import CoverCuts
from planner.milp.cuts.paths import path_rows
from planner.milp.cuts.stars import StarCuts
from planner.milp.cuts.subtours import group_subtour_rows, subtour_rows
from planner.milp.cuts.support import support_of
from planner.milp.cuts.trip_lengths import long_trip_rows
from planner.milp.model import Model, Row

_MOST_STOPS_WITH_COVERS = 400
"""Beyond this, cover rows slow the relaxation so much that its bound ends lower. The rows at targets remain."""
_DEEPEST_STARS = 6
"""In the branch-and-bound tree. A cut found deeper down helps too few nodes to repay the search."""
_LANDMARK_SHARE_FOR_STARS = 0.1
"""Stars are slow to find, and gain little while landmarks are a small part of the cost."""


class Separator:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.covers = CoverCuts(model)

    @functools.cached_property
    def _stars(self) -> StarCuts:
        return StarCuts(self._model)

    def broken_rows(self, values: Floats) -> list[Row]:
        """For whole-numbered values that keep the degree rows: none exactly when they make a valid plan."""
        model = self._model
        support = support_of(model, values)
        rows = subtour_rows(model, support, is_fractional=False) + path_rows(model, support, thorough=False)
        if model.problem.revisits:
            # A robot's loop may touch another robot's route without being joined to its own depot.
            rows += group_subtour_rows(model, values, support)
        return (rows or long_trip_rows(model, values, support)) + self.covers.violated(values, support)

    def cuts(self, values: Floats, depth: int = 0) -> list[Row]:
        """For fractional values. The families that are slow to find are tried only near the top of the tree."""
        model = self._model
        support = support_of(model, values)
        rows = subtour_rows(model, support, is_fractional=True) + path_rows(model, support, thorough=not depth)
        if model.is_mixed:
            rows += group_subtour_rows(model, values, support)
        rows += blossom_rows(model, support)
        if model.problem.stop_count > _MOST_STOPS_WITH_COVERS:
            return rows
        sites = slice(model.first_trips)
        landmarks_matter = model.cost[sites] @ values[sites] > _LANDMARK_SHARE_FOR_STARS * (model.cost @ values)
        if depth <= _DEEPEST_STARS and landmarks_matter and not (model.problem.revisits or model.problem.floor):
            rows += self._stars.violated(values, support)
        return rows + self.covers.violated(values, support)
