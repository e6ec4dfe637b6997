"""Reads a ROS map_server map: a YAML file and the picture that it names."""

import logging
import math
import os
import re
from itertools import product
from pathlib import Path, PureWindowsPath
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from pilotage.errors import InputError
from pilotage.geometry import Point
from pilotage.io.map_picture import MapPicture, read_map_picture
from pilotage.io.typed_reader import load_document
from pilotage.occupancy_grid import MAX_CELLS, FloorGrid

_NOTES = logging.getLogger("pilotage.notes")
_Share = Annotated[float, Meta(ge=0, le=1)]
_Kinds = NDArray[np.uint8]
_FREE, _UNKNOWN, _SOLID = range(3)
"""Where a turned cell covers several kinds, the highest wins."""
_UNKNOWN_OCCUPANCY = 1 - 205 / 255
"""The grey that map savers write for what was never scanned."""
_NOT_A_NUMBER = re.compile(r"[-+]?\.?nan(\(\w*\))?", re.IGNORECASE)
_LARGEST_SPECK_M2 = 0.023
"""A patch of 15 x 15 cm. Anything that stood in one so small would have shown its solid edge to the scanner."""
_CELLS_AT_ONCE = 1_000_000


class _MapFile(Struct, kw_only=True):
    image: str
    resolution: Annotated[float, Meta(ge=0.001)]
    origin: tuple[str, ...]
    """As text, since map_saver writes `-nan` for a yaw of 0."""
    negate: Literal["0", "1", "false", "true"] = "0"
    free_thresh: _Share
    mode: Literal["trinary", "scale", "raw"] = "trinary"

    def __post_init__(self) -> None:
        if abs(self.pose[2]) > math.tau + 0.01:
            raise ValueError(f"origin has a yaw of {self.origin[2]}, which is more than a turn; give it in radians")

    @property
    def pose(self) -> tuple[float, float, float]:
        texts = [text.replace("\N{MINUS SIGN}", "-").replace(",", ".") for text in self.origin]
        if len(texts) == 2 or (len(texts) == 3 and _NOT_A_NUMBER.fullmatch(texts[2])):
            texts[2:] = ["0"]
        try:
            x, y, yaw_rad = map(float, texts)
        except ValueError:
            x = y = yaw_rad = math.nan
        if not math.isfinite(x + y + yaw_rad):
            raise ValueError("origin must be [x, y, yaw], in finite numbers")
        return x, y, yaw_rad


def load_map(path: Path, *, with_walls: bool = False) -> FloorGrid:
    """Without `with_walls`, the solid cells are listed only if some are unscanned, as format 1 plans have them."""
    spec = load_document(path, _MapFile, ignore_unknown=True)
    picture = _picture_path(path, spec.image)
    if picture not in _named_paths(path, spec.image):
        _NOTES.warning(f"{path}: there is no {spec.image}, so the picture beside the file is used: {picture}")
    kinds = _cell_kinds(read_map_picture(picture), spec)[::-1]
    if not (kinds == _FREE).any():
        raise InputError(f"{path}: no cell is free; check negate and free_thresh, and that the floor is opaque")
    if count := _clear_specks(kinds, _LARGEST_SPECK_M2 / spec.resolution / spec.resolution):
        _NOTES.warning(f"{path}: tiny unknown specks within the free floor are taken as floor ({count} of them)")
    x, y, yaw_rad = spec.pose
    try:
        if abs(math.remainder(yaw_rad, math.tau)) * math.hypot(*kinds.shape) >= 0.5:  # Less moves no cell.
            kinds, (east, north) = _turned(kinds, yaw_rad)
            x, y = x + east * spec.resolution, y + north * spec.resolution
            _NOTES.warning(f"{path}: the map is turned by its origin's yaw of {math.degrees(yaw_rad):.4g} degrees")
        walls = kinds == _SOLID if with_walls or (kinds == _UNKNOWN).any() else None
        return FloorGrid.pack(kinds == _FREE, spec.resolution, (x, y), walls)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def picture_of_map(path: Path) -> Path:
    return _picture_path(path, load_document(path, _MapFile, ignore_unknown=True).image)


