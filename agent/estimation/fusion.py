"""The measurement update: data association, the Mahalanobis gate, and how much each bearing and range counts."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from agent.estimation.config import LocalizerConfig
from agent.estimation.eif import InformationFilter
from agent.estimation.models import (
    RANGE_SCALE,
    ROBOT_STATES,
    X,
    Y,
    expect_bearing,
    expect_log_range,
    follow_arc,
    lens_position,
    start_variances,
)
from hal.interfaces import Sighting
from pilotage.geometry import Floats, Pose, wrap_angle
from pilotage.markers import Marker
from pilotage.noise import FRAMES_PER_STANCE

MARKER_SLOTS = 12
"""How many markers have their misplacement in the state at one time."""
GATE_SIGMAS = 4.0
"""The Mahalanobis gate. It is wide, since rejections of a true marker count towards being lost."""

_IN_VIEW_S = 1.5
"""A marker that was seen this lately has only been missed in some frames."""
_NEAREST_M = 0.1
"""The bearing's Jacobian grows without bound at the lens."""
_RANGE_ALLOWANCE = 3.0
"""The planned range is a promise, and markers are often read from further."""
_FULL_WEIGHT_SIGMAS = 2.0
"""Beyond it a measurement's variance is inflated until it lies at this distance, so that an outlier pulls less."""
_OTHER_MARKER_LOG_RANGE = math.log(1.5)
"""No bad corner or printer's scaling makes a range this wrong. It is another marker's, and so is the bearing."""


class Residual(NamedTuple):
    """One measurement, set against what the filter expects."""

    jacobian: Floats
    innovation: float
    variance: float
    mahalanobis: float
    """The innovation, in its own standard deviations."""

    @property
    def passes_gate(self) -> bool:
        return self.mahalanobis <= GATE_SIGMAS


class Fit(NamedTuple):
    """A sighting whose bearing passes the gate."""

    marker: Marker
    bearing: Residual
    log_range: Residual | None

    @property
    def agrees(self) -> bool:
        """If not, the bearing is still used, but the sighting speaks against the pose."""
        return self.log_range is None or self.log_range.passes_gate

    @property
    def usable(self) -> list[Residual]:
        return [self.bearing, self.log_range] if self.log_range and self.agrees else [self.bearing]


