"""Localization rows, the paper's (5): "at least k of these sites if that leg is driven". Also clearance rows."""

import math
from collections.abc import Iterator

import numpy as np

from pilotage.geometry import Floats
from planner.arrays import Ints
from planner.geometry.coverage import members_of
from planner.milp.cuts.support import MIN_VIOLATION, SupportColumn
from planner.milp.model import Model, Row


class CoverCuts:
    """Separates these rows for one set of columns."""

    def __init__(self, model: Model) -> None:
        self._model = model
        columns = model.columns
        self._leg_of = dict(enumerate(columns.leg.tolist(), model.first_column))
        # Without revisits at most one of a leg's columns is driven, so they share rows. The first represents all.
        first_of_leg: dict[int, int] = {}
        self._representative: dict[int, int] = {}
        self._columns_of: dict[int, list[int]] = {}
        for variable, leg in self._leg_of.items():
            representative = variable if model.problem.revisits else first_of_leg.setdefault(leg, variable)
            self._representative[variable] = representative
            self._columns_of.setdefault(representative, []).append(variable)

    def all_rows(self) -> Iterator[Row]:
        """Enough for a solver that cannot ask for more as it goes."""
        legs = self._model.legs
        for representative in self._columns_of:
            leg = self._leg_of[representative]
            for window in legs.windows[leg]:
                yield self._leg_row(representative, legs.window_sites[window], self._model.problem.in_view)
            for site in members_of(legs.too_close[leg]).tolist():
                yield self._clearance_row(representative, site)

    def violated(self, values: Floats, support: list[SupportColumn]) -> list[Row]:
        amounts: dict[int, float] = {}
        for driven in support:
            representative = self._representative[driven.variable]
            amounts[representative] = amounts.get(representative, 0.0) + driven.amount
        return [*self._cover_rows(values, amounts), *self._clearance_rows(values, amounts)]

    def _cover_rows(self, values: Floats, amounts: dict[int, float]) -> Iterator[Row]:
        """A site can give a leg no more than the leg is driven, so a row leaves out the sites that have more."""
        legs, in_view = self._model.legs, self._model.problem.in_view
        pairs = [
            (representative, window)
            for representative in amounts
            for window in legs.windows[self._leg_of[representative]]
        ]
        if not pairs:
            return
        site_lists = [legs.window_sites[window] for _, window in pairs]
        sizes = np.array(list(map(len, site_lists)))
        driven = np.array([amounts[representative] for representative, _ in pairs])
        given = np.minimum(values[np.concatenate(site_lists)], np.repeat(driven, sizes))
        shortfall = in_view * driven - np.add.reduceat(given, np.cumsum(sizes) - sizes)
        for position in np.flatnonzero(shortfall > MIN_VIOLATION).tolist():
            sites = site_lists[position]
            rest = sites[values[sites] <= driven[position] + 1e-6]
            yield self._leg_row(pairs[position][0], rest, in_view - len(sites) + len(rest))

    def _clearance_rows(self, values: Floats, amounts: dict[int, float]) -> Iterator[Row]:
        for representative, amount in amounts.items():
            if too_close := self._model.legs.too_close[self._leg_of[representative]]:
                sites = members_of(too_close)
                for site in sites[values[sites] + amount > 1 + MIN_VIOLATION].tolist():
                    yield self._clearance_row(representative, site)

    def _leg_row(self, representative: int, sites: Ints, count: int) -> Row:
        columns = self._columns_of[representative]
        weights = np.array([1.0] * len(sites) + [-count] * len(columns))
        return Row(0, math.inf, (), np.concatenate([sites, columns]), weights)

    def _clearance_row(self, representative: int, site: int) -> Row:
        variables = np.array([site, *self._columns_of[representative]])
        return Row(-math.inf, 1, (), variables, np.ones(len(variables)))
