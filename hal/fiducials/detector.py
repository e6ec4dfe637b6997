"""From a picture to the bearings and ranges of the fiducial markers (ArUco or AprilTag) in it."""

import math
from collections import Counter

import cv2
import numpy as np
from numpy.typing import NDArray

from hal.calibration import Calibration
from hal.fiducials.dictionaries import load_dictionary
from hal.fiducials.roi_search import Detections, MarkerSearch
from hal.interfaces import CameraMount, Frame, Sighting, View
from pilotage.geometry import Floats

# The share of a dictionary's correctable bits that we mend. Real photographs lose many markers with less than 0.6,
# but with codes under 6x6 that much lets clutter pass for a marker.
_CORRECTION_RATE = 0.6
_SHORT_CODE_CORRECTION_RATE = 0.35

_CORNER_SHRINK_PX = 0.3
"""Blur rounds a marker's corners, so OpenCV finds its side this much short: over 1 % of the smallest that is read."""

_OPTICAL_TO_BODY = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
"""From x right, y down, z forward to x forward, y left, z up."""


class MarkerDetector:
    """`dictionary` is the name of one of OpenCV's, or the path of a custom one. Ranges need the markers' `size_m`."""

    def __init__(
        self, dictionary: str, calibration: Calibration, mount: CameraMount, size_m: float | None = None
    ) -> None:
        codes = load_dictionary(dictionary)
        parameters = cv2.aruco.DetectorParameters()
        parameters.errorCorrectionRate = _CORRECTION_RATE if codes.markerSize >= 6 else _SHORT_CODE_CORRECTION_RATE
        parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
        self._search = MarkerSearch(
            cv2.aruco.ArucoDetector(codes, parameters), calibration if calibration.fisheye else None
        )
        self._calibration = calibration
        self._size_m = size_m
        self._optical_to_robot = _rotation(mount) @ _OPTICAL_TO_BODY
        self._pitch_rad = math.radians(mount.pitch_deg)

    def look(self, frame: Frame) -> View:
        """The markers in a camera's next frame, helped by where they were in the frames before.

        An id seen twice is left out: at least one of the two is not the marker on the map.
        """
        lens = self._lens_for(frame.image)
        horizon_row = lens.horizon_row(self._pitch_rad)
        sightings = self._sightings(self._search.follow(frame.time_s, frame.image, horizon_row), lens)
        counts = Counter(sighting.marker_id for sighting in sightings)
        return View(frame.time_s, tuple(sighting for sighting in sightings if counts[sighting.marker_id] == 1))

    def detect(self, image: NDArray[np.uint8]) -> list[Sighting]:
        """Every detection, by id and then from right to left. Raises InputError if the calibration does not fit."""
        return self._sightings(self._search.scan(image), self._lens_for(image))

    def _lens_for(self, image: NDArray[np.uint8]) -> Calibration:
        return self._calibration.for_size(image.shape[1], image.shape[0])

    def _sightings(self, found: Detections, lens: Calibration) -> list[Sighting]:
        if not found.ids:
            return []
        sightings = []
        for marker_id, quad in zip(found.ids, lens.rays(found.corners), strict=True):
            if np.isnan(quad).any():  # The calibration does not hold this far out.
                continue
            ahead, left, up = (self._optical_to_robot @ centre_ray(quad)).tolist()
            range_m = None
            if self._size_m:
                width_rad = angular_size_rad(quad) + _CORNER_SHRINK_PX / lens.fx
                range_m = self._size_m / width_rad * math.hypot(ahead, left) / math.hypot(ahead, left, up)
            sightings.append(Sighting(marker_id, math.atan2(left, ahead), range_m))
        return sorted(sightings, key=lambda sighting: (sighting.marker_id, sighting.bearing_rad))


def angular_size_rad(rays: Floats) -> float:
    """A square's side over its distance from the lens, given the rays (4, 3) of its corners.

    However the square is slanted, one direction in it lies across the line of sight and is not foreshortened. So its
    greatest magnification gives the distance, with no need of its orientation, which a picture leaves in doubt.
    """
    centre = centre_ray(rays)
    # As a camera that looked straight at the centre would see them.
    offsets = rays / (rays @ centre)[:, None] - centre
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    # Perspective lengthens a diagonal's nearer half and shortens the other. Their harmonic mean is free of it.
    half_diagonals = (offsets[:2] - offsets[2:]) * 2 * lengths[:2] * lengths[2:] / (lengths[:2] + lengths[2:]) ** 2
    return math.sqrt(2) * float(np.linalg.norm(half_diagonals, 2))


def centre_ray(rays: Floats) -> Floats:
    """A unit vector to where the diagonals cross. The corners' mean would lean towards a slanted marker's near side."""
    a, b, c, d = rays
    (bx, by, bz), (dx, dy, dz) = b.tolist(), d.tolist()
    across = np.array([by * dz - bz * dy, bz * dx - bx * dz, bx * dy - by * dx])  # np.cross takes ten times as long.
    centre = a * abs(c @ across) + c * abs(a @ across)
    if not centre.any():
        centre = a + c
    return np.asarray(centre / math.hypot(*centre))


def _rotation(mount: CameraMount) -> Floats:
    """Yaw, then pitch, then roll, each right-handed about the camera body's own axis, as in a URDF."""
    rotation = np.eye(3)
    for axis, angle_deg in ((2, mount.yaw_deg), (1, mount.pitch_deg), (0, mount.roll_deg)):
        rotation = rotation @ cv2.Rodrigues(np.eye(3)[axis] * math.radians(angle_deg))[0]
    return rotation
