"""Tells a drawing's walls from its lettering, door swings and dimension lines.

A wall is thick, once the space between double lines is filled, and it is long or else plain in shape.
"""

import math
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from pilotage.errors import InputError
from pilotage.occupancy_grid import FloorGrid
from station.floor_plan.drawing import Grey

_Mask = NDArray[Any]
"""Of bytes that are 0 or 1, as OpenCV takes them."""

CELL_M = 0.05
WIDTHS_M = 2.0, 200.0
"""The least and the most that a drawing may span."""

_MOST_PIXELS = 16_000_000
_MOST_PIXELS_PER_CELL = 5
_COARSE_PX_PER_M = 40
_THINNEST_WALL_M = 0.075
_WIDEST_HOLLOW_M = 0.38
"""Between the two lines of a wall. No robot could use such a gap."""
_STRAIGHT_M = 0.8
"""A straight line of this length is no part of a letter or of a door's arc."""
_LONGEST_LETTER_M = 2.0
_THINNEST_COLUMN_M = 0.18
_WIDEST_DOOR_M = 2.2
_KEPT, _REMOVED, _OUTSIDE = (22, 33, 58), (235, 60, 50), (221, 227, 237)


@dataclass(frozen=True)
class CleanedPlan:
    floor: FloorGrid
    """With (0, 0) at the drawing's bottom left corner."""
    review: Grey
    """A colour picture: walls are dark, removed ink is red, and the outside is grey."""
    notes: tuple[str, ...]


