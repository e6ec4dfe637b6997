"""The inner loops of marker placement, for numba: line of sight, and the covariance along the routes.

`_drive` is the model of `planner.accuracy.covariance` in scalar form, and a test holds the two together. It is stricter
about what is in view, and it chooses the looks as it goes. Every layout that it passes is checked again by the other.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pilotage.geometry import MAX_SLANT_RAD, Floats
from pilotage.noise import DRIFT_CHANGE_TIME_S, FRAMES_PER_STANCE, SIDE_SLIP_SHARE
from planner.accuracy.covariance import (
    CAMERA_YAW,
    FRAME_LAG,
    GYRO_DRIFT,
    GYRO_SCALE,
    HEADING,
    LENS_SCALE,
    LENS_SKEW,
    MARKER_SIGMAS,
    NOISE,
    RANGE_SCALE,
    ROBOT_STATES,
    START_SIGMAS,
    WHEEL_SCALE,
    X,
    Y,
)
from planner.accuracy.sightings import FAR_DETECTION_CHANCE, FAR_SHARE_OF_RANGE
from planner.arrays import Bools, Ints

Records = NDArray[Any]

SITE = np.dtype([(name, float) for name in ("x", "y", "normal_x", "normal_y", "post_x", "post_y", "post_half_m")])
"""A place for one marker. A whole post has no normal, and a wall site has no `post_half_m`."""

STEP = np.dtype(
    [
        *((name, float) for name in ("x", "y", "heading_rad", "forward_m", "frames")),
        *((name, float) for name in ("speed_mps", "turn_rate_radps", "half_track_m")),
        *((name, float) for name in ("view_cos", "view_sin", "edge_m", "reach_m")),
        ("limit_m2", float),  # The variance allowed in any direction.
        ("look_worth_m2", float),  # The variance that a look before this step must save; infinite for no look.
        ("eye", np.int64),  # The row of `readable` for the step's end.
        *((name, bool) for name in ("is_first", "is_tight", "has_range", "has_pixel_rule", "is_cautious")),
    ],
    align=True,
)

DIRECTIONS = 12
"""Over half a turn. `room_m2` holds the variance allowed along each."""
MOST_LOOKS = 3
CHECKPOINT_STEPS = 4
_SLOTS = 7
"""Fewer markers than the agent keeps in its state, so that the whole state is 32 numbers and vectorises well."""
_STATES = ROBOT_STATES + 3 * _SLOTS
STATE_SHAPE = _STATES + 1, _STATES
"""The covariance, and a last row with the site in each slot and then the step at which each was last seen."""

_COS = np.cos(2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
_SIN = np.sin(2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
_VARIANCES = np.square([*START_SIGMAS, *MARKER_SIGMAS * _SLOTS])
_SLIP = NOISE.wheel_slip_m**2
_TURN_WANDER = math.radians(NOISE.turn_noise_deg) ** 2
_TIME_WANDER = math.radians(NOISE.gyro_noise_deg) ** 2
_DRIFT_WANDER = NOISE.gyro_drift_radps**2 / DRIFT_CHANGE_TIME_S
_BEARING = math.radians(NOISE.bearing_deg) ** 2
_FRAME_TIME = NOISE.frame_time_s**2
_RANGE = NOISE.range_share**2
_LEVER_M2 = 4.0**2
"""A look is valued by the position's variance this far on, so that a better heading counts too."""
_BREACH = 0.02
"""Added to the excess of any step that is over, so that the last millimetre is still worth a move."""
_SETTLED = 0.02
"""A move's effect has died away once the variances are within this share of what they were without it."""
_SURFACE_M = 0.07
"""The ragged cells this near a marker do not hide it."""
_MAX_SLANT_COSINE = math.cos(MAX_SLANT_RAD)


