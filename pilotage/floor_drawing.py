"""A mission's typed walls and zones, and how they are drawn into the cells of its floor."""

import math
import zlib
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import asdict, replace
from numpy.typing import NDArray

from pilotage.geometry import Floats, Point
from pilotage.io.typed_reader import Coordinate
from pilotage.occupancy_grid import MAX_CELLS, FloorGrid, MapCells, packed

Vertex = Annotated[tuple[Coordinate, ...], Meta(min_length=2, max_length=2)]
Polyline = Annotated[tuple[Vertex, ...], Meta(min_length=2, max_length=2000)]

_BORDER_M = 2.0
"""With no map, the floor ends at least this far beyond the walls, zones and stops: enough to drive round a wall."""
_CELLS_M = 0.05, 0.1, 0.25
"""Of a floor with no map, which takes the first that keeps it to `_USUAL_CELLS`."""
_USUAL_CELLS = 6_000_000


class Zone(Struct, frozen=True, kw_only=True):
    """A polygon. `no_go` blocks travel but not sight, and `no_markers` keeps markers and posts out."""

    kind: Literal["no_go", "no_markers"]
    points: Annotated[tuple[Vertex, ...], Meta(min_length=3, max_length=2000)]

    def __post_init__(self) -> None:
        check_points("a zone", self.points, 3)


def check_points(label: str, points: Sequence[Sequence[float]], least: int) -> None:
    if any(len(point) != 2 for point in points):
        raise ValueError(f"each point of {label} must be [x, y]")
    if len(set(map(tuple, points))) < least:
        raise ValueError(f"{label} needs at least {least} different points")


class Drawing:
    """The walls and zones over a map's cells or, with no map, over open floor that holds the stops and sites too."""

    def __init__(
        self,
        walls: Sequence[Polyline],
        zones: Sequence[Zone],
        under: FloorGrid | None,
        stops: Sequence[Point],
        sites: Sequence[Point],
    ) -> None:
        self._walls = [np.array(wall, float) for wall in walls]
        self._zones = [(zone.kind, np.array([*zone.points, zone.points[0]], float)) for zone in zones]
        self._under = under
        points = np.vstack([*self._walls, *(outline for _, outline in self._zones), stops])
        # Sites get no border, so that those which the planner proposes leave the floor as it is.
        points = np.vstack([points.min(0) - _BORDER_M, points.max(0) + _BORDER_M, np.reshape(sites, (-1, 2))])
        self._box = np.array([np.floor(points.min(0)), np.ceil(points.max(0))]) + 0.0

    @property
    def checksum(self) -> str:
        """Of all that the drawn cells depend on, but for the map."""
        shapes = [wall.tolist() for wall in self._walls], [(kind, outline.tolist()) for kind, outline in self._zones]
        return f"{zlib.crc32(repr((shapes, None if self._under else self._box.tolist())).encode()):08x}"

    def floor(self) -> FloorGrid:
        """Raises ValueError if it would be too large."""
        grid = self._under or self._open_floor()
        corner, shape = np.array([grid.x, grid.y]), (grid.height, grid.width)
        walls = np.zeros(shape, bool)
        for wall in self._walls:
            _draw_line(walls, (wall - corner) / grid.resolution_m)
        zones: dict[str, NDArray[np.bool_]] = {kind: np.zeros(shape, bool) for kind, _ in self._zones}
        for kind, outline in self._zones:
            _fill(zones[kind], (outline - corner) / grid.resolution_m)
        under = self._under and MapCells(**{name: asdict(grid)[name] for name in MapCells.__struct_fields__})
        layers = {"free": grid.cells() & ~walls, "walls": grid.wall_cells() | walls, **zones}
        return replace(grid, drawn=self.checksum, under=under, **{name: packed(mask) for name, mask in layers.items()})

    def _open_floor(self) -> FloorGrid:
        width_m, depth_m = (self._box[1] - self._box[0]).tolist()
        cell_m = next((cell_m for cell_m in _CELLS_M if width_m * depth_m <= _USUAL_CELLS * cell_m**2), _CELLS_M[-1])
        shape = round(depth_m / cell_m) + 1, round(width_m / cell_m) + 1
        if math.prod(shape) > MAX_CELLS:
            raise ValueError(
                f"the walls, zones and stops span {width_m:g} x {depth_m:g} m, which is too large a floor; "
                "check that they are in metres"
            )
        x, y = (self._box[0] - cell_m / 2).tolist()  # A wall at a round number then runs through its cells' middles.
        return FloorGrid.pack(np.ones(shape, bool), cell_m, (x, y))


def _draw_line(mask: NDArray[np.bool_], points: Floats) -> None:
    """Marks every cell that the line meets, joined by their sides, so that no ray slips through. It is in cells."""
    size = np.array(mask.shape[::-1])
    for start, end in clipped_runs(points, np.zeros(2), size):
        samples = np.linspace(start, end, math.ceil(4 * math.dist(start, end)) + 2)
        columns, rows = np.minimum(samples.astype(np.int64), size - 1).T
        mask[rows, columns] = mask[rows[1:], columns[:-1]] = True


def clipped_runs(points: Floats, low: Floats, high: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The part of each straight run of a polyline that lies in a box, by Liang-Barsky."""
    for start, end in pairwise(points):
        run = end - start
        moves = np.abs(run) > 1e-9
        if moves.any() and (moves | ((low <= start) & (start <= high))).all():
            shares = (np.array([low, high]) - start)[:, moves] / run[moves]
            first, last = max(0, shares.min(0).max()), min(1, shares.max(0).min())
            if first < last:
                yield start + first * run, start + last * run


def _fill(mask: NDArray[np.bool_], outline: Floats) -> None:
    """Marks every cell that a closed outline meets or winds round."""
    height, width = mask.shape
    south, north = np.clip([outline[:, 1].min(), outline[:, 1].max() + 1], 0, height).astype(int)
    winding = np.zeros((north - south, width + 1), np.int8)
    middles = np.arange(south, north) + 0.5
    for (x0, y0), (x1, y1) in pairwise(outline.tolist()):
        rows = np.flatnonzero((y0 <= middles) != (y1 <= middles))
        columns = x0 + (middles[rows] - y0) / (y1 - y0) * (x1 - x0)
        winding[rows, np.clip(columns + 0.5, 0, width).astype(int)] += 1 if y1 > y0 else -1
    mask[south:north] |= winding.cumsum(1, dtype=np.int8)[:, :-1] != 0
    _draw_line(mask, outline)
