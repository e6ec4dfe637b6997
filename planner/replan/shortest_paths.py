"""Dijkstra's shortest paths across a roadmap for one kind of camera, where few landmarks in view make a run dear."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from scipy import sparse
from scipy.sparse import csgraph

from pilotage.geometry import Floats
from pilotage.mission import Camera
from pilotage.occupancy_grid import floor_of
from pilotage.plan import Plan
from planner.arrays import Ints
from planner.geometry.free_space import sample_runs
from planner.geometry.visibility import visible_pairs
from planner.problem import planning_camera
from planner.replan.roadmap import Roadmap

_THIN_SHARE = 0.5
"""How much of a metre counts as blind when there are landmarks in view, but too few."""
_BLIND_PRICE = 4.0
"""Extra metres charged for a blind one, so a detour in sight of markers may be five times as long. A judgement."""
_TIGHT_PRICE = 2.0
"""Extra metres charged for one with no room to spare. A judgement."""
_CORNER_PRICE_M = 0.6
"""A corner is a stop and a turn: about 3 s, at the default speed."""
_PIECE_M = 0.4
"""The view is sampled this often, a tenth of the blind limit."""
_MOST_PIECES_IN_RUN = 50
"""Bounds the work on very long runs."""


class ShortestPaths:
    def __init__(self, plan: Plan, roadmap: Roadmap, camera: Camera) -> None:
        self.roadmap = roadmap
        mission = plan.mission
        starts, ends = roadmap.xy[roadmap.tails], roadmap.xy[roadmap.heads]
        eyes, runs, firsts = sample_runs(starts, ends, np.maximum(_PIECE_M, roadmap.length_m / _MOST_PIECES_IN_RUN))
        alike = [robot.name for robot in mission.fleet if planning_camera(mission, robot) == camera]
        new, needed = ~roadmap.planned_for(alike)[runs], mission.localization.landmarks_in_view
        if mission.needs_room and not needed:  # It will stop and look at a marker, whichever way that lies.
            camera, needed = replace(camera, fov_deg=360), 1
        in_view = _count_in_view(plan, camera, eyes[new], ((ends - starts) / roadmap.length_m[:, None])[runs[new]])
        blindness = np.zeros(len(eyes))
        blindness[new] = np.select([in_view >= needed, in_view > 0], [0, _THIN_SHARE], 1)
        self._bounds = np.append(firsts, len(eyes))
        self._blind_m = blindness * (roadmap.length_m / np.diff(self._bounds))[runs]
        prices = _CORNER_PRICE_M + roadmap.length_m * (1 + _TIGHT_PRICE * roadmap.tightness)
        prices += _BLIND_PRICE * np.bincount(runs, self._blind_m, len(prices))
        self._graph = sparse.csr_array((prices, (roadmap.tails, roadmap.heads)), shape=(len(roadmap.xy),) * 2)
        self._trees: dict[int, tuple[Floats, Ints]] = {}
        self._legs: dict[tuple[int, int], tuple[Ints, Floats]] = {}

    def prices_from(self, node: int) -> Floats:
        """Infinite where there is no path."""
        if node not in self._trees:
            self._trees[node] = csgraph.dijkstra(self._graph, indices=node, return_predecessors=True)
        return self._trees[node][0]

    def runs(self, tail: int, head: int) -> Ints:
        return self._leg(tail, head)[0]

    def longest_blind_m(self, stops: Sequence[int]) -> float:
        """The most that is driven blind between two places where enough landmarks are in view."""
        pieces_m = np.concatenate([[0], *(blind_m for _, blind_m in map(self._leg, stops, stops[1:]))])
        so_far_m = np.cumsum(pieces_m)
        return float((so_far_m - np.maximum.accumulate(np.where(pieces_m == 0, so_far_m, 0))).max())

    def _leg(self, tail: int, head: int) -> tuple[Ints, Floats]:
        if (tail, head) not in self._legs:
            self.prices_from(tail)
            nodes = [head]
            while nodes[-1] != tail:
                nodes.append(self._trees[tail][1].item(nodes[-1]))
            runs = self.roadmap.runs_between(np.array(nodes[::-1]))
            pieces_m = [self._blind_m[self._bounds[run] : self._bounds[run + 1]] for run in runs]
            self._legs[tail, head] = runs, np.concatenate([np.zeros(0), *pieces_m])
        return self._legs[tail, head]


def _count_in_view(plan: Plan, camera: Camera, eyes: Floats, forward: Floats) -> Ints:
    placed = {landmark.site for landmark in plan.landmarks}
    sites = np.array([(s.x, s.y, s.facing_deg) for s in plan.mission.sites if s.name in placed], float).reshape(-1, 3)
    floor = floor_of(plan.mission.floor) if plan.mission.floor else None
    eye, _ = visible_pairs(camera, eyes, forward, sites[:, :2], np.radians(sites[:, 2]), floor)
    return np.bincount(eye, minlength=len(eyes))
