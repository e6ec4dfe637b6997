"""Parser and odometry together, on streams that are cut, shifted and corrupted."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hal.kobuki.odometry import KobukiOdometry
from hal.kobuki.parser import FeedbackParser
from hal.kobuki.protocol import HEADER
from sim.devices.kobuki_emulator import KobukiEmulator, framed

LEFT_M, RIGHT_M, TURN_RAD = 0.004, 0.006, 0.002 / 0.23
CLEAN_HEAD, DAMAGED, CLEAN_TAIL = 10, 12, 2
_EMULATOR = KobukiEmulator()
FRAMES = [
    _EMULATOR.feedback(0.02 * i, LEFT_M * i, RIGHT_M * i, TURN_RAD * i, 0.4)
    for i in range(115 + CLEAN_HEAD + DAMAGED + CLEAN_TAIL)
][115:]  # The timestamp wraps among the damaged ones.

JUNK = st.lists(st.just(HEADER) | st.binary(max_size=6), max_size=8).map(b"".join)
PLACES = st.integers(0, 86)


def splice(start, lost, junk):
    return lambda frame: frame[:start] + junk + frame[start + lost :]


def flip(place, mask):
    return lambda frame: bytes(byte ^ mask if i == place else byte for i, byte in enumerate(frame))


def flip_behind_a_good_checksum(place, mask):
    return lambda frame: framed(flip(place, mask)(frame[3:-1]))


DETECTABLE = st.builds(splice, PLACES, PLACES, JUNK) | st.builds(flip, PLACES, st.integers(1, 255))
UNDETECTABLE = st.builds(flip_behind_a_good_checksum, st.integers(0, 30), st.integers(1, 255))
SPOTS = st.integers(CLEAN_HEAD, CLEAN_HEAD + DAMAGED - 1)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.integers(0, 80), st.dictionaries(SPOTS, DETECTABLE), st.dictionaries(SPOTS, UNDETECTABLE, max_size=1))
def test_no_jump_and_back_in_step_within_two_good_frames(skipped, damage, hidden_damage):
    parser, odometry = FeedbackParser(), KobukiOdometry()
    readings = []
    for index, frame in enumerate(FRAMES):
        data = (damage | hidden_damage).get(index, bytes)(frame)[0 if index else skipped :]
        now_s = 0.02 * index
        readings += odometry.update(parser.feed(data), now_s)
    # Damage that the checksum misses can pass for motion, but only for a little, and only until the next frame.
    slack_m, slack_rad = (0.05, 0.25) if hidden_damage else (0.001, 0.001)
    first = round(readings[0].time_s / 0.02)
    steps = len(FRAMES) - 1 - first
    assert readings[-1].time_s == pytest.approx(now_s, abs=0.1 if hidden_damage else 0.001)
    assert readings[-1].left_m == pytest.approx(steps * LEFT_M, abs=0.001)
    assert readings[-1].right_m == pytest.approx(steps * RIGHT_M, abs=0.001)
    assert readings[-1].gyro_heading_rad == pytest.approx(steps * TURN_RAD, abs=0.001)
    for before, after in pairwise(readings):
        frames = (after.time_s - before.time_s) / 0.02
        assert frames > 0
        assert after.left_m - before.left_m == pytest.approx(frames * LEFT_M, abs=slack_m)
        assert after.right_m - before.right_m == pytest.approx(frames * RIGHT_M, abs=slack_m)
        assert after.gyro_heading_rad - before.gyro_heading_rad == pytest.approx(frames * TURN_RAD, abs=slack_rad)
