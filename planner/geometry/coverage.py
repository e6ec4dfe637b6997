"""Which sites can serve each window of a leg, and which are in its way, for many legs at once.

This is the paper's L_e, made finer: a leg is cut into pieces, and a window is a stretch of them longer than
`max_blind_m`. A set of sites is a bitset in a Python integer, which makes subset tests cheap.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pilotage.errors import InputError
from pilotage.geometry import Floats
from pilotage.mission import Camera
from planner.arrays import Bools, Ints
from planner.geometry.visibility import SLACK_M, near_any, visibility_matrix
from planner.problem import Problem

MAX_PIECES_IN_LEG = 200_000
"""A leg is surveyed in one batch, so this bounds the memory. More usually means a mistake of units."""
_POINTS_IN_BATCH = 600
"""Enough to hide NumPy's cost per call. A batch holds whole legs, since their windows are found together."""
_POINTS_IN_MAP_BATCH = 60
"""Maps have far more sites to the metre."""


class LegCoverage(NamedTuple):
    windows: tuple[int, ...]
    """For each window, the sites that cover it. Windows that another one implies are left out."""
    too_close: int
    """The sites within the robot's clearance of the leg."""


def survey(problem: Problem, kind: int, tails: Ints, heads: Ints) -> Iterator[tuple[int, LegCoverage]]:
    """Each leg's position in `tails` with what a robot with `problem.cameras[kind]` sees along it, in no set order."""
    camera, clearance_m = problem.cameras[kind], problem.clearances_m[kind]
    # Neighbouring legs share a batch, so that each batch looks at few sites.
    cell = np.floor(problem.stop_xy[tails] / (3 * camera.range_m))
    order = np.lexsort((cell[:, 0], cell[:, 1]))
    lengths_m = problem.distance_m[tails, heads][order]
    if len(order) and lengths_m.max() > MAX_PIECES_IN_LEG * problem.rules.segment_m and problem.in_view:
        raise InputError(
            f"a leg of {lengths_m.max():.0f} m would be cut into more than the limit of {MAX_PIECES_IN_LEG} pieces; "
            "check that positions are in metres, or raise segment_m"
        )
    batch_of = np.cumsum(lengths_m / problem.rules.segment_m + 1.5) // (
        _POINTS_IN_MAP_BATCH if problem.floor else _POINTS_IN_BATCH
    )
    for batch in np.split(order, np.flatnonzero(np.diff(batch_of)) + 1) if len(order) else ():
        if problem.paths:
            courses = list(map(problem.course, tails[batch].tolist(), heads[batch].tolist()))
        else:
            courses = list(problem.stop_xy[np.column_stack([tails[batch], heads[batch]])])
        found = (
            _survey_batch(problem, camera, clearance_m, courses)
            if problem.in_view
            else [LegCoverage((), 0)] * len(batch)
        )
        yield from zip(batch.tolist(), found, strict=True)


