"""Rendered frames, judged by the real detector."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.calibration import Calibration
from hal.fiducials.detector import MarkerDetector
from hal.interfaces import CameraMount, Frame
from pilotage.geometry import Pose
from pilotage.markers import POST_FACINGS_DEG, READABLE_PX, Marker, MarkerStyle
from sim.devices.rendered_camera import Renderer

IDEAL = Calibration.from_fov(640, 480, 60)
BARREL = Calibration(fx=440, fy=437, cx=305, cy=243, distortion=(-0.36, 0.11, 0.001, 0, 0), width=640, height=480)
WALL = Marker(id=5, x=2.0, y=0.0, facing_deg=180)
ORIGIN = Pose(0, 0, 0)


class Scene:
    def __init__(self, markers, posts=(), lens=IDEAL, range_m=3.0, min_range_m=0.0, dictionary="apriltag_36h11"):
        style = MarkerStyle(dictionary=dictionary)
        self.renderer = Renderer(style, markers, posts, lens, range_m, min_range_m, np.random.default_rng(1))
        self.detector = MarkerDetector(dictionary, lens, CameraMount(), style.size_m)

    def bearings_deg(self, pose=ORIGIN):
        sightings = self.detector.detect(self.renderer.render(pose, 0.28))
        return {sighting.marker_id: math.degrees(sighting.bearing_rad) for sighting in sightings}


@pytest.mark.parametrize(("lens", "dictionary"), [(IDEAL, "apriltag_36h11"), (BARREL, "5x5_100")])
def test_bearings_match_geometry(lens, dictionary):
    marker = Marker(id=5, x=-3.0, y=7.0, facing_deg=-50)
    scene = Scene([marker], lens=lens, dictionary=dictionary)

    @settings(max_examples=40)
    @given(st.floats(0.6, 2.5), st.floats(-50, 50), st.floats(-20, 20))
    def check(distance_m, slant_deg, bearing_deg):
        out_rad = math.radians(marker.facing_deg + slant_deg)
        x, y = marker.x + distance_m * math.cos(out_rad), marker.y + distance_m * math.sin(out_rad)
        pose = Pose(x, y, out_rad + math.pi - math.radians(bearing_deg))
        assert scene.bearings_deg(pose) == {5: pytest.approx(bearing_deg, abs=0.1)}

    check()


def test_a_marker_is_read_only_from_the_front_and_within_range():
    scene = Scene([WALL], range_m=2.5, min_range_m=1.0)
    poses = [
        Pose(-0.6, 0, 0),
        Pose(-0.4, 0, 0),
        Pose(0.9, 0, 0),
        Pose(1.1, 0, 0),
        Pose(4, 0, math.pi),
        Pose(0, 0, 3.14),
    ]
    assert [bool(scene.bearings_deg(pose)) for pose in poses] == [False, True, True, False, False, False]


@pytest.mark.parametrize(("post", "seen"), [((1, 0), False), ((1, 0.1), False), ((1, 0.3), True), ((2.5, 0), True)])
def test_a_post_hides_what_is_behind_it(post, seen):
    assert bool(Scene([WALL], posts=[post]).bearings_deg()) == seen


def test_a_post_shows_two_faces_even_if_its_markers_are_misplaced_into_it():
    markers = [
        Marker(id=i, x=1 + 0.085 * math.cos(math.radians(f)), y=1 + 0.085 * math.sin(math.radians(f)), facing_deg=f)
        for i, f in enumerate(POST_FACINGS_DEG)
    ]
    offset_deg = math.degrees(math.atan2(1, 0.915)) - 45
    bearings = Scene(markers, posts=[(1, 1)]).bearings_deg(Pose(0, 0, math.pi / 4))
    assert bearings == pytest.approx({2: offset_deg, 3: -offset_deg}, abs=0.1)


def test_a_post_that_reaches_behind_the_lens_is_drawn_on_its_own_side_only():
    beside, empty = (Scene([], posts=posts).renderer.render(ORIGIN, 0.28) for posts in ([(0.05, 0.13)], []))
    assert np.array_equal(beside[:, 320:], empty[:, 320:])
    assert beside[:, :100].mean() > empty[:, :100].mean() + 20


def test_noise_is_mild_fresh_and_seeded():
    one, other = Scene([WALL]).renderer, Scene([WALL]).renderer
    first, second = one.render(ORIGIN, 0.3), one.render(ORIGIN, 0.3)
    assert (first.shape, first.dtype) == ((480, 640), np.uint8)
    assert 1 < np.std(first.astype(int) - second) < 4
    assert np.array_equal(first, other.render(ORIGIN, 0.3))


def marker_at(range_m, bearing_deg, slant_deg):
    x, y = range_m * math.cos(math.radians(bearing_deg)), range_m * math.sin(math.radians(bearing_deg))
    return Marker(id=5, x=x, y=y, facing_deg=bearing_deg + 180 + slant_deg)


@pytest.mark.parametrize("lens", [IDEAL, BARREL])
def test_ranges_match_geometry_whatever_the_slant_and_the_lens(lens):
    scene = Scene([], lens=lens)

    @settings(max_examples=30)
    @given(st.floats(0.8, 1.6), st.floats(-22, 22), st.floats(-55, 55), st.floats(0.15, 0.45))
    def check(range_m, bearing_deg, slant_deg, lens_height_m):
        scene.renderer.show([marker_at(range_m, bearing_deg, slant_deg)])
        (sighting,) = scene.detector.detect(scene.renderer.render(ORIGIN, lens_height_m))
        assert sighting.range_m == pytest.approx(range_m, rel=0.015)

    check()


@pytest.mark.parametrize("slant_deg", [0, 35, -59])
def test_a_wide_picture_is_read_out_to_the_planned_limit(slant_deg):
    lens = Calibration.from_fov(1280, 960, 60)
    limit_m = lens.fx * MarkerStyle().size_m * math.cos(math.radians(slant_deg)) / READABLE_PX
    scene, ranges_m = Scene([marker_at(limit_m, 0, slant_deg)], lens=lens, range_m=8), []
    for frame in range(10):
        image = scene.renderer.render(Pose(0, 0, 0.07 * (frame - 5)), 0.28)
        ranges_m += [sighting.range_m for sighting in scene.detector.look(Frame(frame / 10, image)).sightings]
    assert len(ranges_m) >= 9 and ranges_m == pytest.approx([limit_m] * len(ranges_m), rel=0.035)
