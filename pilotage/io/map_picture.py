"""Reads the picture of a ROS map, whose size is checked before it is decoded."""

import re
import struct
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pilotage.errors import InputError
from pilotage.occupancy_grid import MAX_CELLS

_HEADER_BYTES = 65_536
_GAP = rb"(?:\s|#[^\n\r]*[\n\r])+"
_NETPBM_HEADER = re.compile(rb"P([1-6])%b(\d{1,18})%b(\d{1,18})(?:%b(\d{1,5}))?" % (_GAP, _GAP, _GAP))
_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_PNG_HEADER_BYTES = 33


class MapPicture(NamedTuple):
    colours: NDArray[np.integer | np.floating]
    """By row from the top, column and channel."""
    white: int
    opaque: NDArray[np.bool_]


def read_map_picture(path: Path) -> MapPicture:
    import cv2  # Slow to import, and most missions have no map.

    try:
        with path.open("rb") as file:
            raw = file.read(_HEADER_BYTES)
            width, height = _size(raw, path)
            if width * height > MAX_CELLS:
                raise _too_large(path, f"{width} x {height} cells")
            raw += file.read()
        pixels = cv2.imdecode(np.frombuffer(raw, np.uint8), cv2.IMREAD_UNCHANGED)
    except OSError as error:
        raise InputError(f"cannot read the map's picture {path}: {error.strerror}") from None
    except cv2.error:
        pixels = None
    if pixels is None or pixels.dtype.kind != "u":
        raise _not_a_picture(path)
    levels, white = np.atleast_3d(pixels), 256**pixels.itemsize - 1
    opaque = np.ones(levels.shape[:2], bool)
    if levels.shape[2] in (2, 4):
        levels, opaque = levels[..., :-1], levels[..., -1] == white
    elif (clear_grey := _transparent_grey(raw)) is not None:
        opaque = levels[..., 0] != clear_grey
    # OpenCV scales only text of one byte to a sample, and leaves other values as they are, whatever the stated white.
    if (header := _NETPBM_HEADER.match(raw)) and header[4] and (header[1] in b"56" or pixels.itemsize > 1):
        white = int(header[4])
    return MapPicture(levels, white, opaque)


def _size(start: bytes, path: Path) -> tuple[int, int]:
    if header := _NETPBM_HEADER.match(start):
        return int(header[2]), int(header[3])
    if start.startswith(_PNG_START) and len(start) >= _PNG_HEADER_BYTES:
        return struct.unpack_from(">II", start, len(_PNG_START))
    try:
        from PIL import Image  # A robot's plain install has none, and so reads only the two usual kinds.
    except ImportError:
        raise _not_a_picture(path) from None
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as picture:
            return picture.size
    except Image.DecompressionBombError:
        raise _too_large(path, "its size") from None
    except (OSError, ValueError):
        raise _not_a_picture(path) from None


def _transparent_grey(raw: bytes) -> int | None:
    """The level that a grey PNG's tRNS chunk names. It is the one kind of transparency that OpenCV drops."""
    if not raw.startswith(_PNG_START):
        return None
    (bits, colour_type), at = raw[24:26], _PNG_HEADER_BYTES
    while colour_type == 0 and at + 10 <= len(raw):
        length, name, level = struct.unpack_from(">I4sH", raw, at)
        if name == b"tRNS":
            return int(level if bits == 16 else level * 255 // (2**bits - 1))
        at += length + 12
    return None


def _too_large(path: Path, size: str) -> InputError:
    return InputError(f"{path}: {size} is more than the limit of {MAX_CELLS} cells; crop it, or make its cells larger")


def _not_a_picture(path: Path) -> InputError:
    return InputError(f"{path} is not a whole PGM or PNG picture")
