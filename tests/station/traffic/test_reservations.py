"""Traffic control against ideal robots that stop and go at random, and never drive beyond their release."""

import math
import random
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pilotage.platform import KOBUKI
from planner.traffic.conflict_zones import USUAL_ERROR_M
from station.traffic import Course, Traffic, UnorderableError, arrange

ROOM_M = 2 * KOBUKI.radius_m + math.hypot(USUAL_ERROR_M, USUAL_ERROR_M)


def loop(*points):
    return Course([*points, points[0]] if len(points) > 1 else points, 0.2)


def anywhere(platform, start, end):
    return True


def drive(traffic, draw, restart_every=None):
    """Returns the least distance between two robots, once all are home."""
    courses = traffic.courses
    along_m, released_m = dict.fromkeys(courses, 0.0), dict.fromkeys(courses, 0.0)
    least_m, step = math.inf, 0
    while any(along_m[name] < course.along_m[-1] for name, course in courses.items()):
        step += 1
        if restart_every and step % restart_every == 0:
            traffic = Traffic(courses, traffic.order)
            for name in courses:
                traffic.restore(name, released_m[name])
        for name in courses:
            traffic.advance(name, along_m[name])
        traffic.reconsider({name: draw.choice([0, 30]) for name in courses})
        for name in courses:
            assert traffic.release(name) >= released_m[name]
            released_m[name] = traffic.release(name)
        free = [name for name in courses if along_m[name] < released_m[name]]
        assert free, "deadlock"
        for name in draw.sample(free, draw.randint(1, len(free))):
            along_m[name] = min(released_m[name], along_m[name] + draw.uniform(0.02, 0.5))
        # Whatever has been released may be driven at any moment, so all of it must be clear.
        stretches = [
            np.column_stack(
                [
                    np.interp(np.linspace(along_m[n], released_m[n], 12), c.along_m, axis)
                    for axis in np.array(c.points).T
                ]
            )
            for n, c in courses.items()
        ]
        least_m = min(least_m, *(np.linalg.norm(a[:, None] - b, axis=2).min() for a, b in combinations(stretches, 2)))
    return least_m


LAYOUTS = {
    "crossing": [loop((0, 2), (4, 2)), loop((2, 0), (2, 4))],
    "head on": [loop((0, 1), (1, 0), (5, 0), (6, -1)), loop((6, 1), (5, 0), (1, 0), (0, -1))],
    "corridor": [loop((0, 1), (1, 0), (7, 0), (1, 0)), loop((0, -1), (1, 0), (6, 0), (1, 0)), loop((-1, 0), (5, 0))],
    "over a depot": [loop((0, 0), (4, 0)), loop((2, 0), (2, 3))],
    "over a robot with no work": [loop((0, 0), (4, 0)), loop((2, 0))],
    "over each other's depots": [loop((0, 0), (4, 0)), loop((3, 0), (-1, 0))],
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(3))
def test_awkward_layouts_are_driven_with_room_to_spare(layout, seed):
    traffic = arrange(dict(zip("abc", LAYOUTS[layout], strict=False)), anywhere)
    assert drive(traffic, random.Random(seed), restart_every=7) >= ROOM_M


@settings(max_examples=25)
@given(st.integers(2, 6), st.integers(0, 2**32))
def test_random_routes_neither_collide_nor_deadlock(robots, seed):
    draw = random.Random(seed)
    depots = draw.sample([(x, y) for x in range(0, 9, 2) for y in (0, 8)], robots)
    courses = {
        f"r{n}": loop(depot, *[(draw.uniform(0, 8), draw.uniform(1, 7)) for _ in range(draw.randint(0, 3))])
        for n, depot in enumerate(depots)
    }
    assert drive(arrange(courses, anywhere), draw) >= ROOM_M


def test_routes_that_need_no_pull_over_are_left_alone():
    courses = dict(zip("ab", LAYOUTS["over a depot"], strict=True))
    assert arrange(courses, anywhere).courses == courses


def test_a_robot_that_reports_nothing_keeps_its_space_however_often_it_is_asked():
    traffic = Traffic({"a": loop((1, 2), (4, 2)), "b": loop((2, -3), (2, 4))})
    assert traffic.release("a") > 0.7
    for _ in range(100):
        traffic.reconsider({"a": 1e6})
        traffic.advance("b", traffic.release("b"))
    assert traffic.waits_for("b") == "a"
    assert traffic.release("b") < 5 - 2 * KOBUKI.radius_m


def test_the_order_changes_when_a_leader_stalls_before_it_is_released_into_the_conflict_zone():
    traffic = Traffic({"a": loop((-1, 2), (4, 2)), "b": loop((2, -4), (2, 4))})
    traffic.release("a")
    for _ in range(100):
        traffic.advance("b", traffic.release("b"))
        traffic.reconsider({"a": 100})
    assert traffic.release("b") == 16


@pytest.mark.parametrize(
    ("second", "can_drive", "message"),
    [
        (loop((2, 0)), lambda platform, start, end: False, r"'b' stands at \(2.00, 0.00\), on the route of 'a'"),
        (loop((0, 0.5), (0, 3)), anywhere, "'a' and 'b' start 0.50 m apart"),
    ],
)
def test_what_no_pull_over_solves_is_refused_by_name(second, can_drive, message):
    with pytest.raises(UnorderableError, match=message):
        arrange({"a": loop((0, 0), (4, 0)), "b": second}, can_drive)
