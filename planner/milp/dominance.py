"""Dominance reduction, as in set covering: sites that no plan needs, because others do all that they do for no more."""

import numpy as np
from numpy.typing import NDArray

from planner.arrays import Bools, Ints
from planner.geometry.coverage import members_of
from planner.geometry.legs import Legs
from planner.problem import Problem
from planner.solution import Solution

_MOST_WORK = 2e10
"""Multiplications, which take about a second."""


def useful_sites(problem: Problem, legs: Legs, driven: Ints) -> Bools:
    """Some cheapest plan on these legs uses no other site.

    A site can go if `in_view` others each cover all of its windows, cost no more and are in the way of no other leg:
    one of them is free to take its place, or else they cover those windows without it.
    """
    leg_numbers = np.unique(driven).tolist()
    windows = sorted({window for leg in leg_numbers for window in legs.windows[leg]})
    covers = _table(len(problem.sites), [legs.window_sites[window] for window in windows])
    useful: Bools = np.count_nonzero(covers, axis=1) > 0
    candidates = np.flatnonzero(useful)
    if len(candidates) ** 2 * len(windows) > _MOST_WORK:
        return useful
    in_the_way = _table(len(useful), [members_of(legs.too_close[leg]) for leg in leg_numbers if legs.too_close[leg]])
    covers, in_the_way, cost = covers[candidates], in_the_way[candidates], problem.site_cost[candidates]
    # Row a, column b: b is at least as good as a.
    as_good = (covers @ (1 - covers).T == 0) & ((1 - in_the_way) @ in_the_way.T == 0) & (cost <= cost[:, None])
    better = as_good & (~as_good.T | np.tri(len(candidates), k=-1, dtype=bool))
    useful[candidates] = better.sum(1) < problem.in_view
    return useful


def _table(site_count: int, site_lists: list[Ints]) -> NDArray[np.float32]:
    table = np.zeros((site_count, len(site_lists)), np.float32)
    if site_lists:
        table[np.concatenate(site_lists), np.repeat(np.arange(len(site_lists)), list(map(len, site_lists)))] = 1
    return table


def without_needless_sites(problem: Problem, legs: Legs, solution: Solution) -> Solution:
    """Drops landmarks, dearest first, for as long as every window keeps enough."""
    windows = {
        window
        for trip in solution.trips
        for ends in trip.legs
        for window in legs.windows[legs.index[problem.camera_of_robot[trip.robot]][ends]]
    }
    placed = sum(1 << site for site in solution.sites)
    spare = {window: (legs.window_sets[window] & placed).bit_count() - problem.in_view for window in windows}
    windows_of: dict[int, list[int]] = {site: [] for site in solution.sites}
    for window in windows:
        for site in members_of(legs.window_sets[window] & placed).tolist():
            windows_of[site].append(window)
    for site in sorted(solution.sites, key=lambda site: -problem.site_cost[site]):
        if all(spare[window] for window in windows_of[site]):
            for window in windows_of.pop(site):
                spare[window] -= 1
    return Solution(solution.trips, tuple(windows_of))
