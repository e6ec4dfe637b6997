"""Reads a ROS map_server map: a YAML file and the picture that it names."""

import re
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from pilotage.errors import InputError
from pilotage.geometry import Floats
from pilotage.io.typed_reader import load_document
from pilotage.occupancy_grid import FloorGrid

_Share = Annotated[float, Meta(ge=0, le=1)]
_UNKNOWN_OCCUPANCY = 1 - 205 / 255
"""The grey that map savers write for what was never scanned."""
_PGM_HEADER = re.compile(rb"P5(?:(?:\s|#[^\n]*\n)+(\d+)){3}")


class _MapFile(Struct, kw_only=True):
    image: str
    resolution: Annotated[float, Meta(ge=0.001)]
    origin: tuple[float, ...]
    negate: Literal["0", "1", "false", "true"] = "0"
    free_thresh: _Share
    mode: Literal["trinary", "scale", "raw"] = "trinary"

    def __post_init__(self) -> None:
        if len(self.origin) not in (2, 3):
            raise ValueError("origin must be [x, y, yaw]")
        if any(self.origin[2:]):
            raise ValueError("origin has a yaw, but a turned map is not supported; turn the picture and set it to 0")


def load_map(path: Path, *, with_walls: bool = False) -> FloorGrid:
    """`with_walls` tells the solid cells from the unscanned ones, which are then neither floor nor wall."""
    spec = load_document(path, _MapFile, ignore_unknown=True)
    brightness, opaque = _read_picture(path.parent / spec.image)
    if spec.mode == "raw":
        occupancy = brightness * 255 / 100
    else:
        occupancy = brightness if spec.negate in ("1", "true") else 1 - brightness
    free, walls = ((occupancy < spec.free_thresh) & (opaque == 1))[::-1], None
    if with_walls:
        # Some savers write a free_thresh that would make their own grey free.
        is_unknown = occupancy > 1 if spec.mode == "raw" else np.abs(occupancy - _UNKNOWN_OCCUPANCY) < 0.5 / 255
        free &= ~is_unknown[::-1]
        walls = ((occupancy > _UNKNOWN_OCCUPANCY) & ~is_unknown & (opaque == 1))[::-1] & ~free
    if not free.any():
        raise InputError(f"{path}: no cell is free; check negate and free_thresh")
    try:
        return FloorGrid.pack(free, spec.resolution, (spec.origin[0], spec.origin[1]), walls)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def picture_of_map(path: Path) -> Path:
    return path.parent / load_document(path, _MapFile, ignore_unknown=True).image


def _read_picture(path: Path) -> tuple[Floats, Floats | float]:
    """Brightness and opacity, from 0 to 1."""
    import cv2  # Slow to import, and most missions have no map.

    try:
        raw = path.read_bytes()
        pixels = cv2.imdecode(np.frombuffer(raw, np.uint8), cv2.IMREAD_UNCHANGED)
    except OSError as error:
        raise InputError(f"cannot read the map's picture {path}: {error.strerror}") from None
    except cv2.error:
        pixels = None
    if pixels is None or pixels.dtype.kind != "u":
        raise InputError(f"{path} is not a whole PGM or PNG picture")
    # OpenCV leaves a binary PGM's values as they are, whatever its stated white.
    header = _PGM_HEADER.match(raw)
    levels = np.atleast_3d(pixels) / (int(header[1]) if header else 256**pixels.itemsize - 1)
    return levels[..., :3].mean(axis=2), levels[..., 3] if levels.shape[2] == 4 else 1.0
