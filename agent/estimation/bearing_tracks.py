"""Sightings gathered into tracks, which tell a marker that is really there from a misread id.

The thresholds are judgements, tried in simulation and not measured on a robot.
"""

import math

from msgspec import Struct

from agent.estimation.odometry import Sample
from hal.interfaces import Sighting
from pilotage.geometry import wrap_angle
from pilotage.noise import FRAMES_PER_STANCE

_SAME_DIRECTION_RAD = 0.12
"""Between one look and the next, less the robot's own turn: room for bearing noise and a late frame in a turn."""
_LONGEST_GAP_S = 1.0
"""A track that is not yet steady ends after this gap, so that scattered misreadings never add up to one."""
_STEADY_LOOKS = 4
"""A misread id seldom comes this often in one direction, and a marker does within one stop of a scan rotation."""
_MAX_TRACKS = 64
"""Bounds the work for each sighting, and the size of a checkpoint."""
_CALMER_RADPS = 0.1
"""An error in a frame's time costs more in a turn, so a look at a rate this much lower beats a newer one."""
_SAME_SPOT_M = 0.01
"""Small beside the error of a range, and more than a turn on the spot wanders."""


class BearingTrack(Struct, omit_defaults=True):
    """One id, seen again and again in one direction. A misread id leaves no more than a short one."""

    marker_id: int
    first_s: float
    last_s: float
    looks: int
    # Of the latest look, or of a recent one at which the robot was turning more slowly:
    odometry: Sample
    bearing_rad: float
    turn_rate_radps: float
    ranges_m: tuple[float, ...] = ()
    """Of the latest looks from that spot."""


class BearingTracks(Struct):
    all: list[BearingTrack] = []

    def add(self, sighting: Sighting, odometry: Sample, turn_rate_radps: float) -> None:
        new = BearingTrack(
            sighting.marker_id, odometry.time_s, odometry.time_s, 1, odometry, sighting.bearing_rad, turn_rate_radps
        )
        new.ranges_m = (sighting.range_m,) if sighting.range_m else ()
        self.all = [t for t in self.all if t.looks >= _STEADY_LOOKS or _age_s(t, odometry.time_s) <= _LONGEST_GAP_S]
        for old in self.all:
            swing_rad = odometry.heading_rad + new.bearing_rad - old.odometry.heading_rad - old.bearing_rad
            if old.marker_id == new.marker_id and abs(wrap_angle(swing_rad)) <= _SAME_DIRECTION_RAD:
                new.first_s, new.looks = old.first_s, old.looks + 1
                if math.hypot(odometry.x - old.odometry.x, odometry.y - old.odometry.y) <= _SAME_SPOT_M:
                    new.ranges_m = (*old.ranges_m, *new.ranges_m)[-FRAMES_PER_STANCE:]
                calmer = abs(old.turn_rate_radps) + _CALMER_RADPS < abs(turn_rate_radps)
                if calmer and odometry.time_s - old.odometry.time_s <= 3 * _LONGEST_GAP_S:
                    new.odometry, new.bearing_rad, new.turn_rate_radps = (
                        old.odometry,
                        old.bearing_rad,
                        old.turn_rate_radps,
                    )
                    new.ranges_m = old.ranges_m
                self.all.remove(old)
                break
        self.all = [*self.all[-_MAX_TRACKS:], new]

    def steady(self, now_s: float, memory_s: float) -> list[BearingTrack]:
        self.all = [track for track in self.all if _age_s(track, now_s) <= memory_s]
        return [track for track in self.all if track.looks >= _STEADY_LOOKS]


def _age_s(track: BearingTrack, now_s: float) -> float:
    return now_s - track.last_s
