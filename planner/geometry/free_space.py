"""Where a robot may drive: clear of walls, placed landmarks and obstacles."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from pilotage.geometry import BODY_RADIUS_M, Floats
from pilotage.mission import Mission
from pilotage.occupancy_grid import floor_of
from pilotage.plan import Plan
from planner.arrays import Bools, Ints
from planner.geometry.grid_paths import Clearance

Obstacle = tuple[float, float, float]
"""x, y and the radius that it may fill."""

OBSTACLE_MARGIN_M = 0.2
"""Between a passing body and an obstacle, for the position error of the robot that passes."""
_LANDMARK_MARGIN_M = 0.13
_COMFORT_M = 0.25
"""Having less than this to spare has a price."""
_ROUNDING_M = 1e-6
_RUNS_AT_ONCE = 1000
_RING_ANGLES_RAD = np.radians(np.arange(0, 360, 30))
_RING_GAPS_M = 0.02, _COMFORT_M
_FINEST_SPACING_M = 0.6
_MOST_TILES = 500


class Discs:
    """Places, each with how far a robot's centre must keep from it."""

    def __init__(self, rows: Sequence[tuple[float, float, float]]) -> None:
        table = np.array(rows, float).reshape(-1, 3)
        self.xy, self.keep_m = table[:, :2], table[:, 2]

    def spare_m(self, points: Floats) -> Floats:
        apart_m = np.linalg.norm(points[:, None] - self.xy, axis=2)
        return np.asarray((apart_m - self.keep_m).min(1, initial=np.inf))

    def judge(self, starts: Floats, ends: Floats) -> tuple[Bools, Floats]:
        """Which runs are clear, and what each has to spare. A run with an end too near a disc may come no nearer."""
        clear, spare_m = np.ones(len(starts), bool), np.full(len(starts), np.inf)
        reach_m = self.keep_m[:, None] + _COMFORT_M
        for first in range(0, len(starts), _RUNS_AT_ONCE):
            part = slice(first, first + _RUNS_AT_ONCE)
            tips = np.vstack([starts[part], ends[part]])
            near = ((self.xy >= tips.min(0) - reach_m) & (self.xy <= tips.max(0) + reach_m)).all(1)
            (dx, dy), keep_m = (self.xy[near] - starts[part, None]).transpose(2, 0, 1), self.keep_m[near]
            run_x, run_y = (ends[part] - starts[part]).T[:, :, None]
            share = np.clip((dx * run_x + dy * run_y) / (run_x**2 + run_y**2), 0, 1)
            apart_m = np.hypot(dx - share * run_x, dy - share * run_y)
            at_ends_m = np.minimum(np.hypot(dx, dy), np.hypot(dx - run_x, dy - run_y))
            clear[part] = (apart_m >= np.minimum(keep_m, at_ends_m) - _ROUNDING_M).all(1)
            spare_m[part] = (apart_m - keep_m).min(1, initial=np.inf)
        return clear, spare_m

    def rings(self) -> Floats:
        """Corners for going round each disc, closely or in comfort."""
        radii_m = (self.keep_m[:, None] + _RING_GAPS_M) / math.cos(_RING_ANGLES_RAD[1] / 2)
        directions = np.column_stack([np.cos(_RING_ANGLES_RAD), np.sin(_RING_ANGLES_RAD)])
        return np.asarray(self.xy[:, None, None] + radii_m[:, :, None, None] * directions).reshape(-1, 2)


