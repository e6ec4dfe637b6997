"""Towards its edge a fisheye bends a near marker, whose cells OpenCV then seeks in the wrong places."""

import math

import cv2
import numpy as np
from numpy.typing import NDArray

from hal.calibration import Calibration
from pilotage.geometry import Floats

_LEAST_BEND = 0.12
"""An outline's side times the square of its angle from the axis, in radians. Reading fails from about 0.3."""
_MOST_OUTLINES = 6
"""Bounds the time that a cluttered frame takes."""
_PATCH_PX = 128
_MARGIN = 1.35
_WIDEST_RAD = math.radians(50)


def read_straightened(
    detector: cv2.aruco.ArucoDetector, image: NDArray[np.uint8], lens: Calibration, outlines: Floats
) -> list[tuple[int, Floats]]:
    """The ids and corners of the markers within the most bent of these outlines (n, 4, 2), each once."""
    rays = lens.rays(outlines)
    sides_rad = np.linalg.norm(rays - np.roll(rays, 1, axis=1), axis=2).max(axis=1)
    bends = np.nan_to_num(sides_rad * np.arccos(rays[..., 2]).mean(axis=1) ** 2)
    found: list[tuple[int, Floats]] = []
    for index in np.argsort(-bends)[: min(_MOST_OUTLINES, int((bends > _LEAST_BEND).sum()))]:
        for marker_id, quad in _read_patch(detector, image, lens, rays[index]):
            if not any(is_same_place(quad, other) for _, other in found):
                found.append((marker_id, quad))
    return found


def is_same_place(quad: Floats, other: Floats) -> bool:
    return cv2.pointPolygonTest(other.astype(np.float32), quad.mean(axis=0).tolist(), measureDist=False) > 0


def _read_patch(
    detector: cv2.aruco.ArucoDetector, image: NDArray[np.uint8], lens: Calibration, rays: Floats
) -> list[tuple[int, Floats]]:
    """In the picture that a pinhole would take if it looked straight at these rays."""
    ahead = rays.sum(axis=0) / np.linalg.norm(rays.sum(axis=0))
    if (rays @ ahead).min() < math.cos(_WIDEST_RAD):
        return []
    right = rays[0] / (rays[0] @ ahead) - rays[1] / (rays[1] @ ahead)
    right /= np.linalg.norm(right)
    axes = np.array([right, np.cross(ahead, right)])
    reach = _MARGIN * np.abs(rays @ axes.T / (rays @ ahead)[:, None]).max()

    def in_image(patch_pixels: Floats) -> Floats:
        return lens.fisheye_pixels(ahead + ((patch_pixels + 0.5) / _PATCH_PX * 2 - 1) * reach @ axes)

    grid = np.dstack(np.meshgrid(np.arange(_PATCH_PX, dtype=float), np.arange(_PATCH_PX, dtype=float)))
    columns, rows = np.moveaxis(in_image(grid), -1, 0).astype(np.float32, order="C")
    corners, ids, _ = detector.detectMarkers(cv2.remap(image, columns, rows, cv2.INTER_LINEAR))
    quads = in_image(np.array(corners, dtype=np.float64).reshape(-1, 4, 2))
    return [(int(ids.flat[index]), quad) for index, quad in enumerate(quads)]
