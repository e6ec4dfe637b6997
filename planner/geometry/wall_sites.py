"""Where a marker can hang: flat on a straight stretch of wall that the map shows to be solid."""

import math

import cv2
import numpy as np

from pilotage.geometry import Floats
from pilotage.occupancy_grid import FloorGrid
from planner.arrays import Ints

_OFF_THE_WALL_M = 0.002
"""So that rounding leaves a site on the floor's side of the wall's face."""
_ROUGHNESS_M = 0.04
"""A scanned wall is ragged by a cell, or by this much if its cells are smaller."""
_SHORTEST_SHEETS, _SHORTEST_CELLS = 2, 6
"""A shorter side may be a speck, a chair leg or a corner that the grid has cut off, and has no normal to trust."""
_PROBE_CELLS = np.arange(-1.0, 2.0, 0.02)
"""Depths into the wall at which its face is looked for, from the line through the free cells beside it."""


def wall_sites(grid: FloorGrid, sheet_m: float, spacing_m: float) -> Floats:
    """Rows of x, y and facing in degrees, for sheets this wide.

    The floor's outline is simplified by Douglas-Peucker. Each side gets its normal by least squares.
    """
    free, solid, cell_m = np.pad(grid.cells(), 1), np.pad(grid.wall_cells(), 1), grid.resolution_m
    roughness = max(1.0, _ROUGHNESS_M / cell_m)
    shortest = max(_SHORTEST_SHEETS * sheet_m / cell_m, _SHORTEST_CELLS)
    by_wall = cv2.dilate(solid.astype(np.uint8), np.ones((3, 3), np.uint8))
    found = [np.zeros((0, 4))]
    for contour in cv2.findContours(free.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]:
        for side in _straight_sides(contour[:, 0].astype(np.int64), roughness, shortest):
            if math.dist(side[0], side[-1]) >= shortest and by_wall[side[:, 1], side[:, 0]].any():
                found.append(_along(side, sheet_m / cell_m, spacing_m / cell_m))
    table = np.vstack(found)
    centres, normals = table[:, :2] + 0.5, table[:, 2:]

    def face_depths(points: Floats) -> Floats:
        """In cells. NaN where the first thing met is not solid wall."""
        column, row = np.moveaxis(points[:, None] - _PROBE_CELLS[:, None] * roughness * normals[:, None], 2, 0).astype(
            int
        )
        cells = np.clip(row, 0, free.shape[0] - 1), np.clip(column, 0, free.shape[1] - 1)
        first = free[cells].argmin(1)
        is_wall = (first > 0) & solid[cells][np.arange(len(points)), first]
        return np.where(is_wall, _PROBE_CELLS[first - 1] * roughness, np.nan)

    edge = sheet_m / cell_m / 2 * np.column_stack([-normals[:, 1], normals[:, 0]])
    depths = np.array([face_depths(centres + share * edge) for share in (0, -1, 1, -0.5, 0.5)])
    is_flat = np.abs(depths - depths[0]).max(0) <= roughness
    xy = (centres - depths[0][:, None] * normals - 1) * cell_m + (grid.x, grid.y) + _OFF_THE_WALL_M * normals
    return np.asarray(np.column_stack([xy, np.degrees(np.arctan2(normals[:, 1], normals[:, 0]))])[is_flat])


def _straight_sides(outline: Ints, roughness: float, shortest: float) -> list[Ints]:
    """The cells of each side of a closed outline, but for those that are plainly too short."""
    sides, pending = [], [np.vstack([outline, outline[:1]])]
    while pending:
        if (len(points := pending.pop()) - 1) * math.sqrt(2) < shortest:
            continue
        chord, offsets = points[-1] - points[0], points - points[0]
        if chord.any():
            off = np.abs(offsets[:, 0] * chord[1] - offsets[:, 1] * chord[0]) / math.hypot(*chord)
        else:
            off = np.hypot(*offsets.T)
        if off.max() < roughness:
            sides.append(points)
        else:
            pending += [points[: off.argmax() + 1], points[off.argmax() :]]
    return sides


def _along(side: Ints, sheet: float, spacing: float) -> Floats:
    """Places on one side and its normal, in cells. The outline runs with the floor on its right."""
    length = math.dist(side[0], side[-1])
    inner = side[1:-1]  # An end may already be round the corner.
    middle = inner.mean(0)
    (xx, xy), (_, yy) = ((inner - middle).T @ (inner - middle)).tolist()
    angle_rad = math.atan2(2 * xy, xx - yy) / 2
    direction = np.array([math.cos(angle_rad), math.sin(angle_rad)])
    direction *= 1 if direction @ (side[-1] - side[0]) > 0 else -1
    count = int(max(0, length - sheet - 2) // spacing) + 1
    along = ((side[0] + side[-1]) / 2 - middle) @ direction + (np.arange(count) - (count - 1) / 2) * spacing
    return np.column_stack([middle + along[:, None] * direction, np.tile([direction[1], -direction[0]], (count, 1))])
