"""Picture files and messages."""

import cv2
import numpy as np
from numpy.typing import NDArray


def decode_grey(data: bytes) -> NDArray[np.uint8] | None:
    """The picture in the bytes of a PNG, JPEG, PGM or similar file, or None if they hold none."""
    try:
        image = cv2.imdecode(np.frombuffer(data, dtype=np.uint8), cv2.IMREAD_GRAYSCALE)
    except cv2.error:
        return None
    return None if image is None else np.asarray(image, dtype=np.uint8)
