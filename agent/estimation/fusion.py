"""The measurement update: data association, the Mahalanobis gate, and how much each bearing counts."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from agent.estimation.config import LocalizerConfig
from agent.estimation.eif import InformationFilter
from agent.estimation.models import ROBOT_STATES, X, Y, expect_bearing, follow_arc, lens_position, start_variances
from hal.interfaces import Sighting
from pilotage.geometry import Floats, Pose, wrap_angle
from pilotage.markers import Marker

MARKER_SLOTS = 12
"""How many markers have their misplacement in the state at one time."""
GATE_SIGMAS = 4.0
"""The Mahalanobis gate. It is wide, since rejections of a true marker count towards being lost."""

_IN_VIEW_S = 1.5
"""A marker that was seen this lately has only been missed in some frames."""
_LOOKS_PER_STANCE = 5
"""Enough to average out the camera's own noise. The errors that remain are the same in every frame."""
_NEAREST_M = 0.1
"""The bearing's Jacobian grows without bound at the lens."""
_RANGE_ALLOWANCE = 3.0
"""The planned range is a promise, and markers are often read from further."""
_FULL_WEIGHT_SIGMAS = 2.0
"""Beyond it a bearing's variance is inflated until it lies at this distance, so that an outlier pulls less."""


class Fit(NamedTuple):
    marker: Marker
    jacobian: Floats
    innovation_rad: float
    variance: float
    mahalanobis: float
    """The innovation, in its own standard deviations."""


class Fusion:
    """A filter that starts at one pose, and the markers whose misplacement it holds."""

    def __init__(self, config: LocalizerConfig, pose: Pose, pose_covariance: Floats) -> None:
        self._config = config
        self._markers: dict[int, list[Marker]] = {}
        for marker in config.markers:
            self._markers.setdefault(marker.id, []).append(marker)
        covariance = np.diag(start_variances(config.noise) + [config.noise.marker_position_m**2] * (2 * MARKER_SLOTS))
        covariance[:3, :3] = pose_covariance
        mean = np.zeros(len(covariance))
        mean[:3] = pose
        self.filter = InformationFilter(mean, covariance)
        self.slots: dict[Marker, int] = {}
        self.looks: Counter[Marker] = Counter()
        """Bearings used since the robot last rolled."""

    def knows(self, marker_id: int) -> bool:
        return marker_id in self._markers

    def add(self, fits: Iterable[Fit], time_s: float, seen_s: Mapping[int, float]) -> None:
        """The bearings of one frame. `seen_s` says when each id was last seen."""
        if used := [fit for fit in fits if self._admit(fit, time_s, seen_s)]:
            before = self.filter.moments()[0][:3].tolist()
            self.filter.update(
                np.array([fit.jacobian for fit in used]),
                np.array([fit.innovation_rad for fit in used]),
                np.array([fit.variance * max(1.0, fit.mahalanobis / _FULL_WEIGHT_SIGMAS) ** 2 for fit in used]),
            )
            self.filter.predict(*follow_arc(before, self.filter.moments()[0][:3].tolist()))

    def associate(self, sighting: Sighting, rates: tuple[float, float]) -> Fit | None:
        """Of the markers with this id that pass the gate, the nearest: repeats are planned far apart."""
        state = self.filter.moments()[0].tolist()
        lens_x, lens_y = lens_position(state, self._config.mount)
        candidates = self._markers[sighting.marker_id]
        for marker in sorted(candidates, key=lambda marker: math.hypot(marker.x - lens_x, marker.y - lens_y)):
            dx, dy, facing_rad = lens_x - marker.x, lens_y - marker.y, math.radians(marker.facing_deg)
            in_front = self._config.all_round or dx * math.cos(facing_rad) + dy * math.sin(facing_rad) > 0
            if in_front and _NEAREST_M <= math.hypot(dx, dy) <= self._config.camera_range_m * _RANGE_ALLOWANCE:
                fit = self._fit(state, marker, sighting.bearing_rad, rates)
                if fit.mahalanobis <= GATE_SIGMAS:
                    return fit
        return None

    def _fit(self, state: list[float], marker: Marker, bearing_rad: float, rates: tuple[float, float]) -> Fit:
        slot = self.slots.get(marker)
        off_x, off_y = (0.0, 0.0) if slot is None else state[slot : slot + 2]
        expected = expect_bearing(state, (marker.x + off_x, marker.y + off_y), self._config.mount, rates)
        by_x, by_y = expected.robot_jacobian[X], expected.robot_jacobian[Y]
        jacobian = np.zeros(len(state))
        jacobian[:ROBOT_STATES] = expected.robot_jacobian
        noise = self._config.noise
        variance = math.radians(noise.bearing_deg) ** 2 + (noise.frame_time_s * expected.sweep_radps) ** 2
        # The bearing is not linear in the position, which matters when its error is not small beside the range.
        covariance = self.filter.moments()[1]
        variance += ((covariance.item(X, X) + covariance.item(Y, Y)) * (by_x**2 + by_y**2)) ** 2 / 2
        innovation_variance = variance
        if slot is None:
            innovation_variance += (by_x**2 + by_y**2) * noise.marker_position_m**2
        else:
            jacobian[slot : slot + 2] = -by_x, -by_y
        innovation_variance += float(jacobian.dot(covariance).dot(jacobian))
        innovation_rad = wrap_angle(bearing_rad - expected.bearing_rad)
        return Fit(marker, jacobian, innovation_rad, variance, abs(innovation_rad) / math.sqrt(innovation_variance))

    def _admit(self, fit: Fit, time_s: float, seen_s: Mapping[int, float]) -> bool:
        """Whether to use this bearing. A marker that is new to the state is given a slot, and its Jacobian there."""
        # From one spot the camera sees the same pixels, with the same errors: more looks tell nothing new.
        if self.looks[fit.marker] >= _LOOKS_PER_STANCE:
            return False
        if fit.marker not in self.slots:
            slot = ROBOT_STATES + 2 * len(self.slots)
            if len(self.slots) == MARKER_SLOTS:
                stalest = min(self.slots, key=lambda marker: seen_s[marker.id])
                # Swapping among markers that are all in view would count each one's misplacement afresh.
                if time_s - seen_s[stalest.id] <= _IN_VIEW_S:
                    return False
                slot = self.slots.pop(stalest)
                self.filter.renew(slice(slot, slot + 2), self._config.noise.marker_position_m**2)
            self.slots[fit.marker] = slot
            fit.jacobian[slot : slot + 2] = -fit.jacobian[X], -fit.jacobian[Y]
        self.looks[fit.marker] += 1
        return True
