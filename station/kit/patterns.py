"""The cells of a marker."""

import functools

import cv2
import numpy as np
from numpy.typing import NDArray


@functools.cache
def _dictionary(name: str) -> cv2.aruco.Dictionary:
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))


def cells_across(dictionary: str) -> int:
    """With the black border."""
    return _dictionary(dictionary).markerSize + 2


def black_cells(dictionary: str, marker_id: int) -> NDArray[np.bool_]:
    """In rows from the top."""
    return np.equal(cv2.aruco.generateImageMarker(_dictionary(dictionary), marker_id, cells_across(dictionary)), 0)
