import math
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from hal.calibration import Calibration, load_calibration
from hal.cameras.images import read_grey
from hal.fiducials.detector import MarkerDetector
from hal.fiducials.dictionaries import load_dictionary
from hal.interfaces import CameraMount, Frame
from pilotage.markers import READABLE_PX, MarkerStyle
from pilotage.mission import CameraSpec, Mission, RobotSpec, Target

CASES = Path(__file__).parents[1] / "calibration/cases"
DICTIONARY, SIZE_M = MarkerStyle().dictionary, 0.16
WIDE = Calibration.from_fov(1280, 480, 220, fisheye=True)


def picture(bearing_deg, range_m):
    """Marker 7, level with WIDE and facing it, traced with no use of the model under test."""
    x, y = np.meshgrid((np.arange(1280) - WIDE.cx) / WIDE.fx, (np.arange(480) - WIDE.cy) / WIDE.fx)
    angle, turn = np.hypot(x, y), math.radians(bearing_deg)
    right, down, ahead = np.sin(angle) * x / angle, np.sin(angle) * y / angle, np.cos(angle)
    depth = np.maximum(ahead * math.cos(turn) - right * math.sin(turn), 1e-3)
    across = right * math.cos(turn) + ahead * math.sin(turn)
    maps = [(each / depth * range_m / SIZE_M * 80 + 39.5).astype(np.float32) for each in (across, down)]
    marker = cv2.aruco.generateImageMarker(load_dictionary(DICTIONARY), 7, 80)
    return cv2.GaussianBlur(cv2.remap(marker, *maps, cv2.INTER_LINEAR, borderValue=255), (3, 3), 0.6)


@given(st.floats(0, 1.3), st.floats(-math.pi, math.pi), st.floats(-0.01, 0.01))
def test_rays_undo_opencvs_projection(angle_rad, around_rad, skew):
    lens = replace(load_calibration(CASES / "fisheye.yaml"), skew=skew)
    ray = np.array([math.cos(around_rad), math.sin(around_rad), 0]) * math.sin(angle_rad)
    ray[2] = math.cos(angle_rad)
    pixel, _ = cv2.fisheye.projectPoints(
        ray.reshape(1, 1, 3), np.zeros(3), np.zeros(3), lens.matrix, np.array(lens.distortion), alpha=skew
    )
    assert lens.rays(pixel.reshape(1, 2))[0] == pytest.approx(ray, abs=1e-5)
    assert lens.fisheye_pixels(ray) == pytest.approx(pixel.ravel(), abs=1e-2)


def test_each_id_is_its_bearing():
    detector = MarkerDetector(DICTIONARY, load_calibration(CASES / "fisheye.yaml"), CameraMount())
    bearings = {
        each.marker_id: math.degrees(each.bearing_rad) for each in detector.detect(read_grey(CASES / "fisheye.png"))
    }
    assert bearings == pytest.approx({each: each for each in (10, 20, 30, 40, 50)}, abs=0.3)


@pytest.mark.parametrize("range_m", [0.6, 1.0])
def test_bearing_and_range_hold_out_to_behind_the_lens(range_m):
    detector = MarkerDetector(DICTIONARY, WIDE, CameraMount(), SIZE_M)
    for index, bearing_deg in enumerate([0, 45, 90, 100, -100]):
        (seen,) = detector.look(Frame(index * 0.05, picture(bearing_deg, range_m))).sightings
        assert math.degrees(seen.bearing_rad) == pytest.approx(bearing_deg, abs=0.1)
        assert seen.range_m == pytest.approx(range_m, rel=0.02)
    assert WIDE.fov_deg(1280) == pytest.approx(220)


def test_nothing_is_seen_beyond_where_the_model_folds():
    folded = replace(WIDE, distortion=(-0.1, 0, 0, 0))
    assert not MarkerDetector(DICTIONARY, folded, CameraMount()).detect(picture(90, 1.0))
    assert 180 < folded.fov_deg(1280) < 210


def test_a_wide_mission_counts_on_the_range_at_which_a_fisheye_reads():
    spec = RobotSpec(name="a", x=0, y=0, camera=CameraSpec(width_px=1280, fov_deg=160))
    (robot,) = Mission(format=2, robots=(spec,), targets=(Target(name="t", x=1, y=0),)).fleet
    assert robot.camera.range_m == pytest.approx(1280 / math.radians(160) * SIZE_M / READABLE_PX)
    detector = MarkerDetector(DICTIONARY, WIDE, CameraMount())
    assert all(detector.detect(picture(each, robot.camera.range_m * 160 / 220)) for each in (0, 40, 75))
