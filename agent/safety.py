"""Watches the devices, and says in an operator's words why the robot must not move."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hal.interfaces import BaseReading, View

BASE_SILENCE_S = 0.5
CAMERA_SILENCE_S = 2.0
LONGEST_HOLD_S = 30.0
STALL_S = 5.0

_STALL_M = 0.002


class Trouble(NamedTuple):
    reason: str
    fatal: bool
    """It ends a route that is under way. Otherwise the robot holds until it clears."""


class Safety:
    def __init__(self) -> None:
        self.reading: BaseReading | None = None
        self._base_heard_s = -math.inf
        self._camera_heard_s = -math.inf
        self._devices_well_s = -math.inf
        self._rolled_s = -math.inf
        self._rolled_to_m = (math.inf, math.inf)

    def check(
        self, now_s: float, readings: Sequence[BaseReading], views: Sequence[View], *, driven: bool
    ) -> Trouble | None:
        """The gravest trouble. `driven` says whether the wheels have been told to turn."""
        if readings:
            self.reading = readings[-1]
            self._base_heard_s = now_s
        if views:
            self._camera_heard_s = now_s
        # Every reading counts, since a bumper can close and open again within one control period.
        for reading in readings or ([self.reading] if self.reading else []):
            if hazard := _hazard(reading):
                return Trouble(hazard, fatal=True)
        if silence := self._silence(now_s):
            return Trouble(silence, fatal=now_s - self._devices_well_s > LONGEST_HOLD_S)
        self._devices_well_s = now_s
        if self._stalled(now_s, driven):
            return Trouble(f"the wheels have not turned for {STALL_S:g} s, though told to", fatal=True)
        return None

    def _silence(self, now_s: float) -> str | None:
        if now_s - self._base_heard_s > BASE_SILENCE_S:
            return "the base is silent: check its power and its USB cable"
        if now_s - self._camera_heard_s > CAMERA_SILENCE_S:
            return "the camera sends no frames: check its cable"
        return None

    def _stalled(self, now_s: float, driven: bool) -> bool:
        wheels_m = (self.reading.left_m, self.reading.right_m) if self.reading else (0.0, 0.0)
        if not driven or math.dist(wheels_m, self._rolled_to_m) > _STALL_M:
            self._rolled_s, self._rolled_to_m = now_s, wheels_m
        return now_s - self._rolled_s > STALL_S


def _hazard(reading: BaseReading) -> str | None:
    if reading.wheel_drop:
        return "wheel drop: the robot was lifted, or a wheel is over an edge"
    if reading.cliff:
        return "cliff: a sensor sees no floor"
    if reading.bumper:
        return "bumper: the robot touched something"
    return None
