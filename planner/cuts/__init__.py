"""Finds the rows that a trial solution breaks."""

from pilotage.geometry import Floats
from planner.cuts.blossoms import blossom_rows
from planner.cuts.covers import CoverCuts
from planner.cuts.paths import path_rows
from planner.cuts.subtours import group_subtour_rows, subtour_rows
from planner.cuts.support import support_of
from planner.model import Model, Row


class Separator:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.covers = CoverCuts(model)

    def broken_rows(self, values: Floats) -> list[Row]:
        """For whole-numbered values that keep the degree rows: none exactly when they make a valid plan."""
        model = self._model
        support = support_of(model, values)
        return subtour_rows(model, support) + path_rows(model, support, False) + self.covers.violated(values, support)

    def cuts(self, values: Floats) -> list[Row]:
        """For fractional values."""
        model = self._model
        support = support_of(model, values)
        rows = subtour_rows(model, support) + path_rows(model, support, True)
        if model.is_mixed:
            rows += group_subtour_rows(model, values, support)
        return rows + blossom_rows(model, support) + self.covers.violated(values, support)