def mark_readable(
    eyes: Floats, sites: Records, camera: Floats, clearance_m: NDArray[np.float32], grid: Floats, readable: Bools
) -> None:
    """Which sites could be read from each eye, facing them, even if both were `slack_m` from where they should be.

    Walls are found by sphere tracing: each sample may skip ahead by its distance to the nearest wall.
    """
    nearest_m, range_m, face_on_m, slack_m = camera[0], camera[1], camera[2], camera[3]
    west, south, cell_m = grid[0], grid[1], grid[2]
    for eye in range(len(eyes)):
        for number in range(len(sites)):
            site = sites[number]
            dx, dy = eyes[eye, 0] - site["x"], eyes[eye, 1] - site["y"]
            if dx * dx + dy * dy > range_m * range_m:
                continue
            distance_m = math.sqrt(dx * dx + dy * dy)
            if not nearest_m + slack_m <= distance_m <= range_m - slack_m:
                continue
            if site["normal_x"] or site["normal_y"]:
                depth_m = dx * site["normal_x"] + dy * site["normal_y"] - slack_m
                if depth_m < distance_m * _MAX_SLANT_COSINE or depth_m * face_on_m < distance_m * (
                    distance_m + slack_m
                ):
                    continue
            along_m = _SURFACE_M if cell_m else distance_m
            while along_m < distance_m:
                column = int((site["x"] + dx * along_m / distance_m - west) / cell_m)
                row = int((site["y"] + dy * along_m / distance_m - south) / cell_m)
                if not (0 <= row < clearance_m.shape[0] and 0 <= column < clearance_m.shape[1]):
                    break
                # The marker's own wall is never far from the start of the ray.
                spare_m = clearance_m[row, column] - max(0.0, min(slack_m, 0.25 * along_m - cell_m))
                if spare_m < 0:
                    break
                along_m += max(spare_m - cell_m, cell_m / 3)
            readable[eye, number] = along_m >= distance_m


