"""Cover rows that join the legs at one stop.

A fractional solution can spread a target's visit thinly over many legs, and pay for only as much of each landmark as
any one leg asks. But one of those legs is driven. If leg e by itself needs r(e) landmarks from a set of sites C, then

    y(C) >= the sum of r(e) x(e) over the legs that leave the stop,

where an undirected leg counts half. The same holds for the legs that arrive.
"""

import math
from collections.abc import Iterator

import numpy as np

from pilotage.geometry import Floats
from planner.geometry.coverage import members_of
from planner.milp.cuts.support import SupportColumn
from planner.milp.model import Model, Row

_MIN_VIOLATION = 0.1
"""In landmarks. These rows are dense and optional, so only strong ones are added."""

_Star = dict[int, tuple[int, float]]
"""By variable: its leg and its share of the visit."""


class StarCuts:
    def __init__(self, model: Model) -> None:
        self._model = model
        problem, columns = model.problem, model.columns
        leaving: list[_Star] = [{} for _ in range(problem.stop_count)]
        arriving: list[_Star] = [{} for _ in range(problem.stop_count)]
        parts = (columns.tail, columns.head, columns.leg, columns.forward / 2, columns.backward / 2)
        rows = zip(*(part.tolist() for part in parts), strict=True)
        for variable, (tail, head, leg, forward, backward) in enumerate(rows, model.first_column):
            leaving[tail][variable] = arriving[head][variable] = leg, forward
            if backward:
                leaving[head][variable] = arriving[tail][variable] = leg, backward
        sides = [leaving, arriving] if any(group.directed for group in problem.groups) else [leaving]
        visited_once = [problem.max_trips[robot] <= 1 for robot in range(problem.robot_count)]
        visited_once += [True] * len(problem.targets)
        self._stars = [(stop, side[stop]) for side in sides for stop, once in enumerate(visited_once) if once]

    def violated(self, values: Floats, support: list[SupportColumn]) -> Iterator[Row]:
        legs = self._model.legs
        at_stop: dict[int, list[SupportColumn]] = {}
        for driven in support:
            if legs.windows[driven.leg]:
                at_stop.setdefault(driven.tail, []).append(driven)
                at_stop.setdefault(driven.head, []).append(driven)
        for stop, star in self._stars:
            used = [driven for driven in at_stop.get(stop, ()) if driven.variable in star]
            shares = [driven.amount * star[driven.variable][1] for driven in used]
            # Unless the visit is spread thinly, the rows of single legs imply every row of this star.
            if not shares or sum(shares) <= max(driven.amount for driven in used) + _MIN_VIOLATION:
                continue
            if sites := self._worst_set(values, [legs.windows[driven.leg] for driven in used], np.array(shares)):
                yield self._row(star, sites)

    def _worst_set(self, values: Floats, windows_by_leg: list[tuple[int, ...]], shares: Floats) -> int:
        """Grow a set from each window by adding the most similar window of each other leg, and keep the best."""
        legs, in_view = self._model.legs, self._model.problem.in_view
        windows = [window for leg_windows in windows_by_leg for window in leg_windows]
        site_lists = [legs.window_sites[window] for window in windows]
        sites = np.concatenate(site_lists)
        owner = np.repeat(np.arange(len(windows)), list(map(len, site_lists)))
        placed = values[sites] > 1e-6
        local, column = np.unique(sites[placed], return_inverse=True)
        if not len(local):
            return 0
        holds = np.zeros((len(windows), len(local)))
        holds[owner[placed], column] = 1
        amounts = values[local]

        ends = np.cumsum(list(map(len, windows_by_leg))).tolist()
        starts = [0, *ends[:-1]]
        extra = ((1 - holds) * amounts) @ holds.T
        similar = np.array([start + extra[:, start:end].argmin(1) for start, end in zip(starts, ends, strict=True)]).T
        seeds = np.arange(len(windows))[:, None]
        chains = similar[seeds, np.argsort(extra[seeds, similar] / shares, axis=1)]
        sets = np.maximum.accumulate(holds[chains], axis=1).reshape(-1, len(local))
        # A set may also do without its most placed site, at the price of asking for one landmark less.
        fullest = (sets * amounts).argmax(1)
        trimmed = sets.copy()
        trimmed[np.arange(len(sets)), fullest] = 0
        candidates = np.vstack([sets, trimmed])
        outside = np.minimum.reduceat((1 - candidates) @ holds.T, starts, axis=1)
        violation = np.maximum(in_view - outside, 0) @ shares - candidates @ amounts
        best = int(violation.argmax())
        if violation[best] < _MIN_VIOLATION:
            return 0

        outside = (1 - candidates[best]) @ holds.T
        chosen = 0
        for start, end in zip(starts, ends, strict=True):
            window = start + int(outside[start:end].argmin())
            if outside[window] < in_view:
                chosen |= legs.window_sets[windows[window]]
        return chosen & ~sum(1 << site for site in local[candidates[best] == 0].tolist())

    def _row(self, star: _Star, sites: int) -> Row:
        legs, in_view = self._model.legs, self._model.problem.in_view
        variables = members_of(sites).tolist()
        weights, others = [1.0] * len(variables), ~sites
        for variable, (leg, share) in star.items():
            elsewhere = min([(legs.window_sets[w] & others).bit_count() for w in legs.windows[leg]], default=in_view)
            if elsewhere < in_view:
                variables.append(variable)
                weights.append((elsewhere - in_view) * share)
        return Row(0, math.inf, (), np.array(variables), np.array(weights))
