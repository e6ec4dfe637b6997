"""A floor as a picture for the page's map."""

import io

import numpy as np
from PIL import Image

from pilotage.occupancy_grid import FloorGrid

_BLOCKED, _FACE, _FREE, _WALL = range(4)
_PALETTE = (221, 227, 237, 139, 152, 175, 255, 255, 255, 71, 85, 105)


def walls_picture(grid: FloorGrid) -> bytes:
    """A PNG with a pixel for each cell and north at the top. Free floor is clear, and walls are dark."""
    free = grid.cells()[::-1]
    near = np.pad(free, 1)
    near = near[:-2] | near[1:-1] | near[2:]
    near = near[:, :-2] | near[:, 1:-1] | near[:, 2:]
    shades = np.full(free.shape, _BLOCKED, np.uint8)
    shades[near], shades[free] = _FACE, _FREE
    if grid.walls is not None:
        shades[grid.wall_cells()[::-1]] = _WALL
    picture, png = Image.fromarray(shades), io.BytesIO()
    picture.putpalette(_PALETTE)
    picture.save(png, "PNG", transparency=_FREE)
    return png.getvalue()
