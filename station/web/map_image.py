"""A floor as a picture for the page's map."""

import io

import numpy as np
from PIL import Image

from pilotage.occupancy_grid import FloorGrid

_BLOCKED, _FACE, _FREE = range(3)
_PALETTE = (221, 227, 237, 139, 152, 175, 255, 255, 255)


def walls_picture(grid: FloorGrid) -> bytes:
    """A PNG with a pixel for each cell and north at the top. Free floor is clear, and the faces of walls are dark."""
    free = grid.cells()[::-1]
    near = np.pad(free, 1)
    near = near[:-2] | near[1:-1] | near[2:]
    near = near[:, :-2] | near[:, 1:-1] | near[:, 2:]
    shades = np.full(free.shape, _BLOCKED, np.uint8)
    shades[near], shades[free] = _FACE, _FREE
    picture, png = Image.fromarray(shades), io.BytesIO()
    picture.putpalette(_PALETTE)
    picture.save(png, "PNG", transparency=_FREE)
    return png.getvalue()