def _named_paths(path: Path, image: str) -> list[Path]:
    return [path.parent / image, path.parent / image.replace("\\", "/")]


def _picture_path(path: Path, image: str) -> Path:
    """A saver writes the path that the picture had on its own computer."""
    choices = [*_named_paths(path, image), path.parent / PureWindowsPath(image).name]
    return next(filter(os.path.isfile, choices), choices[0])


def _cell_kinds(picture: MapPicture, spec: _MapFile) -> _Kinds:
    colours, white, opaque = picture
    channels = colours.shape[2]
    brightness = np.arange(channels * (256**colours.itemsize - 1) + 1) / channels / white  # For each sum of channels.
    if spec.mode == "raw":
        occupancy = brightness * 255 / 100
        is_unknown = occupancy > 1
    else:
        occupancy = brightness if spec.negate in ("1", "true") else 1 - brightness
        is_unknown = np.abs(occupancy - _UNKNOWN_OCCUPANCY) < 0.5 / 255
    # The grey comes first, since some savers write a free_thresh that would make it free.
    cases = [is_unknown, occupancy < spec.free_thresh, occupancy > _UNKNOWN_OCCUPANCY]
    table = np.select(cases, [_UNKNOWN, _FREE, _SOLID], _UNKNOWN).astype(np.uint8)
    kinds: _Kinds = table[colours.sum(2, dtype=np.uint32)]
    kinds[~opaque] = _UNKNOWN
    return kinds


def _clear_specks(kinds: _Kinds, most_cells: float) -> int:
    """Frees the small unknown patches that have free floor all round them, and counts them."""
    import cv2  # Slow to import, and most missions have no map.

    unknown = kinds == _UNKNOWN
    if not unknown.any():
        return 0
    count, patches = cv2.connectedComponents((kinds != _FREE).view(np.uint8), connectivity=8)
    is_speck = np.bincount(patches[unknown], minlength=count) <= most_cells
    for held in (0, patches[kinds == _SOLID], patches[[0, -1]], patches[:, [0, -1]]):
        is_speck[held] = False
    kinds[is_speck[patches]] = _FREE
    return int(is_speck.sum())


def _turned(kinds: _Kinds, yaw_rad: float) -> tuple[_Kinds, Point]:
    """The cells turned anticlockwise about their south-west corner, and the new corner, in cells from that one.

    Each new cell is sampled at four points, so that no gap opens in a thin wall.
    """
    if abs(slip_rad := math.remainder(yaw_rad, math.pi / 2)) * math.hypot(*kinds.shape) < 0.5:
        yaw_rad -= slip_rad
    turn, known = complex(math.cos(yaw_rad), math.sin(yaw_rad)), kinds != _UNKNOWN
    columns, rows = (np.flatnonzero(known.any(axis))[[0, -1]] + (0, 1) for axis in (0, 1))
    corners = (turn * (columns + 1j * rows[:, None])).round(6)
    west, south = math.floor(corners.real.min()), math.floor(corners.imag.min())
    width, height = math.ceil(corners.real.max()) - west, math.ceil(corners.imag.max()) - south
    if width * height > MAX_CELLS:
        raise ValueError(f"turned by its yaw, the map is {width} x {height} cells, more than the limit of {MAX_CELLS}")
    source, turned = np.pad(kinds, 1, constant_values=_UNKNOWN), np.zeros((height, width), np.uint8)
    step = max(1, _CELLS_AT_ONCE // width)
    for first, east, north in product(range(0, height, step), (0.25, 0.75), (0.25, 0.75)):
        band = turned[first : first + step]
        x, y = west + east + np.arange(width), south + north + first + np.arange(len(band))[:, None]
        column = np.clip(x * turn.real + (y * turn.imag + 1), 0, source.shape[1] - 1).astype(np.int32)
        row = np.clip((y * turn.real + 1) - x * turn.imag, 0, source.shape[0] - 1).astype(np.int32)
        np.maximum(band, source[row, column], out=band)
    return turned, (west, south)