class Space:
    def __init__(self, plan: Plan, obstacles: Sequence[Obstacle]) -> None:
        mission, rules = plan.mission, plan.mission.localization
        self.obstacles = Discs([(x, y, radius_m + BODY_RADIUS_M + OBSTACLE_MARGIN_M) for x, y, radius_m in obstacles])
        self._clearance = _clearance_of(mission)
        self._stop_xy = np.array([(r.x, r.y) for r in mission.robots] + [(t.x, t.y) for t in mission.targets], float)

        wall_m = BODY_RADIUS_M + max(rules.wall_margin_m, _LANDMARK_MARGIN_M)
        post_m = BODY_RADIUS_M + mission.markers.post_width_m / math.sqrt(2) + _LANDMARK_MARGIN_M
        placed = {landmark.site for landmark in plan.landmarks}
        # With no map, the wall sites are all that is known of the walls, whether or not they were used.
        walls = [] if mission.floor else [(s.x, s.y, s.facing_deg) for s in mission.sites if s.facing_deg is not None]
        self._fixtures = Discs(
            [
                (site.x, site.y, max(rules.clearance_m, post_m if site.facing_deg is None else wall_m))
                for site in mission.sites
                if site.name in placed
            ]
            + [(x, y, wall_m) for x, y, _ in walls]
        )
        x, y, facing_deg = np.array(walls, float).reshape(-1, 3).T
        normals = np.array([np.cos(np.radians(facing_deg)), np.sin(np.radians(facing_deg))])
        offsets_m = x * normals[0] + y * normals[1]
        is_outer = (self._stop_xy @ normals > offsets_m).all(0)
        self._wall_normals, self._wall_limits_m = normals[:, is_outer], offsets_m[is_outer] + wall_m

        if self._clearance:
            area_m2 = float((self._clearance.metres >= self._clearance.least_m).sum()) * self._clearance.step_m**2
        else:
            area_m2 = max(float(np.ptp(self._stop_xy, axis=0).prod()), float(np.ptp(self._stop_xy, axis=0).max()))
        self.spacing_m = max(_FINEST_SPACING_M, math.sqrt(area_m2 / _MOST_TILES))

    def corners(self) -> Floats:
        """Free places where a new way may turn."""
        spread = self._map_corners(self._clearance) if self._clearance else self._open_corners()
        points = np.vstack([spread, self.obstacles.rings()])
        free = (self._fixtures.spare_m(points) >= 0) & (points @ self._wall_normals >= self._wall_limits_m).all(1)
        if self._clearance:
            free &= self._clearance.at(points) >= self._clearance.least_m
        return np.asarray(points[free])

    def judge(self, starts: Floats, ends: Floats, is_planned: Bools) -> tuple[Bools, Floats]:
        """Which runs may be driven, and how tight each is, from 0 to 1. Only obstacles can close a planned run."""
        clear, spare_m = self.obstacles.judge(starts, ends)
        new = np.flatnonzero(clear & ~is_planned)
        for judge in (self._fixtures.judge, self._judge_walls):
            passed, room_m = judge(starts[new], ends[new])
            clear[new], spare_m[new] = passed, np.minimum(spare_m[new], room_m)
            new = new[passed]
        return clear, np.clip(1 - spare_m / _COMFORT_M, 0, 1)

    def _judge_walls(self, starts: Floats, ends: Floats) -> tuple[Bools, Floats]:
        clearance = self._clearance
        if clearance is None or not len(starts):
            return np.ones(len(starts), bool), np.full(len(starts), np.inf)
        points, _, firsts = sample_runs(starts, ends, clearance.step_m)
        at_ends_m = np.minimum(clearance.at(starts), clearance.at(ends))
        least_m = np.minimum.reduceat(clearance.at(points), firsts)
        needed_m = np.clip(at_ends_m, clearance.step_m, clearance.least_m)
        return least_m >= needed_m, least_m - clearance.least_m

    def _open_corners(self) -> Floats:
        """A lattice among the stops. Nothing is known of the floor beyond them."""
        low, high = self._stop_xy.min(0), self._stop_xy.max(0)
        counts = np.ceil((high - low) / self.spacing_m).astype(int) + 1
        points = np.stack(np.meshgrid(*map(np.linspace, low, high, counts)), axis=2).reshape(-1, 2)
        angles_rad = np.radians(np.arange(0, 360, 5))
        directions = np.array([np.cos(angles_rad), np.sin(angles_rad)])
        among = (points @ directions <= (self._stop_xy @ directions).max(0) + _ROUNDING_M).all(1)
        return np.asarray(points[among])

    def _map_corners(self, clearance: Clearance) -> Floats:
        """In each tile a roomy place near its middle, and the middle of its narrowest passage, such as a door."""
        rows, columns = np.nonzero(clearance.metres >= clearance.least_m)
        points, room_m = clearance.centres(rows, columns), clearance.metres[rows, columns]
        tile_xy, within = np.divmod(points - clearance.corner, self.spacing_m)
        tiles = (tile_xy @ (1, tile_xy.max(initial=0) + 1)).astype(np.int64)
        off_centre_m = np.hypot(*(within - self.spacing_m / 2).T)
        roomy = _least_of_each(tiles, 0.1 * off_centre_m - np.minimum(room_m, clearance.comfortable_m))
        on_ridge = np.zeros(len(points), bool)
        for up, right in ((0, 2), (2, 0)):  # No passable cell is this near the border.
            sides_m = clearance.metres[rows + up, columns + right], clearance.metres[rows - up, columns - right]
            on_ridge |= room_m > np.maximum(*sides_m)
        narrow = np.flatnonzero(on_ridge & (room_m < clearance.comfortable_m))
        narrow = narrow[_least_of_each(tiles[narrow], room_m[narrow])]
        if len(narrow):
            narrow = narrow[KDTree(points[roomy]).query(points[narrow])[0] > 2 * clearance.step_m]
        return np.asarray(points[np.concatenate([roomy, narrow])])


def sample_runs(starts: Floats, ends: Floats, step_m: float | Floats) -> tuple[Floats, Ints, Ints]:
    """The middles of the equal pieces of each run, the run of each piece, and the first piece of each run."""
    counts = np.ceil(np.hypot(*(ends - starts).T) / step_m).astype(np.int64)
    firsts, runs = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(runs)) - firsts[runs] + 0.5) / counts[runs]
    return starts[runs] + shares[:, None] * (ends - starts)[runs], runs, firsts


def _least_of_each(groups: Ints, values: Floats) -> Ints:
    order = np.lexsort((values, groups))
    return np.asarray(order[np.diff(groups[order], prepend=-1) != 0])


@functools.lru_cache(maxsize=1)
def _clearance_of(mission: Mission) -> Clearance | None:
    return Clearance(floor_of(mission.floor), mission) if mission.floor else None