def score_moves(
    steps: Records,
    room_m2: Floats,
    sites: Records,
    readable: Bools,
    layout: Ints,
    weights: Floats,
    excess: Floats,
    checkpoints: Floats,
    looks: Floats,
    moves: Ints,
    scores: Floats,
    bound: float,
) -> None:
    """With no moves, drive the layout and fill in `excess`, `checkpoints` and `looks`.

    Otherwise score each move, a site to add and one to drop (or -1), by the weighted excess that it would leave. Only
    the stretches that it affects are driven again. It gives up on a move that passes `bound`, or that is worse than
    an earlier one if `bound` is negative.
    """
    count, records = len(steps), len(moves) == 0
    state, scratch = np.empty(STATE_SHAPE), np.empty((4, _STATES))
    trial, next_touch = np.empty(len(layout) + 1, np.int64), np.zeros(count + 1, np.int64)
    limit = abs(bound)
    for move in range(max(1, len(moves))):
        added, dropped = (-1, -1) if records else (moves[move, 0], moves[move, 1])
        placed, has_posts = 0, False
        for position in range(len(layout) + 1):
            site = layout[position] if position < len(layout) else added
            if site >= 0 and site != dropped:
                trial[placed] = site
                placed += 1
                has_posts |= sites[site]["post_half_m"] > 0
        next_touch[count] = count + CHECKPOINT_STEPS
        for step in range(count - 1, -1, -1):
            eye = steps[step]["eye"]
            is_touched = records or (added >= 0 and readable[eye, added]) or (dropped >= 0 and readable[eye, dropped])
            next_touch[step] = step if is_touched else next_touch[step + 1]
        score, step, is_live = 0.0, 0, records
        while step < count and score < limit:
            if step % CHECKPOINT_STEPS == 0:
                saved = checkpoints[step // CHECKPOINT_STEPS]
                if records:
                    _copy(state, saved)
                elif next_touch[step] < step + CHECKPOINT_STEPS:
                    if not is_live:
                        _copy(saved, state)
                    is_live = True
                elif is_live:
                    is_live = False
                    for axis in range(3):
                        is_live |= abs(state[axis, axis] - saved[axis, axis]) > _SETTLED * saved[axis, axis]
            over = excess[step]
            if is_live:
                chosen = looks[step if records else -1]
                over = _drive(steps, step, room_m2, sites, readable, trial, placed, has_posts, state, scratch, chosen)
                if records:
                    excess[step] = over
            if over > 0:
                score += weights[step] * (over + _BREACH)
            step += 1
        scores[move] = score if step == count else math.inf
        if bound < 0:
            limit = min(limit, scores[move])


def _drive(
    steps: Records,
    number: int,
    room_m2: Floats,
    sites: Records,
    readable: Bools,
    layout: Ints,
    placed: int,
    has_posts: bool,
    state: Floats,
    scratch: Floats,
    looks: Floats,
) -> float:
    """Take one step, and return the log of its error over what is allowed. `looks` gets headings, and then NaN."""
    step = steps[number]
    before = steps[number - (not step["is_first"])]
    if step["is_first"]:
        for row in range(len(state)):
            for column in range(state.shape[1]):
                state[row, column] = -1.0 if row == _STATES else _VARIANCES[row] if row == column else 0.0
    heading_rad, headings = before["heading_rad"], 0

    if step["look_worth_m2"] < math.inf:
        found, candidates = 0, scratch[3]  # Rows of a site, what it would save, and its bearing.
        for position in range(placed):
            site = layout[position]
            if readable[before["eye"], site] and not (has_posts and _is_hidden(before, site, sites, layout, placed)):
                saved_m2 = _sight(state, scratch, step, before, sites, site, math.nan, 0.0, number)
                entry = found
                if found == MOST_LOOKS:
                    entry = 0
                    for other in range(1, found):
                        entry = other if candidates[3 * other + 1] < candidates[3 * entry + 1] else entry
                if saved_m2 > (candidates[3 * entry + 1] if found == MOST_LOOKS else step["look_worth_m2"]):
                    towards_rad = math.atan2(sites[site]["y"] - before["y"], sites[site]["x"] - before["x"])
                    candidates[3 * entry], candidates[3 * entry + 1] = site, saved_m2
                    candidates[3 * entry + 2] = _wrapped(towards_rad - heading_rad)
                    found = min(found + 1, MOST_LOOKS)
        # One sweep, in the direction in which it must turn anyway.
        sense = 1.0 if _wrapped(step["heading_rad"] - heading_rad) >= 0 else -1.0
        for left in range(found, 0, -1):
            entry = 0
            for other in range(1, left):
                entry = other if sense * candidates[3 * other + 2] < sense * candidates[3 * entry + 2] else entry
            site, towards_rad = int(candidates[3 * entry]), before["heading_rad"] + candidates[3 * entry + 2]
            candidates[3 * entry], candidates[3 * entry + 2] = candidates[3 * left - 3], candidates[3 * left - 1]
            is_in_view = _is_in_view(step, before, sites[site], math.cos(heading_rad), math.sin(heading_rad))
            if not is_in_view:
                _move(state, step, towards_rad, _wrapped(towards_rad - heading_rad), 0.0)
                heading_rad = towards_rad
            if not (is_in_view and headings):
                looks[headings] = heading_rad
                headings += 1
            _sight(state, scratch, step, before, sites, site, heading_rad, math.nan, number)
    looks[headings] = math.nan

    turn_rad = _wrapped(step["heading_rad"] - heading_rad)
    if abs(turn_rad) > 1e-9:
        _move(state, step, step["heading_rad"], turn_rad, 0.0)
    if step["forward_m"]:
        _move(state, step, step["heading_rad"], 0.0, step["forward_m"])
    xx, xy, yy = state[X, X], state[X, Y], state[Y, Y]

    if step["frames"]:
        saw_before = step["is_first"]
        for slot in range((state.shape[1] - ROBOT_STATES) // 3):
            saw_before |= state[_STATES, _SLOTS + slot] == number - 1
        cos, sin = math.cos(step["heading_rad"]), math.sin(step["heading_rad"])
        for position in range(placed):
            site = layout[position]
            if not (readable[step["eye"], site] and _is_in_view(step, step, sites[site], cos, sin)):
                continue
            # A glimpse at one end of a step is not to be counted on.
            if step["is_cautious"] and not (
                readable[before["eye"], site] and _is_in_view(step, before, sites[site], cos, sin)
            ):
                continue
            if not (has_posts and _is_hidden(step, site, sites, layout, placed)):
                _sight(state, scratch, step, step, sites, site, step["heading_rad"], turn_rad, number)
        if saw_before and not step["is_cautious"]:
            xx, xy, yy = state[X, X], state[X, Y], state[Y, Y]

    mean, skew = (xx + yy) / 2, (xx - yy) / 2
    share = (mean + math.sqrt(skew * skew + xy * xy)) / step["limit_m2"]
    if step["is_tight"]:
        for direction in range(DIRECTIONS):
            share = max(share, (mean + skew * _COS[direction] + xy * _SIN[direction]) / room_m2[number, direction])
    return 0.5 * math.log(share) if share > 1 else share - 1


def _move(state: Floats, step: Any, heading_rad: float, turn_rad: float, forward_m: float) -> None:
    """The prediction P = F P F' + Q, for a turn on the spot or a straight drive."""
    cos, sin = math.cos(heading_rad), math.sin(heading_rad)
    duration_s = forward_m / step["speed_mps"] + abs(turn_rad) / step["turn_rate_radps"]
    east_m, north_m = cos * forward_m, sin * forward_m
    for k in range(state.shape[1]):
        swing = state[HEADING, k] - state[GYRO_DRIFT, k] * duration_s / 2
        state[X, k] += east_m * state[WHEEL_SCALE, k] - north_m * swing
        state[Y, k] += north_m * state[WHEEL_SCALE, k] + east_m * swing
        state[HEADING, k] += turn_rad * state[GYRO_SCALE, k] - duration_s * state[GYRO_DRIFT, k]
    for k in range(3):
        swing = state[k, HEADING] - state[k, GYRO_DRIFT] * duration_s / 2
        state[k, X] += east_m * state[k, WHEEL_SCALE] - north_m * swing
        state[k, Y] += north_m * state[k, WHEEL_SCALE] + east_m * swing
        state[k, HEADING] += turn_rad * state[k, GYRO_SCALE] - duration_s * state[k, GYRO_DRIFT]
    slip = _SLIP * (forward_m + step["half_track_m"] * abs(turn_rad))
    wander = _TURN_WANDER * abs(turn_rad) + _TIME_WANDER * duration_s
    across = slip * SIDE_SLIP_SHARE**2 + wander * forward_m * forward_m / 3
    state[X, X] += slip * cos * cos + across * sin * sin
    state[Y, Y] += slip * sin * sin + across * cos * cos
    state[X, Y] += (slip - across) * cos * sin
    state[X, HEADING] -= north_m * wander / 2
    state[Y, HEADING] += east_m * wander / 2
    state[HEADING, HEADING] += wander
    state[GYRO_DRIFT, GYRO_DRIFT] += _DRIFT_WANDER * duration_s
    for axis in range(3):
        for k in range(axis + 1, state.shape[1]):
            state[k, axis] = state[axis, k]


def _sight(
    state: Floats,
    scratch: Floats,
    step: Any,
    eye: Any,
    sites: Records,
    number: int,
    heading_rad: float,
    turn_rad: float,
    now: int,
) -> float:
    """The update for one marker's bearing and range. A `turn_rad` of NaN means at rest.

    With a `heading_rad` of NaN nothing changes, and it returns the variance that a look at the marker would save.
    """
    site, is_trial = sites[number], math.isnan(heading_rad)
    dx, dy = site["x"] - eye["x"], site["y"] - eye["y"]
    squared = dx * dx + dy * dy
    distance_m, reach_m = math.sqrt(squared), step["reach_m"]
    if step["has_pixel_rule"] and (site["normal_x"] or site["normal_y"]):
        reach_m *= -(dx * site["normal_x"] + dy * site["normal_y"]) / distance_m
    frames, leftward_m, sweep_radps = float(FRAMES_PER_STANCE), 0.0, 0.0
    if not is_trial:
        leftward_m = dy * math.cos(heading_rad) - dx * math.sin(heading_rad)
        if not math.isnan(turn_rad):
            frames = step["frames"]
            if step["forward_m"]:
                sweep_radps = step["speed_mps"] * leftward_m / squared
            elif turn_rad:
                sweep_radps = -math.copysign(step["turn_rate_radps"], turn_rad)
    if distance_m + step["edge_m"] > FAR_SHARE_OF_RANGE * reach_m:
        frames *= FAR_DETECTION_CHANCE

    slot, stalest = -1, 0
    for other in range((state.shape[1] - ROBOT_STATES) // 3):
        slot = other if state[_STATES, other] == number else slot
        stalest = other if state[_STATES, _SLOTS + other] < state[_STATES, _SLOTS + stalest] else stalest
    is_known = slot >= 0 or not is_trial
    own = ROBOT_STATES + 3 * (slot if slot >= 0 else stalest)
    if not is_trial:
        if slot < 0:
            slot = stalest
            for row in range(own, own + 3):
                for k in range(state.shape[1]):
                    state[row, k] = state[k, row] = 0.0
                state[row, row] = _VARIANCES[row]
        state[_STATES, slot], state[_STATES, _SLOTS + slot] = number, now

    saved_m2, shared, known = 0.0, scratch[0], 1.0 if is_known else 0.0
    for kind in range(1 + step["has_range"]):
        if kind == 0:
            by_x, by_y, off_axis = dy / squared, -dx / squared, leftward_m / distance_m
            for k in range(state.shape[1]):
                shared[k] = off_axis * (state[LENS_SCALE, k] + off_axis * state[LENS_SKEW, k])
                shared[k] -= state[HEADING, k] + state[CAMERA_YAW, k] + sweep_radps * state[FRAME_LAG, k]
        else:
            by_x, by_y = -dx / squared, -dy / squared
            for k in range(state.shape[1]):
                shared[k] = state[RANGE_SCALE, k] + known * state[own + 2, k]
        for k in range(state.shape[1]):
            shared[k] += by_x * (state[X, k] - known * state[own, k]) + by_y * (state[Y, k] - known * state[own + 1, k])
        spread = by_x * (shared[X] - known * shared[own]) + by_y * (shared[Y] - known * shared[own + 1])
        spread += (1 - known) * _VARIANCES[own] / squared
        if kind == 0:
            spread += off_axis * (shared[LENS_SCALE] + off_axis * shared[LENS_SKEW])
            spread -= shared[HEADING] + shared[CAMERA_YAW] + sweep_radps * shared[FRAME_LAG]
            spread += (_BEARING + _FRAME_TIME * sweep_radps * sweep_radps) / frames
        else:
            spread += shared[RANGE_SCALE] + (shared[own + 2] if is_known else _VARIANCES[own + 2]) + _RANGE / frames
        if is_trial:
            saved_m2 += (shared[X] ** 2 + shared[Y] ** 2 + _LEVER_M2 * shared[HEADING] ** 2) / spread
        else:
            for row in range(state.shape[1]):
                gain = shared[row] / spread
                if gain:
                    for k in range(state.shape[1]):
                        state[row, k] -= gain * shared[k]
    return saved_m2


def _is_in_view(step: Any, eye: Any, site: Any, cos: float, sin: float) -> bool:
    """With `edge_m` to spare from either side of the picture."""
    dx, dy = site["x"] - eye["x"], site["y"] - eye["y"]
    return bool(
        dx * cos + dy * sin >= math.sqrt(dx * dx + dy * dy) * step["view_cos"] + step["edge_m"] * step["view_sin"]
    )


def _is_hidden(eye: Any, number: int, sites: Records, layout: Ints, placed: int) -> bool:
    """Behind a post of the layout."""
    ray_x, ray_y = sites[number]["x"] - eye["x"], sites[number]["y"] - eye["y"]
    length_m = math.sqrt(ray_x * ray_x + ray_y * ray_y)
    for position in range(placed):
        post = sites[layout[position]]
        if post["post_half_m"]:
            dx, dy = post["post_x"] - eye["x"], post["post_y"] - eye["y"]
            is_between = 0 < dx * ray_x + dy * ray_y < length_m * (length_m - post["post_half_m"])
            half_m = post["post_half_m"] + eye["edge_m"] / 2
            if is_between and abs(dx * ray_y - dy * ray_x) < half_m * (abs(ray_x) + abs(ray_y)):
                return True
    return False


def _wrapped(angle_rad: float) -> float:
    return angle_rad - math.tau * math.floor(angle_rad / math.tau + 0.5)


def _copy(state: Floats, target: Floats) -> None:
    """numba takes seconds to compile an assignment of slices."""
    for row in range(len(state)):
        for column in range(state.shape[1]):
            target[row, column] = state[row, column]


HELPERS = _drive, _move, _sight, _is_in_view, _is_hidden, _wrapped, _copy
