"""From a picture to the bearings of the markers in it."""

import math
from collections import Counter

import cv2
import numpy as np
from numpy.typing import NDArray

from hal.calibration import Calibration
from hal.dictionaries import load_dictionary
from hal.interfaces import CameraMount, Frame, Sighting, View
from pilotage.geometry import Floats

# The share of a dictionary's correctable bits that we mend. Real photographs lose many markers with less than 0.6,
# but with codes under 6x6 that much lets clutter pass for a marker.
_CORRECTION_RATE = 0.6
_SHORT_CODE_CORRECTION_RATE = 0.35

_OPTICAL_TO_BODY = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
"""From x right, y down, z forward to x forward, y left, z up."""


class MarkerDetector:
    """`dictionary` is the name of one of OpenCV's, or the path of a custom one."""

    def __init__(self, dictionary: str, calibration: Calibration, mount: CameraMount) -> None:
        codes = load_dictionary(dictionary)
        parameters = cv2.aruco.DetectorParameters()
        parameters.errorCorrectionRate = _CORRECTION_RATE if codes.markerSize >= 6 else _SHORT_CODE_CORRECTION_RATE
        parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
        self._detector = cv2.aruco.ArucoDetector(codes, parameters)
        self._calibration = calibration
        self._optical_to_robot = _rotation(mount) @ _OPTICAL_TO_BODY

    def look(self, frame: Frame) -> View:
        """An id seen twice is left out: at least one of the two is not the marker on the map."""
        sightings = self.detect(frame.image)
        counts = Counter(sighting.marker_id for sighting in sightings)
        return View(frame.time_s, tuple(sighting for sighting in sightings if counts[sighting.marker_id] == 1))

    def detect(self, image: NDArray[np.uint8]) -> list[Sighting]:
        """Every detection, by id and then from right to left. Raises InputError if the calibration does not fit."""
        calibration = self._calibration.for_size(image.shape[1], image.shape[0])
        corners, ids, _ = self._detector.detectMarkers(image)
        if len(corners) == 0:
            return []
        quads = calibration.normalise(np.array(corners, dtype=np.float64).reshape(-1, 4, 2))
        rays = _centre_rays(quads) @ self._optical_to_robot.T
        bearings_rad = np.arctan2(rays[:, 1], rays[:, 0])
        found = sorted(zip(np.ravel(ids).tolist(), bearings_rad.tolist(), strict=True))
        return [Sighting(int(marker_id), bearing_rad) for marker_id, bearing_rad in found]


def _centre_rays(quads: Floats) -> Floats:
    """Where the diagonals cross. The mean of the corners would lean towards a slanted marker's nearer side."""
    corners = np.concatenate([quads, np.ones((len(quads), 4, 1))], axis=2)
    diagonals = np.cross(corners[:, :2], corners[:, 2:])
    crossings = np.cross(diagonals[:, 0], diagonals[:, 1])
    return np.asarray(crossings / crossings[:, 2:], dtype=np.float64)


def _rotation(mount: CameraMount) -> Floats:
    """Yaw, then pitch, then roll, each right-handed about the camera body's own axis, as in a URDF."""
    rotation = np.eye(3)
    for axis, angle_deg in ((2, mount.yaw_deg), (1, mount.pitch_deg), (0, mount.roll_deg)):
        rotation = rotation @ cv2.Rodrigues(np.eye(3)[axis] * math.radians(angle_deg))[0]
    return rotation
