"""Noticing that the pose is wrong, and deciding when the markers have shown the right one."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from agent.estimation.odometry import Sample
from agent.estimation.resection import Ray, Resection, position_sigma_m
from hal.interfaces import CameraMount, Sighting
from pilotage.geometry import Floats, Pose, wrap_angle
from pilotage.markers import Marker
from pilotage.noise import NoiseConfig

_SAME_DIRECTION_RAD = 0.12
_LONGEST_GAP_S = 1.0
_STEADY_LOOKS = 4
_LONE_DISSENT_LOOKS = 10
_DISSENT_MEMORY_S = 20.0
_SEARCH_MEMORY_S = 45.0
_MAX_TRACES = 64
_WORST_RAY_RAD = 0.06
_WORST_FIX_M = 0.2
_WORST_SPARE_M = 0.2
_EARLY_SPARE_M = 0.1
_BRAKING_S = 2.0
_DRIVING_MPS = 0.015
_CALMER_RADPS = 0.1
_PLENTY_OF_MARKERS = 5
_LOOSEST_SPARE_M = 0.4
"""About how far a moved marker can throw a fix unnoticed. Three markers never meet it: any three bearings fit."""
_CLOSE_FIT_SIGMAS = 1.5
_PLAIN_SIGHT_SHARE = 0.75
_PLAIN_SIGHT_RAD = math.radians(45)


class Surroundings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the localizer is told once, and never changes."""

    markers: tuple[Marker, ...]
    camera_range_m: float
    mount: CameraMount
    noise: NoiseConfig
    all_round: bool
    gyroless_track_m: float | None = None
    """The track of a base whose heading comes from its wheels. None if it has a gyro."""


class Trace(Struct):
    """One id, seen again and again in one direction. A misread id leaves no more than a short one."""

    marker_id: int
    first_s: float
    last_s: float
    looks: int
    # Of the latest look, or of a recent one at which the robot was turning more slowly:
    odometry: Sample
    bearing_rad: float
    turn_rate_radps: float


class Traces(Struct):
    all: list[Trace] = []

    def add(self, sighting: Sighting, odometry: Sample, turn_rate_radps: float) -> None:
        new = Trace(
            sighting.marker_id, odometry.time_s, odometry.time_s, 1, odometry, sighting.bearing_rad, turn_rate_radps
        )
        self.all = [t for t in self.all if t.looks >= _STEADY_LOOKS or _age_s(t, odometry.time_s) <= _LONGEST_GAP_S]
        for old in self.all:
            swing_rad = odometry.heading_rad + new.bearing_rad - old.odometry.heading_rad - old.bearing_rad
            if old.marker_id == new.marker_id and abs(wrap_angle(swing_rad)) <= _SAME_DIRECTION_RAD:
                new.first_s, new.looks = old.first_s, old.looks + 1
                calmer = abs(old.turn_rate_radps) + _CALMER_RADPS < abs(turn_rate_radps)
                if calmer and odometry.time_s - old.odometry.time_s <= 3 * _LONGEST_GAP_S:
                    new.odometry, new.bearing_rad, new.turn_rate_radps = (
                        old.odometry,
                        old.bearing_rad,
                        old.turn_rate_radps,
                    )
                self.all.remove(old)
                break
        self.all = [*self.all[-_MAX_TRACES:], new]

    def steady(self, now_s: float, memory_s: float) -> list[Trace]:
        self.all = [trace for trace in self.all if _age_s(trace, now_s) <= memory_s]
        return [trace for trace in self.all if trace.looks >= _STEADY_LOOKS]


class Jury(Struct):
    """Weighs the markers that agree with the pose against those that keep contradicting it."""

    dissent: Traces
    agreed_s: dict[int, float] = {}
    excused: set[int] = set()
    """They contradicted a pose that the others fixed, so they have been moved, or are misread."""

    @property
    def has_confirmed(self) -> bool:
        return len(self.agreed_s) >= 2

    def agree(self, marker_id: int, time_s: float) -> None:
        self.agreed_s[marker_id] = time_s
        if self.dissent.all:
            self.dissent.all = [trace for trace in self.dissent.all if trace.marker_id != marker_id]

    def finds_lost(self, now_s: float) -> bool:
        if not (traces := self.dissent.steady(now_s, _DISSENT_MEMORY_S)):
            return False
        against = {trace.marker_id for trace in traces}
        since_s = max(trace.first_s for trace in traces)
        in_favour = sum(time_s >= since_s for marker_id, time_s in self.agreed_s.items() if marker_id not in against)
        if len(against) == 1:  # More likely a moved marker, unless nothing else speaks for the pose.
            return not self.has_confirmed and max(trace.looks for trace in traces) >= _LONE_DISSENT_LOOKS
        return len(against) >= in_favour


class Fix(NamedTuple):
    pose: Pose
    covariance: Floats
    agreeing: frozenset[int]
    dissenting: frozenset[int]


class Belief(Struct, frozen=True):
    """A pose with its covariance, and the odometry at that moment."""

    pose: Pose
    covariance: list[list[float]]
    odometry: Sample