class Fusion:
    """A filter that starts at one pose, and the markers whose own errors it holds: x, y and any range bias."""

    def __init__(self, config: LocalizerConfig, pose: Pose, pose_covariance: Floats) -> None:
        self._config = config
        self._markers: dict[int, list[Marker]] = {}
        for marker in config.markers:
            self._markers.setdefault(marker.id, []).append(marker)
        variances = start_variances(config.noise)
        self._slot_variances = [config.noise.marker_position_m**2] * 2
        if config.use_range:
            variances.append(config.noise.range_scale**2)
            self._slot_variances.append(config.noise.marker_range_share**2)
        self._first_slot = len(variances)
        covariance = np.diag(variances + self._slot_variances * MARKER_SLOTS)
        covariance[:3, :3] = pose_covariance
        mean = np.zeros(len(covariance))
        mean[:3] = pose
        self.filter = InformationFilter(mean, covariance)
        self.slots: dict[Marker, int] = {}
        self.looks: Counter[Marker] = Counter()
        """Sightings used since the robot came to rest. A turn on the spot ends a stance, and uses none of the next."""

    def knows(self, marker_id: int) -> bool:
        return marker_id in self._markers

    def add(self, fits: Iterable[Fit], time_s: float, seen_s: Mapping[int, float]) -> None:
        """The sightings of one frame. `seen_s` says when each id was last seen."""
        if used := [residual for fit in fits if self._admit(fit, time_s, seen_s) for residual in fit.usable]:
            before = self.filter.moments()[0][:3].tolist()
            self.filter.update(
                np.array([each.jacobian for each in used]),
                np.array([each.innovation for each in used]),
                np.array([each.variance * max(1.0, each.mahalanobis / _FULL_WEIGHT_SIGMAS) ** 2 for each in used]),
            )
            self.filter.predict(*follow_arc(before, self.filter.moments()[0][:3].tolist()))

    def associate(self, sighting: Sighting, rates: tuple[float, float]) -> Fit | None:
        """Of the markers with this id that pass the gate, the nearest: repeats are planned far apart.

        A range is never used without its bearing: a misread id or a moved marker spoils both, and only the bearing is
        sharp enough to show it.
        """
        state = self.filter.moments()[0].tolist()
        lens_x, lens_y = lens_position(state, self._config.mount)
        candidates = self._markers[sighting.marker_id]
        for marker in sorted(candidates, key=lambda marker: math.hypot(marker.x - lens_x, marker.y - lens_y)):
            dx, dy, facing_rad = lens_x - marker.x, lens_y - marker.y, math.radians(marker.facing_deg)
            in_front = self._config.all_round or dx * math.cos(facing_rad) + dy * math.sin(facing_rad) > 0
            if in_front and _NEAREST_M <= math.hypot(dx, dy) <= self._config.camera_range_m * _RANGE_ALLOWANCE:
                bearing = self._bearing_residual(state, marker, sighting.bearing_rad, rates)
                if not bearing.passes_gate:
                    continue
                if not (self._config.use_range and sighting.range_m):
                    return Fit(marker, bearing, None)
                log_range = self._range_residual(state, marker, sighting.range_m)
                if log_range.passes_gate or abs(log_range.innovation) < _OTHER_MARKER_LOG_RANGE:
                    return Fit(marker, bearing, log_range)
        return None

    def _own_errors(self, state: list[float], marker: Marker) -> list[float]:
        slot, size = self.slots.get(marker), len(self._slot_variances)
        return [0.0] * size if slot is None else state[slot : slot + size]

    def _bearing_residual(
        self, state: list[float], marker: Marker, bearing_rad: float, rates: tuple[float, float]
    ) -> Residual:
        off_x, off_y, *_ = self._own_errors(state, marker)
        expected = expect_bearing(state, (marker.x + off_x, marker.y + off_y), self._config.mount, rates)
        jacobian = np.zeros(len(state))
        jacobian[:ROBOT_STATES] = expected.robot_jacobian
        noise = self._config.noise
        variance = math.radians(noise.bearing_deg) ** 2 + (noise.frame_time_s * expected.sweep_radps) ** 2
        return self._residual(marker, jacobian, wrap_angle(bearing_rad - expected.bearing_rad), variance)

    def _range_residual(self, state: list[float], marker: Marker, range_m: float) -> Residual:
        off_x, off_y, bias = self._own_errors(state, marker)
        jacobian = np.zeros(len(state))
        expected, jacobian[:3] = expect_log_range(state, (marker.x + off_x, marker.y + off_y), self._config.mount)
        jacobian[RANGE_SCALE] = 1.0
        return self._residual(marker, jacobian, math.log(range_m) - expected - bias, self._config.noise.range_share**2)

    def _residual(self, marker: Marker, jacobian: Floats, innovation: float, variance: float) -> Residual:
        """`jacobian` lacks the entries of the marker's own errors, which are filled in if it has a slot."""
        # Neither measurement is linear in the position, which matters when its error is not small beside the range.
        covariance, by_position_squared = self.filter.moments()[1], jacobian.item(X) ** 2 + jacobian.item(Y) ** 2
        variance += ((covariance.item(X, X) + covariance.item(Y, Y)) * by_position_squared) ** 2 / 2
        innovation_variance, by_own = variance, self._by_own_errors(jacobian)
        if (slot := self.slots.get(marker)) is None:
            innovation_variance += sum(by**2 * own for by, own in zip(by_own, self._slot_variances, strict=True))
        else:
            jacobian[slot : slot + len(by_own)] = by_own
        innovation_variance += float(jacobian.dot(covariance).dot(jacobian))
        return Residual(jacobian, innovation, variance, abs(innovation) / math.sqrt(innovation_variance))

    def _by_own_errors(self, jacobian: Floats) -> list[float]:
        """A marker's offset acts against the robot's position, and its range bias acts as the common scale does."""
        by_offset = [-jacobian.item(X), -jacobian.item(Y)]
        return [*by_offset, jacobian.item(RANGE_SCALE)] if self._config.use_range else by_offset

    def _admit(self, fit: Fit, time_s: float, seen_s: Mapping[int, float]) -> bool:
        """Whether to use this sighting. A marker that is new to the state is given a slot, and its Jacobian there."""
        if self.looks[fit.marker] >= FRAMES_PER_STANCE:
            return False
        if fit.marker not in self.slots:
            size = len(self._slot_variances)
            slot = self._first_slot + size * len(self.slots)
            if len(self.slots) == MARKER_SLOTS:
                stalest = min(self.slots, key=lambda marker: seen_s[marker.id])
                # Swapping among markers that are all in view would count each one's misplacement afresh.
                if time_s - seen_s[stalest.id] <= _IN_VIEW_S:
                    return False
                slot = self.slots.pop(stalest)
                self.filter.renew(slice(slot, slot + size), self._slot_variances)
            self.slots[fit.marker] = slot
            for residual in fit.usable:
                residual.jacobian[slot : slot + size] = self._by_own_errors(residual.jacobian)
        self.looks[fit.marker] += 1
        return True
