import pytest

from hal.fiducials.detector import MarkerDetector
from hal.fiducials.roi_search import FULL_SCAN_PERIOD_S
from hal.interfaces import CameraMount, Frame
from tests.hal.fiducials.test_detector import LENS, picture


@pytest.fixture
def detector():
    detector = MarkerDetector("apriltag_36h11", LENS, CameraMount())
    detector.look(Frame(0.0, picture((1, 300, 200))))
    return detector


def ids(detector, time_s, *placed):
    return [sighting.marker_id for sighting in detector.look(Frame(time_s, picture(*placed))).sightings]


def test_the_band_gives_the_whole_pictures_bearings_and_newcomers_at_once(detector):
    image = picture((1, 100, 205), (2, 560, 190))
    sightings = detector.look(Frame(0.05, image)).sightings
    assert [each.marker_id for each in sightings] == [1, 2]
    assert [each.bearing_rad for each in sightings] == pytest.approx(
        [each.bearing_rad for each in detector.detect(image)], abs=1e-6
    )


def test_a_marker_elsewhere_is_found_by_the_next_full_scan_and_then_followed(detector):
    both = (1, 300, 200), (2, 100, 20)
    assert ids(detector, 0.05, *both) == [1]
    assert ids(detector, FULL_SCAN_PERIOD_S, *both) == [1, 2]
    assert ids(detector, FULL_SCAN_PERIOD_S + 0.05, *both) == [1, 2]


def test_a_marker_that_jumps_out_of_the_band_is_not_lost(detector):
    assert ids(detector, 0.05, (1, 300, 380)) == [1]


def test_frames_that_do_not_follow_on_are_searched_whole(detector):
    assert ids(detector, 0.0, (1, 300, 200), (2, 100, 20)) == [1, 2]
    small = picture((3, 50, 20))[:120, :160]
    assert [each.marker_id for each in detector.look(Frame(0.05, small)).sightings] == [3]


@pytest.mark.parametrize(("pitch_deg", "top"), [(0, 210), (15, 60)])
def test_the_first_marker_is_expected_on_the_horizon(pitch_deg, top):
    detector = MarkerDetector("apriltag_36h11", LENS, CameraMount(pitch_deg=pitch_deg))
    assert ids(detector, 0.0) == []
    assert ids(detector, 0.05, (1, 300, top), (2, 100, 400)) == [1]
