import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pilotage.geometry import distance_to_segment, wrap_angle

numbers = st.floats(-100, 100)
points = st.tuples(numbers, numbers)


@given(numbers)
def test_wrapping_keeps_the_direction(angle_rad):
    wrapped = wrap_angle(angle_rad)
    assert abs(wrapped) <= math.pi
    assert (math.cos(wrapped), math.sin(wrapped)) == pytest.approx((math.cos(angle_rad), math.sin(angle_rad)), abs=1e-9)


@given(points, points, points)
def test_distance_to_a_segment_is_that_of_its_nearest_point(point, start, end):
    samples = [[a + (b - a) * step / 200 for a, b in zip(start, end, strict=True)] for step in range(201)]
    nearest = min(math.dist(point, sample) for sample in samples)
    assert nearest - math.dist(start, end) / 400 - 1e-9 <= distance_to_segment(point, start, end) <= nearest + 1e-9
