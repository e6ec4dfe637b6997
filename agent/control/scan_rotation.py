"""How a lost robot looks for markers: in steps, since a camera that is turning sees only blur."""

import math

from agent.control.steering import STILL, ControlConfig, Velocity, face
from pilotage.geometry import Pose
from pilotage.noise import LOOK_S
from pilotage.platform import Platform

TURNS = 2
"""The second is for markers that the first missed. A third would see much the same."""

_STEP_RAD = math.radians(35)
"""Neighbouring views of a 60 degree camera overlap, and the second turn stops at other headings than the first."""


class ScanRotation:
    """It turns by odometry alone, since the estimate is what cannot be trusted."""

    def __init__(self, config: ControlConfig, platform: Platform) -> None:
        self._platform = platform
        self._config = config
        self._steps = 0
        self._aim_rad: float | None = None
        self._still_since_s: float | None = None

    @property
    def exhausted(self) -> bool:
        return (self._steps - 1) * _STEP_RAD > TURNS * math.tau  # The latest step has only been begun.

    @property
    def has_gone_round(self) -> bool:
        return self._steps * _STEP_RAD > math.tau

    def step(self, now_s: float, gyro_heading_rad: float, at_rest: bool) -> Velocity:
        """`gyro_heading_rad` is what it will be when the command takes effect."""
        if self._aim_rad is not None:
            velocity = face(Pose(0.0, 0.0, gyro_heading_rad), self._aim_rad, self._config, self._platform)
            if velocity is not None:
                return velocity
            self._aim_rad = None
        if not at_rest or self._still_since_s is None:
            self._still_since_s = now_s
        if now_s - self._still_since_s >= LOOK_S:
            self._steps += 1
            self._aim_rad, self._still_since_s = gyro_heading_rad + _STEP_RAD, None
        return STILL
