"""Of the equally cheap sets of landmarks for some routes, one that a robot can steer by well.

The cover rule only counts landmarks, so an optimum may take far ones that stand in line. This swaps each for any site
that would do as well by the rule, to lower the geometric dilution of precision (GDOP) of the bearings along the routes.
"""

import functools
import operator

import numpy as np

from pilotage.geometry import Floats
from planner.arrays import Ints
from planner.geometry.coverage import members_of
from planner.geometry.legs import Legs
from planner.geometry.visibility import visibility_matrix
from planner.problem import Problem
from planner.solution import Solution

_SHARES_OF_LEG = np.array([0.25, 0.75])
_MOST_LANDMARKS = 200
"""Beyond this the work grows past a tenth of a second, and the choice is left as it is."""
_PRIOR_SHARE = 0.1
"""What a robot knows anyway, against a bearing from the limit of its range. It keeps a blind place's GDOP finite."""


def with_steadier_sites(problem: Problem, legs: Legs, solution: Solution) -> Solution:
    if not 0 < len(solution.sites) <= _MOST_LANDMARKS or problem.paths or len(problem.cameras) > 1:
        return solution
    ends = np.array([leg for trip in solution.trips for leg in trip.legs])
    driven = set(legs.index[0][ends[:, 0], ends[:, 1]].tolist())
    windows = [legs.window_sets[window] for window in {window for leg in driven for window in legs.windows[leg]}]
    in_the_way = functools.reduce(operator.or_, (legs.too_close[leg] for leg in driven))
    starts, runs = problem.stop_xy[ends[:, 0]], np.diff(problem.stop_xy[ends], axis=1)[:, 0]
    eyes = (starts[:, None] + _SHARES_OF_LEG[:, None] * runs[:, None]).reshape(-1, 2)
    forward = (runs / np.maximum(np.hypot(*runs.T), 1e-9)[:, None]).repeat(len(_SHARES_OF_LEG), 0)
    camera = problem.cameras[0]

    def information(sites: Ints) -> tuple[Floats, Floats]:
        """Of each bearing at each eye: the mean of its 2 x 2 matrix's diagonal, and the rest as a complex number."""
        xy = problem.site_xy[sites]
        rays = (xy[:, 0] - eyes[:, :1] + 1j * (xy[:, 1] - eyes[:, 1:])) / camera.range_m
        squared = np.maximum(np.abs(rays) ** 2, 1e-4)
        means = visibility_matrix(camera, eyes, forward, xy, problem.site_facing_rad[sites]) / squared / 2
        return means, means * rays**2 / squared

    sites = list(solution.sites)
    means, skews = information(np.array(sites))
    for position, site in enumerate(sites):
        others = sum(1 << other for other in sites if other != site)
        short = [window for window in windows if (window & others).bit_count() < problem.in_view]
        rivals = members_of(functools.reduce(operator.and_, short, -1 if short else 1 << site) & ~(others | in_the_way))
        rivals = rivals[problem.site_cost[rivals] <= problem.site_cost[site]]
        if len(rivals) > 1:
            own_means, own_skews = information(rivals)
            mean = (means.sum(1) - means[:, position] + _PRIOR_SHARE)[:, None] + own_means
            skew = np.abs((skews.sum(1) - skews[:, position])[:, None] + own_skews)
            best = int((mean / (mean**2 - skew**2)).sum(0).argmin())
            sites[position], means[:, position], skews[:, position] = (
                int(rivals[best]),
                own_means[:, best],
                own_skews[:, best],
            )
    return Solution(solution.trips, tuple(sites))
