import math
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from hal.kobuki.odometry import KobukiOdometry
from hal.kobuki.protocol import METRES_PER_TICK, Feedback

STEP_M = 50 * METRES_PER_TICK


def frame(index, start_ms=64_000, start_ticks=65_000, ticks=(50, 50), centideg=0):
    return Feedback(
        timestamp_ms=(start_ms + 20 * index) % 65536,
        left_ticks=(start_ticks + ticks[0] * index) % 65536,
        right_ticks=(start_ticks + ticks[1] * index) % 65536,
        heading_centideg=(17_000 + centideg * index + 18_000) % 36_000 - 18_000,
    )


def on_time(indices, delay_s=0.0, **base):
    return [([frame(index, **base)], 100 + delay_s + 0.02 * index) for index in indices]


def run(arrivals):
    odometry = KobukiOdometry()
    readings = [reading for frames, now_s in arrivals for reading in odometry.update(frames, now_s)]
    assert all(a.time_s < b.time_s for a, b in pairwise(readings))
    return readings


def largest_step_m(readings):
    return max(max(abs(b.left_m - a.left_m), abs(b.right_m - a.right_m)) for a, b in pairwise(readings))


@pytest.mark.parametrize("sign", [1, -1])
def test_totals_start_at_zero_and_pass_every_wrap(sign):
    readings = run(on_time(range(3500), ticks=(-30 * sign, 60 * sign), centideg=190 * sign))
    steps = len(readings) - 1
    assert steps > 3490
    assert (readings[0].left_m, readings[0].right_m, readings[0].gyro_heading_rad) == (0, 0, 0)
    assert readings[-1].left_m == pytest.approx(-30 * sign * steps * METRES_PER_TICK)
    assert readings[-1].right_m == pytest.approx(60 * sign * steps * METRES_PER_TICK)
    assert readings[-1].gyro_heading_rad == pytest.approx(math.radians(1.9 * sign * steps))


@pytest.mark.parametrize("clock_rate", [0.9995, 1.0, 1.0005])
def test_times_come_from_the_base_not_from_when_the_host_looked(clock_rate):
    arrivals = []
    for first in range(0, 6000, 3):
        late_s = (0.001, 0.018, 0.009, 0.03)[first % 4]
        arrivals.append(([frame(first + i) for i in range(3)], 100 + 0.02 * (first + 2) * clock_rate + late_s))
    for age, reading in enumerate(run(arrivals)[:20:-1]):
        assert reading.time_s == pytest.approx(100 + 0.02 * (5999 - age) * clock_rate, abs=0.002)


def test_old_bytes_at_start_up_are_ignored():
    old = [replace(frame(i, start_ms=9000, start_ticks=300), bumper=1) for i in range(60)]
    readings = run([(old[:30], 99.96), (old[30:], 99.98), *on_time(range(20))])
    assert len(readings) >= 13
    assert not any(reading.bumper for reading in readings)
    assert largest_step_m(readings) == pytest.approx(STEP_M)


def test_travel_during_lost_frames_is_recovered_even_past_half_a_turn():
    spin = {"start_ms": 20_000, "ticks": (-70, 70), "centideg": 297}
    whole, broken = run(on_time(range(130), **spin)), run(on_time([*range(20), *range(110, 130)], **spin))
    assert broken[-1].right_m == pytest.approx(whole[-1].right_m)
    assert broken[-1].gyro_heading_rad == pytest.approx(whole[-1].gyro_heading_rad)


@given(st.integers(0, 65535) | st.integers(62_000, 65_000), st.integers(0, 65535), st.floats(0.5, 100))
def test_a_power_cycle_causes_no_jump(start_ms, start_ticks, off_s):
    before = on_time(range(20), start_ms=start_ms, start_ticks=start_ticks)
    readings = run(before + on_time(range(20), delay_s=0.4 + off_s, start_ms=20, start_ticks=0))
    assert largest_step_m(readings) < 0.05
    assert len(readings) >= len(run(before)) + 19
    assert readings[-1].time_s == pytest.approx(100.78 + off_s, abs=0.002)


@given(
    st.sampled_from(["timestamp_ms", "left_ticks", "right_ticks", "heading_centideg"]),
    st.integers(0, 65535),
)
def test_a_damaged_frame_that_passed_its_checksum_causes_no_jump(field, value):
    arrivals = on_time(range(40))
    clean = run(arrivals)
    arrivals[20] = [replace(frame(20), **{field: value})], arrivals[20][1]
    readings = run(arrivals)
    assert largest_step_m(readings) < 0.05
    assert readings[-1].left_m == pytest.approx(clean[-1].left_m, abs=0.05)
    assert readings[-1].gyro_heading_rad == pytest.approx(0, abs=0.2)


def test_a_repeated_frame_is_dropped():
    assert run([(frames * 2, now_s) for frames, now_s in on_time(range(20))]) == run(on_time(range(20)))
