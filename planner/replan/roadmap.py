"""The roadmap: a graph of straight runs for one platform, from parts of the planned runs and short new ones."""

from collections.abc import Sequence
from itertools import compress, pairwise

import numpy as np
from scipy.spatial import KDTree

from pilotage.geometry import Floats, Point
from pilotage.plan import Plan
from planner.arrays import Bools, Ints
from planner.geometry.free_space import FreeSpace
from planner.replan.corners import corner_spacing_m, corners

_NEIGHBOURS = 20
"""On a square lattice these reach a knight's move, which gives 16 headings."""
_NEIGHBOURS_OF_STOP = 60
"""More for a stop, since one that is left unconnected goes unserved."""
_MOST_PARTS_OF_RUN = 12
"""Every pair of a run's joints is an edge, so their number grows as the square."""
_ON_RUN_M = 1e-6
_ROBOT_ON_RUN_M = 0.05
"""A robot that stopped this near a planned run may carry on along it."""


class Roadmap:
    """Nodes, and the runs between them in order of tail and then head."""

    def __init__(self, plan: Plan, space: FreeSpace, positions: Sequence[Point], stops: Sequence[Point]) -> None:
        # What was planned for a narrower robot may pass too near a landmark, so it is not taken on trust.
        narrower = {robot.name for robot in plan.mission.fleet if robot.platform.radius_m < space.platform.radius_m}
        if theirs := [(at.x, at.y) for route in plan.routes if route.robot in narrower for at in route.waypoints]:
            cramped = set(compress(theirs, ~space.has_room(np.array(theirs, float))))
            stops = [point for point in stops if point not in cramped]
        spacing_m = corner_spacing_m(space)
        planned = [
            (route.robot, np.array([(a.x, a.y), (b.x, b.y)], float))
            for route in plan.routes
            for a, b in pairwise(route.waypoints)
            if (a.x, a.y) != (b.x, b.y) and route.robot not in narrower
        ]
        # A planned run can be joined or left part of the way along.
        joints = [
            np.linspace(start, end, min(int(np.hypot(*(end - start)) / spacing_m), _MOST_PARTS_OF_RUN) + 2)
            for _, (start, end) in planned
        ]
        places = np.vstack([np.reshape(stops, (-1, 2)), *joints, corners(space, spacing_m)])
        places = places[space.obstacles.spare_m(places) >= 0]
        self.node_at: dict[Point, int] = {}
        for x, y in [*positions, *places.tolist()]:
            self.node_at.setdefault((x, y), len(self.node_at))
        self.xy: Floats = np.array(list(self.node_at), float)
        self._tolerance_m = np.full(len(self.xy), _ON_RUN_M)
        self._tolerance_m[[self.node_at[point] for point in positions]] = _ROBOT_ON_RUN_M

        self._along: dict[str, list[Ints]] = {}
        for robot, (start, end) in planned:
            self._along.setdefault(robot, []).append(self._runs_along(start, end))
        forward = self._planned_keys(list(self._along))
        known = np.union1d(forward, self._reversed(forward))
        ends = np.array([self.node_at[point] for point in (*positions, *stops) if point in self.node_at])
        near = np.union1d(self._near(np.arange(len(self.xy)), _NEIGHBOURS), self._near(ends, _NEIGHBOURS_OF_STOP))
        keys = np.unique(np.concatenate([known, near, self._reversed(near)]))
        tails, heads = np.divmod(keys, len(self.xy))
        # A robot that stands too near an obstacle may leave, but none may go there.
        keys = keys[(tails != heads) & (space.obstacles.spare_m(self.xy) >= 0)[heads]]
        tails, heads = np.divmod(keys, len(self.xy))
        clear, tightness = space.check_runs(self.xy[tails], self.xy[heads], np.isin(keys, known))
        self._keys, self.tails, self.heads, self.tightness = keys[clear], tails[clear], heads[clear], tightness[clear]
        self.length_m: Floats = np.hypot(*(self.xy[self.heads] - self.xy[self.tails]).T)

    def planned_for(self, robots: Sequence[str]) -> Bools:
        """Which runs lie along the route of one of these robots, in its direction."""
        return np.isin(self._keys, self._planned_keys(robots))

    def runs_between(self, nodes: Ints) -> Ints:
        return np.searchsorted(self._keys, nodes[:-1] * len(self.xy) + nodes[1:])

    def _planned_keys(self, robots: Sequence[str]) -> Ints:
        return np.concatenate([np.zeros(0, np.int64), *(keys for r in robots for keys in self._along.get(r, ()))])

    def _runs_along(self, start: Floats, end: Floats) -> Ints:
        shares = np.clip((self.xy - start) @ (end - start) / ((end - start) @ (end - start)), 0, 1)
        on_run = np.flatnonzero(np.hypot(*(start + shares[:, None] * (end - start) - self.xy).T) <= self._tolerance_m)
        on_run = on_run[np.argsort(shares[on_run], kind="stable")]
        earlier, later = np.triu_indices(len(on_run), 1)
        return np.asarray(on_run[earlier] * len(self.xy) + on_run[later])

    def _near(self, nodes: Ints, count: int) -> Ints:
        _, nearest = KDTree(self.xy).query(self.xy[nodes], min(count + 1, len(self.xy)))
        return np.ravel(nodes[:, None] * len(self.xy) + np.reshape(nearest, (len(nodes), -1)))

    def _reversed(self, keys: Ints) -> Ints:
        tails, heads = np.divmod(keys, len(self.xy))
        return np.asarray(heads * len(self.xy) + tails)