def clean(pixels: Grey, width_m: float, source: str) -> CleanedPlan:
    """Raises InputError if the scale cannot be right, or the drawing shows no walls or no floor."""
    height_m = width_m * pixels.shape[0] / pixels.shape[1]
    if not (WIDTHS_M[0] <= max(width_m, height_m) <= WIDTHS_M[1] and min(width_m, height_m) >= 1):
        raise InputError(
            f"at that scale {source} is {round(width_m, 2):g} x {round(height_m, 2):g} m, but a floor plan may span "
            f"{WIDTHS_M[0]:g} to {WIDTHS_M[1]:g} m; is the length in metres?"
        )
    columns, rows = round(width_m / CELL_M), round(height_m / CELL_M)
    per_cell = min(_MOST_PIXELS_PER_CELL, max(1, math.isqrt(_MOST_PIXELS // (columns * rows))))
    px_per_m = per_cell / CELL_M
    source_px = max(1.0, columns * per_cell / pixels.shape[1])  # The size of one of the drawing's own pixels.
    ink = _ink(pixels, (columns * per_cell, rows * per_cell), px_per_m, source_px)
    walls, notes = _walls(ink, px_per_m, source_px), []
    if pixels.shape[1] / width_m < _COARSE_PX_PER_M:
        notes.append("the picture is coarse, so lettering may pass for wall; try a finer one, or a smaller area")
    if is_single_line := _span_px(walls) < _span_px(ink) / 4:
        walls = _pieces_longer_than(ink, _LONGEST_LETTER_M * px_per_m)
        notes.append("no solid or double-line walls were found, so every long line was kept; check the scale")
    if not walls.any():
        raise InputError(f"no walls were found in {source}; check that it is a floor plan, and its scale")
    wall_cells = cv2.resize(walls * 255, (columns, rows), interpolation=cv2.INTER_AREA) > (0 if is_single_line else 100)
    outside = _outside(wall_cells.astype(np.uint8))
    free = ~wall_cells & ~outside
    if free.sum() * CELL_M**2 < 1:
        raise InputError(f"no floor was found between the walls of {source}; check its scale")
    floor = FloorGrid.pack(free[::-1], CELL_M, (0.0, 0.0), wall_cells[::-1])
    return CleanedPlan(floor, _review(ink, wall_cells, outside, per_cell), tuple(notes))


def _ink(pixels: Grey, size: tuple[int, int], px_per_m: float, source_px: float) -> _Mask:
    """What is dark against the paper, however that is lit or tinted, and hairlines that are merely darker."""
    levels = np.percentile(pixels[::3, ::3], (0.5, 50, 99.5))
    if levels[1] < 128 and levels[2] - levels[1] > levels[1] - levels[0]:  # A blueprint, or a CAD program's screen.
        pixels = 255 - pixels
    grey = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA if size[0] < pixels.shape[1] else cv2.INTER_CUBIC)
    shade = cv2.divide(grey, _closed(grey, 2 * px_per_m, 2 * px_per_m), scale=255)
    is_hairline = cv2.morphologyEx(shade, cv2.MORPH_BLACKHAT, _square(4 * source_px)) > 40
    is_flat = cv2.morphologyEx(shade, cv2.MORPH_GRADIENT, _square(3 * source_px)) < 60
    ink: _Mask = (shade < 128) | ((shade < 175) & is_flat)
    for across in (_box(3 * source_px, 1), _box(1, 3 * source_px)):
        # Blur must not thicken a line, so its edge is halfway between its own shade and its surroundings'.
        darkest, lightest = cv2.erode(shade, across), cv2.dilate(shade, across)
        is_core = (shade <= cv2.addWeighted(darkest, 0.5, lightest, 0.5, 0)) & (lightest - darkest > 35)
        ink |= is_core & (is_hairline | (shade < 175))
    return ink.astype(np.uint8)


def _walls(ink: _Mask, px_per_m: float, source_px: float) -> _Mask:
    thinnest = _disc(max(2.4 * source_px, _thinnest_wall_px(ink, px_per_m)))
    solid = cv2.morphologyEx(ink, cv2.MORPH_OPEN, thinnest)
    filled: _Mask = ink | _between_parallels(ink & (1 - solid), px_per_m)
    mended = _closed(filled, 2 * source_px, 2 * source_px)  # A faint line has breaks.
    filled |= _hollows(filled, px_per_m) | cv2.dilate(_hollows(mended, px_per_m), _square(3))
    thick: _Mask = cv2.morphologyEx(filled, cv2.MORPH_OPEN, thinnest)
    long = _pieces_longer_than(thick, _LONGEST_LETTER_M * px_per_m)
    rules = (cv2.morphologyEx(ink, cv2.MORPH_OPEN, _box(*size)) for size in _along_edges(_STRAIGHT_M * px_per_m))
    clutter = ink & (1 - cv2.dilate(np.bitwise_or.reduce([long, *rules]), _square(3)))
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(thick & (1 - long))
    for label, (left, top, width, height, _) in enumerate(boxes[1:].tolist(), 1):
        if max(width, height) < _THINNEST_COLUMN_M * px_per_m:
            continue
        reach = round(min(max(width, height), 0.4 * px_per_m))
        around = np.s_[max(0, top - reach) : top + height + reach, max(0, left - reach) : left + width + reach]
        piece = (labels[around] == label).astype(np.uint8)
        if _is_short_wall(piece, ink[around], clutter[around], px_per_m):
            long[around] |= piece
    near: _Mask = cv2.dilate(long, _square(0.03 * px_per_m))  # The opening rounded their corners.
    return np.asarray(long | (filled & near))


def _thinnest_wall_px(ink: _Mask, px_per_m: float) -> float:
    """More than usual where the pen is heavy, as long as the walls are far thicker still."""
    depth = cv2.distanceTransform(ink, cv2.DIST_L2, 3)
    strokes_px = 2 * depth[(depth >= cv2.dilate(depth, _square(3))) & (ink > 0)]
    pen_px, wall_px = np.percentile(strokes_px, (15, 90)).tolist() if len(strokes_px) else (0, 0)
    return max(3.0, _THINNEST_WALL_M * px_per_m, 1.5 * pen_px if wall_px > 2.2 * pen_px else 0)


def _hollows(ink: _Mask, px_per_m: float) -> _Mask:
    """Enclosed paper that is narrow throughout: the inside of an outlined or hatched wall, or of a window."""
    paper = 1 - ink
    is_wide: _Mask = (
        cv2.distanceTransform(paper, cv2.DIST_L2, 3) > 0.6 * _WIDEST_HOLLOW_M * px_per_m
    )  # More at a junction.
    is_wide[[0, -1]] = is_wide[:, [0, -1]] = True
    hollows: _Mask = paper & (1 - _pieces_touching(paper, is_wide, connectivity=4))
    return hollows


def _between_parallels(lines: _Mask, px_per_m: float) -> _Mask:
    """For double lines whose ends are left open. They must run along the sheet's edges."""
    between, gaps = np.zeros_like(lines), _along_edges(_WIDEST_HOLLOW_M * px_per_m)[::-1]
    for along, across in zip(_along_edges(_STRAIGHT_M * px_per_m), gaps, strict=True):
        straight = cv2.morphologyEx(lines, cv2.MORPH_OPEN, _box(*along))
        between |= cv2.morphologyEx(_closed(straight, *across), cv2.MORPH_OPEN, _box(*along))
    return between


def _is_short_wall(piece: _Mask, ink: _Mask, clutter: _Mask, px_per_m: float) -> bool:
    """A pier between doors or a column. A letter has others beside it, or a hole in a rounded outline."""
    area = int(piece.sum())
    if (clutter & (1 - cv2.dilate(piece, _square(5)))).sum() > 0.3 * area:
        return False
    outline = max(cv2.findContours(piece, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0], key=cv2.contourArea)
    thickness, length = sorted(side + 1 for side in cv2.minAreaRect(outline)[1])
    is_plain = area > (0.7 if (piece & ink).sum() > 0.9 * area else 0.92) * thickness * length
    is_stout = max(thickness, length / 2) >= _THINNEST_COLUMN_M * px_per_m
    return bool(length >= (1.5 * _STRAIGHT_M * px_per_m) or (is_plain and is_stout))


def _outside(walls: _Mask) -> NDArray[np.bool_]:
    """What can be reached from the sheet's edge without passing a door."""
    radius = _WIDEST_DOOR_M / 2 / CELL_M
    margin = math.ceil(radius) + 2
    is_open = cv2.distanceTransform(1 - np.pad(walls, margin), cv2.DIST_L2, 5) > radius
    _, labels = cv2.connectedComponents(is_open.astype(np.uint8))
    away = cv2.distanceTransform((labels != labels[0, 0]).astype(np.uint8), cv2.DIST_L2, 5)
    hull = np.zeros_like(walls)
    cv2.fillConvexPoly(hull, cv2.convexHull(cv2.findNonZero(walls)), (1,))
    outside = ((away[margin:-margin, margin:-margin] <= radius + 1) | (hull == 0)) & (walls == 0)
    if (~outside & (walls == 0)).sum() < hull.sum() / 3:  # The walls do not close, so nothing between them is outside.
        outside = (hull == 0) & (walls == 0)
    return np.asarray(outside)


def _review(ink: _Mask, wall_cells: NDArray[np.bool_], outside: NDArray[np.bool_], per_cell: int) -> Grey:
    walls, outside = (cells.repeat(per_cell, 0).repeat(per_cell, 1) for cells in (wall_cells, outside))
    kinds = outside.astype(np.uint8)
    kinds[(ink > 0) & (cv2.dilate(walls.astype(np.uint8), _square(per_cell + 2)) == 0)] = 2
    kinds[walls] = 3
    return np.array([(255, 255, 255), _OUTSIDE, _REMOVED, _KEPT], np.uint8)[kinds]


def _pieces_longer_than(mask: _Mask, length_px: float) -> _Mask:
    labels: NDArray[Any]
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(mask)
    is_long = (boxes[:, 2:4].max(axis=1) >= length_px).astype(np.uint8)
    is_long[0] = 0
    return np.asarray(is_long[labels])


def _pieces_touching(mask: _Mask, seeds: _Mask, connectivity: int = 8) -> _Mask:
    count, numbers = cv2.connectedComponents(mask, connectivity=connectivity)
    labels = np.asarray(numbers, np.int32)
    touches = np.zeros(count, np.uint8)
    touches[labels[seeds > 0]] = 1
    touches[0] = 0
    return np.asarray(touches[labels])


def _along_edges(length_px: float) -> list[tuple[float, float]]:
    return [(length_px, 1), (1, length_px)]


def _span_px(mask: _Mask) -> int:
    return max(cv2.boundingRect(mask)[2:])


def _closed(picture: _Mask, width_px: float, height_px: float) -> _Mask:
    return cv2.morphologyEx(picture, cv2.MORPH_CLOSE, _box(width_px, height_px))


def _box(width_px: float, height_px: float) -> _Mask:
    """Odd in size, or it would shift what it opens or closes."""
    return np.ones((int(height_px) | 1, int(width_px) | 1), np.uint8)


def _square(side_px: float) -> _Mask:
    return _box(side_px, side_px)


def _disc(diameter_px: float) -> _Mask:
    return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, _square(diameter_px).shape)
