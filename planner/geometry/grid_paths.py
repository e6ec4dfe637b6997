"""The path from one stop to another round a map's obstacles: Dijkstra on an 8-connected grid, then shortcutting."""

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from pilotage.geometry import Floats
from pilotage.mission import Mission
from pilotage.occupancy_grid import Floor
from pilotage.platform import Platform
from planner.arrays import Bools, Ints
from planner.budget import Budget

_STEP_M = 0.05
"""The usual cell of a ROS map. Finer would slow every pass, and coarser would close doors."""
_SQUEEZE_PRICE = 4.0
"""How much dearer a metre is at the least clearance than at a comfortable one."""
_STRAIGHTENING_SLACK_M = 0.04
"""The clearance that a shortcut may give up. Just under a step, by which the grid misjudges a wall anyway."""
_GRID_STRETCH = 1.0824
"""The most by which a path on an eight-way grid is longer than a straight line."""


class DistanceField:
    """The Euclidean distance transform of a map on a grid of about 5 cm, and how much of it a platform needs."""

    def __init__(self, floor: Floor, mission: Mission, platform: Platform) -> None:
        finer, coarser = max(1, round(floor.cell_m / _STEP_M)), max(1, int(_STEP_M / floor.cell_m))
        free = floor.free.repeat(finer, 0).repeat(finer, 1)
        if coarser > 1:
            free = np.pad(free, [(0, -side % coarser) for side in free.shape])
            free = np.asarray(free.reshape(free.shape[0] // coarser, coarser, -1, coarser).all((1, 3)))
        self.step_m = floor.cell_m / finer * coarser
        self.corner = floor.corner
        self.free: Bools = free
        self.metres: Floats = (ndimage.distance_transform_edt(free) - 0.5) * self.step_m
        rules = mission.localization
        # The grid can misjudge a wall by a step, which must not come out of the body.
        self.least_m = platform.radius_m + max(rules.wall_margin_m, 1.5 * self.step_m)
        past_a_post_m = min(1.0, rules.clearance_m + mission.markers.post_width_m + 0.15)
        widening_m = mission.clearance_m(platform) - rules.clearance_m
        self.comfortable_m = max(self.least_m + 0.25, past_a_post_m + widening_m)
        """Leaves room for a post by the wall."""

    def cells_of(self, points: Floats) -> tuple[Ints, Ints]:
        column, row = np.clip((points - self.corner) / self.step_m, 0, np.array(self.free.shape)[::-1] - 1).T
        return row.astype(np.int64), column.astype(np.int64)

    def centres(self, rows: Ints, columns: Ints) -> Floats:
        return self.corner + (np.column_stack([columns, rows]) + 0.5) * self.step_m

    def at(self, points: Floats) -> Floats:
        return self.metres[self.cells_of(points)]


class GridPaths:
    def __init__(self, field: DistanceField, stop_xy: Floats, budget: Budget) -> None:
        """Raises TimeoutError if the budget runs out."""
        self._field, self._stop_xy = field, stop_xy
        passable = field.metres >= field.least_m
        squeeze = np.clip((field.comfortable_m - field.metres) / (field.comfortable_m - field.least_m), 0, 1)
        graph, node_at = _grid_graph(passable, field.step_m * (1 + _SQUEEZE_PRICE * squeeze**2))
        self._node_xy = field.centres(*np.nonzero(passable))
        self._nodes = np.array([self._nearest_node(node_at, point) for point in stop_xy])
        self.has_room: Bools = self._nodes >= 0
        self.rough_m: Floats = np.full((len(stop_xy), len(stop_xy)), np.inf)
        """A low guess at the length of each path; infinite where there is none."""
        self._came_from: dict[int, Ints] = {}
        for stop in np.flatnonzero(self.has_room).tolist():
            if budget.spent:
                raise TimeoutError
            price, self._came_from[stop] = csgraph.dijkstra(graph, indices=self._nodes[stop], return_predecessors=True)
            others = np.flatnonzero((self.has_room & np.isfinite(price[self._nodes]))[: stop + 1])
            self.rough_m[stop, others] = self.rough_m[others, stop] = self._grid_lengths_m(stop, others) / _GRID_STRETCH
        self._corners: dict[tuple[int, int], Floats] = {}

    def _grid_lengths_m(self, stop: int, others: Ints) -> Floats:
        came_from, walked = self._came_from[stop], [self._nodes[others]]
        came_from[self._nodes[stop]] = self._nodes[stop]
        while (walked[-1] != self._nodes[stop]).any():
            walked.append(came_from[walked[-1]])
        lengths_m: Floats = np.linalg.norm(np.diff(self._node_xy[np.array(walked)], axis=0), axis=2).sum(0)
        return lengths_m

    def _nearest_node(self, node_at: Ints, point: Floats) -> int:
        field = self._field
        if field.at(point[None])[0] < field.least_m - field.step_m / 2:
            return -1
        (row,), (column,) = field.cells_of(point[None])
        nodes = node_at[max(0, row - 2) : row + 3, max(0, column - 2) : column + 3]
        nodes = nodes[nodes >= 0]
        return int(nodes[np.hypot(*(self._node_xy[nodes] - point).T).argmin()]) if len(nodes) else -1

    def course(self, tail: int, head: int) -> Floats:
        """The two stops and the corners between them."""
        if tail > head:
            return self.course(head, tail)[::-1]
        if (tail, head) not in self._corners:
            came_from, nodes = self._came_from[head], [int(self._nodes[tail])]
            while nodes[-1] != self._nodes[head]:
                nodes.append(came_from.item(nodes[-1]))
            path = np.vstack([self._stop_xy[tail], self._node_xy[nodes[1:-1]], self._stop_xy[head]])
            self._corners[tail, head] = self._straightened(path)
        return self._corners[tail, head]

    def _straightened(self, path: Floats) -> Floats:
        """Cut corners only where that keeps about the clearance that the path has, so doors are taken in the middle."""
        field = self._field
        had_m = ndimage.minimum_filter1d(np.minimum(field.at(path), field.comfortable_m), 9, mode="nearest")
        needed_m = np.maximum(had_m - _STRAIGHTENING_SLACK_M, np.minimum(had_m, field.least_m))

        def can_skip(first: int, last: int) -> bool:
            shares = np.linspace(0, 1, 2 * (last - first) + 1)
            line = path[first] + shares[:, None] * (path[last] - path[first])
            return bool((field.at(line) >= needed_m[first : last + 1].repeat(2)[:-1]).all())

        kept = [0]
        while (first := kept[-1]) < len(path) - 1:
            good, bad = first + 1, len(path)
            trial = bad - 1
            while bad - good > 1:
                good, bad = (trial, bad) if can_skip(first, trial) else (good, trial)
                trial = min((good + bad) // 2, first + max(32, 2 * (good - first)))
            kept.append(good)
        return path[kept]

    def least_lengths_m(self, radius_m: float, budget: Budget) -> Floats:
        """What no course between two stops can be shorter than, even if a body this wide scrapes the walls."""
        field = self._field
        # A body needs more than this, so its centre stays on these cells with a step to spare.
        open_cells = field.metres >= radius_m - 3 * field.step_m
        graph, node_at = _grid_graph(open_cells, np.full(open_cells.shape, field.step_m))
        nodes = node_at[field.cells_of(self._stop_xy)]
        least_m = np.zeros_like(self.rough_m)
        for stop in np.flatnonzero(self.has_room).tolist():
            if not budget.spent:
                grid_m = csgraph.dijkstra(graph, indices=nodes[stop])[nodes[self.has_room]]
                least_m[stop, self.has_room] = np.nan_to_num(grid_m / _GRID_STRETCH - 3 * field.step_m, posinf=0)
        return np.maximum(least_m, least_m.T)


def _grid_graph(usable: Bools, step_price: Floats) -> tuple[sparse.csr_array, Ints]:
    """Joins each usable cell to its eight neighbours. No cell on the border is usable."""
    rows, columns = np.nonzero(usable[1:-1, 1:-1])
    rows, columns = rows + 1, columns + 1
    node_at = np.full(usable.shape, -1)
    node_at[rows, columns] = np.arange(len(rows))
    steps = [(up, right) for up in (-1, 0, 1) for right in (-1, 0, 1) if up or right]
    heads = np.column_stack([node_at[rows + up, columns + right] for up, right in steps])
    prices = np.column_stack(
        [
            math.hypot(up, right) * (step_price[rows, columns] + step_price[rows + up, columns + right]) / 2
            for up, right in steps
        ]
    )
    joined = heads >= 0
    starts = np.concatenate([[0], np.cumsum(joined.sum(1))])
    parts = prices[joined], heads[joined].astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array(parts, shape=(len(rows), len(rows))), node_at