def _survey_batch(problem: Problem, camera: Camera, clearance_m: float, courses: list[Floats]) -> list[LegCoverage]:
    rules = problem.rules
    points = np.concatenate(courses)
    leg_of_run = np.repeat(np.arange(len(courses)), [len(course) - 1 for course in courses])
    first_points = np.arange(len(leg_of_run)) + leg_of_run
    starts, ends = points[first_points], points[first_points + 1]
    # math.dist rounds as validation does, which matters when a length is a multiple of segment_m.
    lengths = np.array(list(map(math.dist, starts.tolist(), ends.tolist())))
    pieces = np.ceil(lengths / rules.segment_m).astype(np.int64)
    piece_m = lengths / np.maximum(pieces, 1)
    forward = (ends - starts) / np.maximum(lengths, 1e-300)[:, None]

    reach = max(camera.range_m, clearance_m) + 2 * SLACK_M
    near = near_any(problem.site_xy, points, reach)
    if problem.floor:  # A course that winds through a building has a large box round it.
        low, high = np.minimum(starts, ends) - reach, np.maximum(starts, ends) + reach
        near_xy = problem.site_xy[near, None]
        near = near[((near_xy >= low) & (near_xy <= high)).all(2).any(1)]
    too_close = _too_close(problem.site_xy[near], starts, forward, lengths, clearance_m)
    if len(starts) > len(courses):
        too_close = np.logical_or.reduceat(too_close, np.searchsorted(leg_of_run, np.arange(len(courses))))

    run_of_point = np.repeat(np.arange(len(starts)), pieces + 1)
    step = np.arange(len(run_of_point)) - (np.cumsum(pieces + 1) - pieces - 1)[run_of_point]
    eyes = starts[run_of_point] + (step * piece_m[run_of_point])[:, None] * forward[run_of_point]
    site_xy, facing_rad = problem.site_xy[near], problem.site_facing_rad[near]
    seen = visibility_matrix(camera, eyes, forward[run_of_point], site_xy, facing_rad, problem.floor, wall_slack_m=1e-9)
    piece_starts = np.flatnonzero(step < pieces[run_of_point])
    run_of_piece = run_of_point[piece_starts]
    covers = seen[piece_starts] & seen[piece_starts + 1]
    windows, leg_of_window = _windows(covers, piece_m[run_of_piece], leg_of_run[run_of_piece], rules.max_blind_m)
    windows &= ~too_close[leg_of_window]

    # Most windows only repeat or widen the one before; dropping those here spares the slow loop below.
    needed = np.ones(len(windows), bool)
    needed[1:] = (windows[:-1] & ~windows[1:]).any(1) | (np.diff(leg_of_window) != 0)
    found: list[list[int]] = [[] for _ in courses]
    for leg, sites in zip(leg_of_window[needed].tolist(), _as_sets(windows[needed], near), strict=True):
        found[leg].append(sites)
    return [
        LegCoverage(minimal_sets(sets), close) for sets, close in zip(found, _as_sets(too_close, near), strict=True)
    ]


def _windows(covers: Bools, piece_m: Floats, leg_of_piece: Ints, max_blind_m: float) -> tuple[Bools, Ints]:
    """The sites that cover some piece of each window, and the leg that it belongs to."""
    end_m, first = np.cumsum(piece_m), np.arange(len(piece_m))
    last = np.searchsorted(end_m, end_m - piece_m + max_blind_m + 2 * SLACK_M, side="right")
    last_of_leg = np.searchsorted(leg_of_piece, leg_of_piece, side="right") - 1
    # A window that would run off the end of its leg counts only if it is the whole leg.
    is_window = (last <= last_of_leg) | (np.diff(leg_of_piece, prepend=-1) != 0)
    first, last = first[is_window], np.minimum(last, last_of_leg)[is_window]
    windows = covers[first]
    for ahead in range(1, int((last - first).max(initial=0)) + 1):
        windows |= covers[np.minimum(first + ahead, last)]
    return windows, leg_of_piece[first]


def _too_close(site_xy: Floats, starts: Floats, forward: Floats, lengths: Floats, clearance_m: float) -> Bools:
    if clearance_m <= SLACK_M:
        return np.zeros((len(starts), len(site_xy)), bool)
    dx, dy = site_xy[:, 0] - starts[:, :1], site_xy[:, 1] - starts[:, 1:]
    along = np.clip(dx * forward[:, :1] + dy * forward[:, 1:], 0, lengths[:, None])
    close: Bools = np.hypot(dx - along * forward[:, :1], dy - along * forward[:, 1:]) < clearance_m - SLACK_M
    return close


def _as_sets(members: Bools, sites: Ints) -> list[int]:
    if not len(sites):
        return [0] * len(members)
    wide = np.zeros((len(members), sites[-1] + 1), bool)
    wide[:, sites] = members
    packed = np.packbits(wide, axis=1, bitorder="little")
    raw, size = packed.tobytes(), packed.shape[1]
    return [int.from_bytes(raw[start : start + size], "little") for start in range(0, len(raw), size)]


def members_of(sites: int) -> Ints:
    raw = np.frombuffer(sites.to_bytes((sites.bit_length() + 7) // 8, "little"), np.uint8)
    return np.unpackbits(raw, bitorder="little").nonzero()[0]


def minimal_sets(sets: list[int]) -> tuple[int, ...]:
    """Those that contain no other, smallest first."""
    if len(sets) < 2:
        return tuple(sets)
    kept: list[int] = []
    for candidate in sorted(sets, key=int.bit_count):
        for smaller in kept:
            if smaller & candidate == smaller:
                break
        else:
            kept.append(candidate)
    return tuple(kept)
