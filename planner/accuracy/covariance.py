"""The covariance that the agent's filter will have, which depends on the route and the landmarks but not on luck.

It is the agent's model made compact: the frames of one step are merged, and a post is one point, not four markers.
"""

import math

import numpy as np

from pilotage.geometry import Floats
from pilotage.noise import DRIFT_CHANGE_TIME_S, SIDE_SLIP_SHARE, NoiseConfig
from planner.accuracy.sightings import Sightings
from planner.accuracy.steps import Steps
from planner.arrays import Ints

NOISE = NoiseConfig()

X, Y, HEADING, WHEEL_SCALE, GYRO_SCALE, GYRO_DRIFT, CAMERA_YAW, FRAME_LAG, LENS_SCALE, LENS_SKEW = range(10)
_ROBOT = 10
_MOVING = GYRO_DRIFT + 1
_SLOTS = 12
"""How many landmarks have their misplacement in the state at one time."""

_MARKER_VARIANCE = NOISE.marker_position_m**2
_START_SIGMAS = [
    *(NOISE.start_position_m, NOISE.start_position_m, math.radians(NOISE.start_heading_deg)),
    *(NOISE.wheel_scale / math.sqrt(2), NOISE.gyro_scale, NOISE.gyro_drift_radps),
    *(math.radians(NOISE.camera_yaw_deg), NOISE.frame_time_s, NOISE.lens_scale, NOISE.lens_skew),
]
_FAR_SHARE_OF_RANGE = 0.6
_FAR_DETECTION_CHANCE = 0.6


def propagate(steps: Steps, sightings: Sightings, range_m: float, track_m: float) -> Floats:
    """The covariance of the robot's states at the end of each step.

    The step that ends a blind stretch is taken before its bearings, so that the peak is not missed.
    """
    rank = np.arange(len(sightings.step)) - np.searchsorted(sightings.step, sightings.step)
    sightings = sightings.where(rank < _SLOTS)
    slots, evictions = _slots_of(sightings)
    size = _ROBOT + 2 * (int(slots.max(initial=-1)) + 1)
    robot_rows, variances = _bearings(steps, sightings, range_m)
    rows = np.zeros((len(slots), size))  # Scaled so that each has a noise of one.
    rows[:, :_ROBOT] = robot_rows / np.sqrt(variances)[:, None]
    for axis in (X, Y):
        rows[np.arange(len(slots)), _ROBOT + 2 * slots + axis] = -rows[:, axis]

    ends = np.searchsorted(sightings.step, np.arange(len(steps.xy) + 1)).tolist()
    identities = [np.eye(count) for count in range(_SLOTS + 1)]
    covariance = np.diag([sigma**2 for sigma in _START_SIGMAS] + [_MARKER_VARIANCE] * (size - _ROBOT))
    jacobian, history = np.eye(size), np.empty((len(steps.xy), _ROBOT, _ROBOT))
    for step, (move, noise) in enumerate(zip(*_motions(steps, track_m), strict=True)):
        jacobian[:3, :_MOVING] = move
        covariance = jacobian.dot(covariance).dot(jacobian.T)
        covariance[:_MOVING, :_MOVING] += noise
        history[step] = covariance[:_ROBOT, :_ROBOT]
        for slot in evictions.get(step, ()):
            pair = slice(_ROBOT + 2 * slot, _ROBOT + 2 * slot + 2)
            covariance[pair] = covariance[:, pair] = 0
            covariance[pair, pair] = _MARKER_VARIANCE * identities[2]
        if count := ends[step + 1] - ends[step]:
            seen = rows[ends[step] : ends[step + 1]]
            shared = seen.dot(covariance)
            covariance -= shared.T.dot(np.linalg.inv(shared.dot(seen.T) + identities[count]).dot(shared))
            if step == 0 or ends[step] > ends[step - 1]:
                history[step] = covariance[:_ROBOT, :_ROBOT]
        if step % 8 == 0:  # Rounding would slowly make it lopsided.
            covariance = (covariance + covariance.T) / 2
    return history


def three_sigma_m(history: Floats) -> Floats:
    """The longer half-axis of each 3-sigma ellipse."""
    xx, yy, xy = history[:, X, X], history[:, Y, Y], history[:, X, Y]
    errors_m: Floats = 3 * np.sqrt((xx + yy) / 2 + np.hypot((xx - yy) / 2, xy))
    return errors_m


def variance_saved(steps: Steps, sightings: Sightings, range_m: float, history: Floats, ahead: Floats) -> Floats:
    """Roughly what each new sighting alone would take off the variance of a position that is `ahead` of the robot."""
    rows, variances = _bearings(steps, sightings, range_m)
    shared = np.einsum("sij,sj->si", history[sightings.step], rows)
    spread = (shared * rows).sum(1) + variances + _MARKER_VARIANCE / (sightings.offset**2).sum(1)
    east, north = shared[:, X] - ahead[:, 1] * shared[:, HEADING], shared[:, Y] + ahead[:, 0] * shared[:, HEADING]
    saved: Floats = (east**2 + north**2) / spread
    return saved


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


def _bearings(steps: Steps, sightings: Sightings, range_m: float) -> tuple[Floats, Floats]:
    """For each sighting, the robot's part of the Jacobian H, and the variance of the mean of its frames."""
    step, (dx, dy) = sightings.step, sightings.offset.T
    squared = dx * dx + dy * dy
    leftward_m = dy * np.cos(steps.heading_rad[step]) - dx * np.sin(steps.heading_rad[step])
    sweep_rad = steps.forward_m[step] * leftward_m / squared - steps.turn_rad[step]
    sweep_radps = sweep_rad / np.maximum(steps.duration_s[step], 1e-9)
    rows = np.zeros((len(step), _ROBOT))
    rows[:, X], rows[:, Y], rows[:, FRAME_LAG] = dy / squared, -dx / squared, -sweep_radps
    rows[:, HEADING] = rows[:, CAMERA_YAW] = -1
    rows[:, LENS_SCALE], rows[:, LENS_SKEW] = leftward_m / np.sqrt(squared), leftward_m**2 / squared
    frames = steps.frames[step] * np.where(squared > (_FAR_SHARE_OF_RANGE * range_m) ** 2, _FAR_DETECTION_CHANCE, 1)
    return rows, (math.radians(NOISE.bearing_deg) ** 2 + (NOISE.frame_time_s * sweep_radps) ** 2) / frames
