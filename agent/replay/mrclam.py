"""A run of the UTIAS MRCLAM data set, put through the robot's own localizer.

Ranges are not used. Ground truth gives the first pose, and is otherwise only scored against.
"""

import gzip
import math
import re
import zlib
from functools import partial
from pathlib import Path

import numpy as np

from agent.estimation.localizer import Localizer
from agent.replay.tracker import Tracker
from hal.interfaces import BaseReading, CameraMount, Sighting, View
from pilotage.errors import InputError
from pilotage.geometry import Floats, Pose
from pilotage.markers import Marker
from pilotage.noise import NoiseConfig
from pilotage.replay import Replayed

NOISE = NoiseConfig(
    start_position_m=0.02,
    start_heading_deg=1.0,
    wheel_scale=0.05,
    wheel_slip_m=0.07,
    gyro_scale=0.03,
    gyro_drift_deg_per_min=12.0,
    turn_noise_deg=4.5,
    gyro_noise_deg=1.0,
    camera_yaw_deg=1.0,
    lens_scale=0.03,
    lens_skew=0.04,
    frame_time_s=0.035,
    marker_position_m=0.008,
    bearing_deg=0.6,
)
"""For every run. These robots have no gyro, so its figures stand for the errors of the commanded turn."""

# The odometry is the commanded velocity. This is how an iRobot Create follows it.
_COMMAND_DELAY_S = 0.25
_SPEED_GAIN = 1.05
_SPEED_LOST_PER_RADPS = 1.15
_LEAST_SPEED_GAIN = 0.4
_TURN_GAIN = 0.955
_VEER_RAD_PER_M = -0.045
_HALF_TRACK_M = 0.13

_MOUNT = CameraMount(x_m=0.0, y_m=0.0)
_CAMERA_RANGE_M = 9.0
"""Long, so that the filter's range gate keeps the data set's distant sightings."""
_PERIOD_S = 0.05
"""The agent's control period."""
_LONGEST_RUN_S = 86400.0
"""The recordings last minutes, so more than a day means a wrong time column."""
_MAX_BAD_SHARE = 0.1
"""A few bad rows are damage, and are skipped. More than this suggests the wrong file."""


def mrclam_robots(folder: Path) -> list[str]:
    """The robots that have odometry in this folder."""
    matches = (re.fullmatch(r"(Robot\d+)_Odometry\.dat(\.gz)?", path.name) for path in folder.iterdir())
    return sorted({match[1] for match in matches if match})


def replay_mrclam(folder: Path, robot: str, noise: NoiseConfig = NOISE) -> Replayed:
    problems: list[str] = []
    read = partial(_read, folder, problems)
    commands = read(f"{robot}_Odometry", 3)
    truth = read(f"{robot}_Groundtruth", 4)
    measurements = read(f"{robot}_Measurement", 4, may_be_empty=True)
    places = {subject: (x, y) for subject, x, y in read("Landmark_Groundtruth", 3).tolist()}
    markers = [
        Marker(id=int(barcode), x=places[subject][0], y=places[subject][1], facing_deg=0.0)
        for subject, barcode in read("Barcodes", 2).tolist()
        if subject in places
    ]
    # Times stay as they are in the files, so that the tracks can be laid beside the originals.
    start_s, end_s = max(commands[0, 0], truth[0, 0]), commands[-1, 0]
    if start_s >= min(end_s, truth[-1, 0]):
        raise InputError(f"{folder}: the odometry and the ground truth of {robot} have no time in common")
    if end_s - start_s > _LONGEST_RUN_S:
        raise InputError(f"{folder}: the odometry of {robot} spans more than a day; check its time column")
    if (late_s := start_s - commands[0, 0]) > 1:
        problems.append(f"the ground truth of {robot} starts {late_s:.0f} s after its odometry, and so does the replay")
    if not np.isin(measurements[:, 1], [marker.id for marker in markers]).any():
        problems.append(f"{robot} saw no barcode of a known landmark, so this is dead reckoning")
    columns = truth[:, 1], truth[:, 2], np.unwrap(truth[:, 3])
    start = Pose(*(float(np.interp(start_s, truth[:, 0], column)) for column in columns))
    readings, views = _readings(commands, np.arange(start_s, end_s, _PERIOD_S)), _views(measurements)
    localizer = Localizer(
        start, readings[0], markers, camera_range_m=_CAMERA_RANGE_M, mount=_MOUNT, noise=noise, all_round=True
    )
    tracker = Tracker()
    for reading in readings:
        arrived = []
        while views and views[-1].time_s <= reading.time_s:
            arrived.append(views.pop())
        tracker.add(localizer.update([reading], arrived), localizer.is_lost, arrived)
    replayed = tracker.finish(robot, truth, [(marker.x, marker.y) for marker in markers])
    replayed.problems = problems
    return replayed


def _readings(commands: Floats, times_s: Floats) -> list[BaseReading]:
    """What encoders and a gyro would have read. Each command holds until the next."""
    stamps_s = commands[:, 0] + _COMMAND_DELAY_S
    speeds, turn_rates, spans_s = commands[:-1, 1], commands[:-1, 2], np.diff(stamps_s)
    gains = np.maximum(_SPEED_GAIN - _SPEED_LOST_PER_RADPS * np.abs(turn_rates), _LEAST_SPEED_GAIN)
    distances_m, headings_rad = (
        np.interp(times_s, stamps_s, np.append(0.0, np.cumsum(rates * spans_s))).tolist()
        for rates in (gains * speeds, _TURN_GAIN * turn_rates + _VEER_RAD_PER_M * speeds)
    )
    return [
        BaseReading(time_s=t, left_m=d - _HALF_TRACK_M * h, right_m=d + _HALF_TRACK_M * h, gyro_heading_rad=h)
        for t, d, h in zip(times_s.tolist(), distances_m, headings_rad, strict=True)
    ]


def _views(measurements: Floats) -> list[View]:
    """The latest first."""
    frames: dict[float, list[Sighting]] = {}
    for time_s, barcode, _range_m, bearing_rad in measurements.tolist():
        frames.setdefault(time_s, []).append(Sighting(int(barcode), bearing_rad))
    return [View(time_s, tuple(sightings)) for time_s, sightings in reversed(frames.items())]


def _read(folder: Path, problems: list[str], stem: str, columns: int, *, may_be_empty: bool = False) -> Floats:
    """The leading columns of a table, in order of the first. A few bad rows are left out, and added to `problems`."""
    path = next((path for end in (".dat", ".dat.gz") if (path := folder / f"{stem}{end}").exists()), None)
    if path is None:
        raise InputError(f"{folder} looks like an MRCLAM run, but has no {stem}.dat or {stem}.dat.gz")
    try:
        raw = path.read_bytes()
        text = (gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw).decode("utf-8-sig", errors="replace")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    rows, bad = [], []
    for number, line in enumerate(text.splitlines(), 1):
        if words := line.partition("#")[0].split():
            try:
                row = [float(word) for word in words[:columns]]
            except ValueError:
                row = []
            if len(row) < columns or not all(map(math.isfinite, row)):
                bad.append(f"line {number}: expected {columns} numbers, and found {line[:60]!r}")
            else:
                rows.append(row)
    if len(bad) > _MAX_BAD_SHARE * (len(rows) + len(bad)):
        raise InputError(f"{path}, {bad[0]}")
    if bad:
        problems.append(f"rows left out of {path.name}: {len(bad)}; the first is {bad[0]}")
    if not rows and not may_be_empty:
        raise InputError(f"{path} holds no data")
    table = np.array(rows).reshape(-1, columns)
    return table[np.argsort(table[:, 0], kind="stable")]