class Search(Struct):
    """Gathers sightings while the robot is lost."""

    traces: Traces
    doubted: Belief | None
    """What the filter held until the markers contradicted it. None if the robot is known to have been moved."""
    began_s: float
    headings_rad: tuple[float, float]
    """The least and the greatest, by odometry."""
    tried_s: float
    drove_on: bool = False
    """The robot has not stopped to look, as in a recording."""

    def turn_to(self, heading_rad: float) -> None:
        self.headings_rad = min(self.headings_rad[0], heading_rad), max(self.headings_rad[1], heading_rad)

    def note_speed(self, now_s: float, speed_mps: float) -> None:
        self.drove_on |= now_s - self.began_s > _BRAKING_S and abs(speed_mps) > _DRIVING_MPS

    def find(self, now: Sample, world: Surroundings) -> Fix | None:
        """The pose at that moment, if it is beyond doubt."""
        rays = [_ray(trace, now, world) for trace in self.traces.steady(now.time_s, _SEARCH_MEMORY_S)]
        rays = [ray for ray in rays if ray.variance_rad2 <= _WORST_RAY_RAD**2]
        seen = frozenset(ray.marker_id for ray in rays)
        looked_all_round = self.headings_rad[1] - self.headings_rad[0] >= math.tau
        if len(seen) < (2 if looked_all_round else _PLENTY_OF_MARKERS):
            return None
        resection = Resection(rays, world.markers, world.camera_range_m, world.all_round)
        found = resection.solve()
        if found and position_sigma_m(found.covariance) > _WORST_FIX_M:
            found = None
        if found and len(found.agreeing) >= 2 * len(seen - found.agreeing):
            spare_m = position_sigma_m(found.spare_covariance)
            early = len(found.agreeing) >= _PLENTY_OF_MARKERS and spare_m <= _EARLY_SPARE_M
            if early or (looked_all_round and spare_m <= _WORST_SPARE_M):
                return Fix(found.pose, found.spare_covariance, found.agreeing, seen - found.agreeing)
        if not looked_all_round:
            return None
        if self.doubted:  # The markers that raised the alarm may be the ones at fault.
            pose, covariance = _carry(self.doubted, now, world)
            agreeing = resection.agreeing_with(pose, covariance)
            if len(agreeing) >= 2 * len(seen - agreeing) and position_sigma_m(covariance) <= _WORST_FIX_M:
                return Fix(pose, covariance, agreeing, seen - agreeing)
        # The others check one marker only loosely, so all must fit closely, and none that should be seen be missing.
        if not found or found.misfit_sigmas > _CLOSE_FIT_SIGMAS:
            return None
        checked = position_sigma_m(found.spare_covariance) <= _LOOSEST_SPARE_M
        if checked and found.agreeing == seen and _in_plain_sight(found.pose, world) <= seen:
            return Fix(found.pose, found.covariance, seen, frozenset())
        return None


def _age_s(trace: Trace, now_s: float) -> float:
    return now_s - trace.last_s


def _relative(sample: Sample, base: Sample) -> tuple[complex, float]:
    offset = complex(sample.x - base.x, sample.y - base.y) * cmath.rect(1, -base.heading_rad)
    return offset, sample.heading_rad - base.heading_rad


def _odometry_variances(start: Sample, end: Sample, world: Surroundings) -> tuple[float, float]:
    """Of the heading and of the position, roughly."""
    offset, turn_rad = _relative(end, start)
    noise, track_m = world.noise, world.gyroless_track_m
    gyro_s = 0.0 if track_m else end.gyro_s - start.gyro_s
    heading = noise.heading_variance(abs(turn_rad), gyro_s)
    heading += (noise.gyro_scale * turn_rad) ** 2 + (noise.gyro_drift_radps * gyro_s) ** 2
    if track_m:
        left_m, right_m = abs(end.left_m - start.left_m), abs(end.right_m - start.right_m)
        heading += noise.wheel_heading_variance(left_m + right_m, track_m)
        heading += (noise.wheel_scale * math.hypot(left_m, right_m) / track_m) ** 2
    return heading, noise.wheel_slip_m**2 * abs(offset) + (noise.wheel_scale**2 + heading) * abs(offset) ** 2


def _ray(trace: Trace, now: Sample, world: Surroundings) -> Ray:
    noise = world.noise
    offset, turn_rad = _relative(trace.odometry, now)
    lens = offset + complex(world.mount.x_m, world.mount.y_m) * cmath.rect(1, turn_rad)
    heading, position = _odometry_variances(trace.odometry, now, world)
    heading += math.radians(noise.bearing_deg) ** 2 + (noise.frame_time_s * trace.turn_rate_radps) ** 2
    position += noise.marker_position_m**2
    return Ray(trace.marker_id, lens.real, lens.imag, turn_rad + trace.bearing_rad, heading, position)


def _carry(belief: Belief, now: Sample, world: Surroundings) -> tuple[Pose, Floats]:
    offset, turn_rad = _relative(now, belief.odometry)
    x, y, heading_rad = belief.pose
    step = offset * cmath.rect(1, heading_rad)
    heading, position = _odometry_variances(belief.odometry, now, world)
    position += belief.covariance[2][2] * abs(step) ** 2
    covariance = np.array(belief.covariance) + np.diag([position, position, heading])
    return Pose(x + step.real, y + step.imag, heading_rad + turn_rad), covariance


def _in_plain_sight(pose: Pose, world: Surroundings) -> set[int]:
    """Near and square on. Markers too near to focus on or to fit in the frame are left out."""
    ids = set()
    for marker in world.markers:
        range_m, direction_rad = cmath.polar(complex(pose.x - marker.x, pose.y - marker.y))
        slant_rad = abs(wrap_angle(direction_rad - math.radians(marker.facing_deg)))
        in_range = 1 - _PLAIN_SIGHT_SHARE <= range_m / world.camera_range_m <= _PLAIN_SIGHT_SHARE
        if in_range and (world.all_round or slant_rad <= _PLAIN_SIGHT_RAD):
            ids.add(marker.id)
    return ids
