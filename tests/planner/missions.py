"""Missions for the planner's tests."""

import random

import msgspec
from hypothesis import strategies as st

from pilotage.mission import Mission


def mission(robots, targets, sites=(), camera=None, **localization):
    """From lists of (x, y) or (x, y, other fields)."""

    def named(prefix, items):
        return [{"name": f"{prefix}{n}", "x": i[0], "y": i[1], **dict(*i[2:])} for n, i in enumerate(items)]

    fields = {
        "robot_defaults": {"camera": camera or {"range_m": 35, "fov_deg": 360}},
        "localization": {"segment_m": 1000, "clearance_m": 0, **localization},
        "robots": named("r", robots),
        "targets": named("t", targets),
        "sites": named("s", sites),
    }
    return msgspec.convert(fields, Mission)


def scattered(targets, robots, seed, side_m=100, sites_per_stop=5, **rules):
    draw = random.Random(seed).uniform
    stops = targets + robots
    points = [(draw(0, side_m), draw(0, side_m)) for _ in range((1 + sites_per_stop) * stops)]
    return mission(points[:robots], points[robots:stops], points[stops:], **rules)


@st.composite
def tiny_missions(draw, limits=True):
    """Positions come from a seed, so that no case rests exactly on a limit; every rule is Hypothesis's to choose."""
    uniform = random.Random(draw(st.integers(0, 2**32))).uniform

    def at(**fields):
        return uniform(0, 10), uniform(0, 10), fields

    def around(**fields):
        return uniform(-6, 16), uniform(-6, 16), fields

    cameras = st.fixed_dictionaries(
        {
            "range_m": st.sampled_from([30, 13, 9]),
            "fov_deg": st.sampled_from([360, 250, 140]),
            "min_range_m": st.sampled_from([0, 1]),
        }
    )
    robots = [
        at(
            max_trips=draw(st.sampled_from([None, None, 1, 2, 0])) if limits else None,
            max_trip_m=draw(st.sampled_from([None, None, 20, 14])) if limits else None,
            speed_mps=draw(st.sampled_from([0.2, 0.5])),
            camera=draw(st.none() | st.none() | cameras),
        )
        for _ in range(draw(st.integers(1, 3)))
    ]
    only_one = st.sampled_from([None] * 8 + [[f"r{n}"] for n in range(len(robots))])
    targets = [
        at(robots=draw(only_one), dwell_s=draw(st.sampled_from([0, 10])))
        for _ in range(draw(st.sampled_from([4, 3, 2, 1])))
    ]
    sites = [
        around(cost=draw(st.sampled_from([1, 0, 0.5, 4])), facing_deg=uniform(0, 360) if n % 4 == 3 else None)
        for n in range(draw(st.sampled_from([7, 6, 4])))
    ]
    return mission(
        robots,
        targets,
        sites,
        draw(cameras),
        landmarks_in_view=draw(st.sampled_from([2, 1, 0, 3])),
        segment_m=draw(st.sampled_from([1000, 3, 1])),
        max_blind_m=draw(st.sampled_from([0, 2.5, 20])),
        clearance_m=draw(st.sampled_from([0, 0.8, 2])),
        assume_full_view=draw(st.booleans()),
    )
