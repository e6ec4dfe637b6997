"""The covariance that the agent's filter will have, which depends on the route and the landmarks but not on luck.

It is the agent's model made compact: the frames of one step are merged, and the two wheels share one scale error.
"""

import math

import numpy as np

from pilotage.geometry import Floats
from pilotage.mission import Mission
from pilotage.noise import DRIFT_CHANGE_TIME_S, SIDE_SLIP_SHARE, NoiseConfig
from planner.accuracy.sightings import Sightings
from planner.accuracy.steps import Steps
from planner.arrays import Ints

NOISE = NoiseConfig()

X, Y, HEADING, WHEEL_SCALE, GYRO_SCALE, GYRO_DRIFT, CAMERA_YAW, FRAME_LAG, LENS_SCALE, LENS_SKEW, RANGE_SCALE = range(
    11
)
ROBOT_STATES = 11
START_SIGMAS = (
    *(NOISE.start_position_m, NOISE.start_position_m, math.radians(NOISE.start_heading_deg)),
    *(NOISE.wheel_scale / math.sqrt(2), NOISE.gyro_scale, NOISE.gyro_drift_radps),
    *(math.radians(NOISE.camera_yaw_deg), NOISE.frame_time_s, NOISE.lens_scale, NOISE.lens_skew, NOISE.range_scale),
)
MARKER_SIGMAS = NOISE.marker_position_m, NOISE.marker_position_m, NOISE.marker_range_share
"""Of what stays wrong about one marker: its x and y, and the ranges that it gives."""

_MOVING = GYRO_DRIFT + 1
_SLOTS = 12
"""How many landmarks have their own errors in the state at one time, as in the agent."""


def propagate(mission: Mission, steps: Steps, sightings: Sightings, track_m: float) -> Floats:
    """The covariance of the position at the end of each step, by a Kalman filter's recursion.

    It is taken before the step's sightings, so that no peak is missed. Format 1 does so only after a blind step.
    """
    rank = np.arange(len(sightings.step)) - np.searchsorted(sightings.step, sightings.step)
    sightings = sightings.where(rank < _SLOTS)
    slots, evictions = _slots_of(sightings)
    kinds = 2 if mission.localization.use_range else 1
    own = np.square(MARKER_SIGMAS[: kinds + 1])
    variances = np.concatenate([np.square(START_SIGMAS), np.tile(own, int(slots.max(initial=-1)) + 1)])
    rows = _measurements(steps, sightings, ROBOT_STATES + len(own) * slots, len(variances), kinds)

    ends = (kinds * np.searchsorted(sightings.step, np.arange(len(steps.xy) + 1))).tolist()
    identities = [np.eye(count) for count in range(kinds * _SLOTS + 1)]
    covariance, jacobian, history = np.diag(variances), np.eye(len(variances)), np.empty((len(steps.xy), 2, 2))
    for step, (move, noise) in enumerate(zip(*_motions(steps, track_m), strict=True)):
        jacobian[:3, :_MOVING] = move
        covariance = jacobian.dot(covariance).dot(jacobian.T)
        covariance[:_MOVING, :_MOVING] += noise
        history[step] = covariance[:2, :2]
        for slot in evictions.get(step, ()):
            states = slice(ROBOT_STATES + len(own) * slot, ROBOT_STATES + len(own) * (slot + 1))
            covariance[states] = covariance[:, states] = 0
            covariance[states, states] = np.diag(own)
        if count := ends[step + 1] - ends[step]:
            seen = rows[ends[step] : ends[step + 1]]
            shared = seen.dot(covariance)
            covariance -= shared.T.dot(np.linalg.inv(shared.dot(seen.T) + identities[count]).dot(shared))
            if mission.format == 1 and (step == 0 or ends[step] > ends[step - 1]):
                history[step] = covariance[:2, :2]
        if step % 8 == 0:  # Rounding would slowly make it lopsided.
            covariance = (covariance + covariance.T) / 2
    if mission.format > 1:  # It does not move until it has looked round, so its doubt before then does no harm.
        history[steps.along_m == 0] = history[steps.along_m == 0][-1]
    return history


def three_sigma_m(history: Floats) -> Floats:
    """The longer half-axis of each 3-sigma ellipse."""
    xx, yy, xy = history[:, X, X], history[:, Y, Y], history[:, X, Y]
    errors_m: Floats = 3 * np.sqrt((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy))
    return errors_m


