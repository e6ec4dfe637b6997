"""Reads a PNG, JPEG or PDF floor plan as grey pixels, at a bounded cost."""

import io
import threading
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from pilotage.errors import InputError

Grey = NDArray[np.uint8]

MAX_DRAWING_BYTES = 16 * 2**20
MAX_DRAWING_PIXELS = 80_000_000
"""An A1 sheet at 300 dpi fits."""

_LONGEST_SIDE_PX = 4000
_SHORTEST_SIDE_PX = 50
_PDF = b"%PDF-"
_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", _PDF)
_pdfium_lock = threading.Lock()  # The library is not safe for threads.


class Sheet(NamedTuple):
    pixels: Grey
    """With the top row first."""
    notes: tuple[str, ...] = ()


def is_drawing(path: Path) -> bool:
    """By its first bytes, whatever it is called."""
    try:
        if not path.is_file():  # A pipe cannot be read twice.
            return False
        with path.open("rb") as file:
            return file.read(8).startswith(_SIGNATURES)
    except OSError:
        return False


def load_drawing(path: Path) -> Sheet:
    try:
        with path.open("rb") as file:
            return read_drawing(file.read(MAX_DRAWING_BYTES + 1), str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def read_drawing(content: bytes, source: str) -> Sheet:
    if not content.startswith(_SIGNATURES):
        raise InputError(f"{source} is not a PNG, JPEG or PDF; export the floor plan as one of those")
    if len(content) > MAX_DRAWING_BYTES:
        raise InputError(f"{source} is larger than the limit of {MAX_DRAWING_BYTES // 2**20} MiB")
    drawing = _first_page(content, source) if content.startswith(_PDF) else Sheet(_decoded(content, source))
    height, width = drawing.pixels.shape
    if min(width, height) < _SHORTEST_SIDE_PX:
        raise InputError(f"{source} is {width} x {height} pixels, which is too few to show walls")
    return drawing


def _decoded(content: bytes, source: str) -> Grey:
    too_large = f"{source} has more than the limit of {MAX_DRAWING_PIXELS:,} pixels; export it at a lower resolution"
    try:
        with warnings.catch_warnings(action="ignore"):
            picture: Image.Image = Image.open(io.BytesIO(content), formats=("PNG", "JPEG"))  # Only the header.
            if picture.width * picture.height > MAX_DRAWING_PIXELS:
                raise InputError(too_large)
            ImageOps.exif_transpose(picture, in_place=True)
            if picture.mode.startswith("I"):
                picture = Image.fromarray((np.asarray(picture) >> 8).astype(np.uint8))
            if picture.has_transparency_data:
                grey, opacity = picture.convert("RGBA").convert("LA").split()
                picture = Image.composite(grey, Image.new("L", picture.size, 255), opacity)
            picture = picture.convert("L")
    except Image.DecompressionBombError:
        raise InputError(too_large) from None
    except (OSError, SyntaxError, ValueError):
        raise InputError(f"{source} is damaged or cut short; export it again") from None
    picture.thumbnail((_LONGEST_SIDE_PX, _LONGEST_SIDE_PX), Image.Resampling.BOX)
    return np.asarray(picture)


def _first_page(content: bytes, source: str) -> Sheet:
    import pypdfium2

    with _pdfium_lock:
        try:
            with pypdfium2.PdfDocument(content) as document:
                count, page = len(document), document[0]
                bitmap = page.render(scale=_LONGEST_SIDE_PX / max(page.get_size()), grayscale=True)
                pixels = np.array(bitmap.to_pil().convert("L"))
        except (pypdfium2.PdfiumError, ValueError):
            raise InputError(f"{source} is damaged or needs a password; export it again") from None
    return Sheet(pixels, (f"only the first of its {count} pages was read",) * (count > 1))


def as_png(pixels: Grey) -> bytes:
    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG", compress_level=3)
    return png.getvalue()
