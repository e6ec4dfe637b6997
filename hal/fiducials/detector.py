"""From a picture to the bearings of the fiducial markers (ArUco or AprilTag) in it."""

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

_OPTICAL_TO_BODY = np.array([[0.0, 0.0, 1.0], [-1.0, 0.0, 0.0], [0.0, -1.0, 0.0]])
"""From x right, y down, z forward to x forward, y left, z up."""


class MarkerDetector:
    """`dictionary` is the name of one of OpenCV's, or the path of a custom one."""

    def __init__(self, dictionary: str, calibration: Calibration, mount: CameraMount) -> None:
        codes = load_dictionary(dictionary)
        parameters = cv2.aruco.DetectorParameters()
        parameters.errorCorrectionRate = _CORRECTION_RATE if codes.markerSize >= 6 else _SHORT_CODE_CORRECTION_RATE
        parameters.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_SUBPIX
        self._search = MarkerSearch(cv2.aruco.ArucoDetector(codes, parameters))
        self._calibration = calibration
        self._optical_to_robot = _rotation(mount) @ _OPTICAL_TO_BODY
        self._pitch_slope = math.tan(math.radians(mount.pitch_deg))

    def look(self, frame: Frame) -> View:
        """The markers in a camera's next frame, helped by where they were in the frames before.

        An id seen twice is left out: at least one of the two is not the marker on the map.
        """
        lens = self._lens_for(frame.image)
        horizon_row = lens.cy - lens.fy * self._pitch_slope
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
        centres = [_centre_ray(quad) for quad in lens.normalise(found.corners).tolist()]
        rays = (np.array(centres) @ self._optical_to_robot.T).tolist()
        bearings_rad = [math.atan2(left, ahead) for ahead, left, _ in rays]
        return [Sighting(*pair) for pair in sorted(zip(found.ids, bearings_rad, strict=True))]


def _centre_ray(quad: list[list[float]]) -> tuple[float, float, float]:
    """Where the diagonals cross. The mean of the corners would lean towards a slanted marker's nearer side."""
    (ax, ay), (bx, by), (cx, cy), (dx, dy) = quad
    area = (cx - ax) * (dy - by) - (cy - ay) * (dx - bx)
    along = ((bx - ax) * (dy - by) - (by - ay) * (dx - bx)) / area if area else 0.5
    return ax + along * (cx - ax), ay + along * (cy - ay), 1.0


def _rotation(mount: CameraMount) -> Floats:
    """Yaw, then pitch, then roll, each right-handed about the camera body's own axis, as in a URDF."""
    rotation = np.eye(3)
    for axis, angle_deg in ((2, mount.yaw_deg), (1, mount.pitch_deg), (0, mount.roll_deg)):
        rotation = rotation @ cv2.Rodrigues(np.eye(3)[axis] * math.radians(angle_deg))[0]
    return rotation