def _slots_of(sightings: Sightings) -> tuple[Ints, dict[int, list[int]]]:
    """Each sighting's slot, and by step the slots that the landmarks unseen for longest give up."""
    held: dict[int, int] = {}
    slots, evictions = [], dict[int, list[int]]()
    for step, place in zip(sightings.step.tolist(), sightings.place.tolist(), strict=True):
        slot = held.pop(place, len(held))
        if slot == _SLOTS:
            slot = held.pop(next(iter(held)))
            evictions.setdefault(step, []).append(slot)
        held[place] = slot
        slots.append(slot)
    return np.array(slots, np.int64), evictions


def _motions(steps: Steps, track_m: float) -> tuple[Floats, Floats]:
    """For each step, the pose's rows of the Jacobian F, and the process noise Q."""
    cos, sin, duration_s = np.cos(steps.heading_rad), np.sin(steps.heading_rad), steps.duration_s
    forward, left = np.column_stack([cos, sin]), np.column_stack([-sin, cos])
    swing = left * steps.forward_m[:, None]
    moves = np.tile(np.eye(3, _MOVING), (len(cos), 1, 1))
    moves[:, :2, HEADING] = swing
    moves[:, :2, WHEEL_SCALE] = forward * steps.forward_m[:, None]
    moves[:, :2, GYRO_DRIFT] = -swing * duration_s[:, None] / 2
    moves[:, HEADING, GYRO_SCALE] = steps.turn_rad
    moves[:, HEADING, GYRO_DRIFT] = -duration_s

    turned_rad = np.abs(steps.turn_rad)
    slip = NOISE.wheel_slip_m**2 * (steps.forward_m + track_m / 2 * turned_rad)
    wander = math.radians(NOISE.turn_noise_deg) ** 2 * turned_rad
    wander += math.radians(NOISE.gyro_noise_deg) ** 2 * duration_s
    across = slip * SIDE_SLIP_SHARE**2 + wander * steps.forward_m**2 / 3
    noises = np.zeros((len(cos), _MOVING, _MOVING))
    for variance, direction in ((slip, forward), (across, left)):
        noises[:, :2, :2] += variance[:, None, None] * direction[:, :, None] * direction[:, None]
    noises[:, :2, HEADING] = noises[:, HEADING, :2] = swing * wander[:, None] / 2
    noises[:, HEADING, HEADING] = wander
    noises[:, GYRO_DRIFT, GYRO_DRIFT] = NOISE.gyro_drift_radps**2 * duration_s / DRIFT_CHANGE_TIME_S
    return moves, noises


def _measurements(steps: Steps, sightings: Sightings, slots: Ints, size: int, kinds: int) -> Floats:
    """The Jacobian H: each sighting's bearing, and then any log range. Rows are scaled to have a noise of one."""
    step, (dx, dy), each = sightings.step, sightings.offset.T, np.arange(len(slots))
    squared = dx * dx + dy * dy
    leftward_m = dy * np.cos(steps.heading_rad[step]) - dx * np.sin(steps.heading_rad[step])
    sweep_rad = steps.forward_m[step] * leftward_m / squared - steps.turn_rad[step]
    sweep_radps = np.where(steps.stands[step], 0, sweep_rad / np.maximum(steps.duration_s[step], 1e-9))
    rows = np.zeros((len(step), kinds, size))
    bearing = rows[:, 0]
    bearing[:, X], bearing[:, Y], bearing[:, FRAME_LAG] = dy / squared, -dx / squared, -sweep_radps
    bearing[:, HEADING] = bearing[:, CAMERA_YAW] = -1
    bearing[:, LENS_SCALE], bearing[:, LENS_SKEW] = leftward_m / np.sqrt(squared), leftward_m**2 / squared
    bearing /= np.hypot(math.radians(NOISE.bearing_deg), NOISE.frame_time_s * sweep_radps)[:, None]
    if kinds == 2:
        log_range = rows[:, 1]
        log_range[:, X], log_range[:, Y] = -dx / squared, -dy / squared
        log_range[:, RANGE_SCALE] = log_range[each, slots + 2] = 1
        log_range /= NOISE.range_share
    for axis in (X, Y):
        rows[each, :, slots + axis] = -rows[:, :, axis]
    return np.asarray(rows * np.sqrt(sightings.frames)[:, None, None]).reshape(-1, size)
