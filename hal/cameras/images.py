"""Picture files and messages."""

from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from pilotage.errors import InputError
from pilotage.io.files import StrPath


def decode_grey(data: bytes) -> NDArray[np.uint8] | None:
    """The picture in the bytes of a PNG, JPEG, PGM or similar file, or None if they hold none."""
    try:
        image = cv2.imdecode(np.frombuffer(data, dtype=np.uint8), cv2.IMREAD_GRAYSCALE)
    except cv2.error:
        return None
    return None if image is None else np.asarray(image, dtype=np.uint8)


def read_grey(path: StrPath) -> NDArray[np.uint8]:
    try:
        image = decode_grey(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if image is None:
        raise InputError(f"{path} is damaged or is not a picture; use PNG or JPEG")
    return image
