"""Where the robot is, from its odometry and its bearings to the planned markers.

The filter trails the present: it is moved up to the moment at which each frame was taken, and the bearings are
added there. The present pose is the filter's, carried forward by the odometry since. So nothing is ever rewound.
"""

import math
from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from agent.eif import InformationFilter
from agent.models import ROBOT_STATES, NoiseConfig, X, Y, expect_bearing, lens_position, move
from agent.odometry import Odometry
from hal.interfaces import BaseReading, CameraMount, Sighting, View
from pilotage.geometry import Floats, Pose, wrap_angle
from pilotage.markers import Marker
from pilotage.messages import Estimate

MARKER_SLOTS = 12
"""How many markers have their misplacement in the state at one time."""
MAX_FRAME_AGE_S = 1.0
GATE_SIGMAS = 4.0

_CATCH_UP_S = 0.25
_RECENT_S = 1.5
_MAX_WAITING_VIEWS = 64
_LOOKS_PER_STANCE = 5
_NEAREST_M = 0.1
_RANGE_ALLOWANCE = 3.0


class _Fit(NamedTuple):
    marker: Marker
    jacobian: Floats
    innovation_rad: float
    variance: float
    misfit_sigmas: float


class Localizer:
    def __init__(
        self,
        start: Pose,
        reading: BaseReading,
        markers: Iterable[Marker],
        *,
        camera_range_m: float,
        mount: CameraMount,
        noise: NoiseConfig,
        doubt: Floats | None = None,
    ) -> None:
        """The robot stood at `start` at the time of `reading`. `doubt` adds to the covariance of that pose."""
        # Measured from the start, since the information vector loses precision far from its origin.
        self._origin = start.x, start.y
        self._markers: dict[int, list[Marker]] = {}
        for marker in markers:
            local = Marker(id=marker.id, x=marker.x - start.x, y=marker.y - start.y, facing_deg=marker.facing_deg)
            self._markers.setdefault(marker.id, []).append(local)
        self._furthest_m = camera_range_m * _RANGE_ALLOWANCE
        self._mount = mount
        self._noise = noise

        covariance = np.diag(noise.start_variances() + [noise.marker_position_m**2] * (2 * MARKER_SLOTS))
        if doubt is not None:
            covariance[:3, :3] += doubt
        mean = np.zeros(len(covariance))
        mean[:3] = 0.0, 0.0, start.heading_rad
        self._filter = InformationFilter(mean, covariance)
        self._filter_time_s = reading.time_s
        self._odometry = Odometry(reading)
        self._waiting: deque[View] = deque(maxlen=_MAX_WAITING_VIEWS)
        self._slots: dict[Marker, int] = {}
        self._seen_s: dict[int, float] = {}
        self._looks: Counter[Marker] = Counter()
        self.is_lost = False
        """Sightings keep contradicting the estimate, or the pose was forgotten. Turn on the spot until it clears."""
        self.is_confirmed = False
        """Markers have agreed with the pose since the start or the last fix."""

    def forget_pose(self) -> None:
        """The robot was moved by hand, so it is lost until the markers say where it is."""
        self.is_lost, self.is_confirmed = True, False

    def update(self, readings: Iterable[BaseReading], views: Iterable[View]) -> Estimate:
        """Take in what is new, and return the pose at the time of the latest reading."""
        for reading in readings:
            self._odometry.add(reading)
        if not self._odometry.standing:
            self._looks.clear()
        self._waiting.extend(view for view in views if view.sightings)
        while self._waiting and self._waiting[0].time_s <= self._odometry.time_s:
            view = self._waiting.popleft()
            if view.time_s >= self._filter_time_s:
                self._fuse(view)
        if self._odometry.time_s - self._filter_time_s > MAX_FRAME_AGE_S + _CATCH_UP_S:
            self._advance(self._odometry.time_s - MAX_FRAME_AGE_S)
        return self._present()

    def _advance(self, time_s: float) -> None:
        motion = self._odometry.between(self._filter_time_s, time_s)
        if any(motion):
            self._filter.predict(*move(self._filter.moments()[0].tolist(), motion, self._noise))
        self._filter_time_s = time_s
        self._odometry.forget_before(time_s)

    def _present(self) -> Estimate:
        mean, covariance = self._filter.moments()
        motion = self._odometry.between(self._filter_time_s, self._odometry.time_s)
        moved, jacobian, process = move(mean.tolist(), motion, self._noise)
        rows = jacobian[:3]
        first, second, third = (rows @ covariance[:ROBOT_STATES, :ROBOT_STATES] @ rows.T + process[:3, :3]).tolist()
        x, y, heading_rad = moved[:3].tolist()
        return Estimate(
            time_s=self._odometry.time_s,
            x=x + self._origin[0],
            y=y + self._origin[1],
            heading_rad=wrap_angle(heading_rad),
            covariance=(tuple(first), tuple(second), tuple(third)),
        )

    def _fuse(self, view: View) -> None:
        known = [sighting for sighting in view.sightings if sighting.marker_id in self._markers]
        # A misread id seldom comes twice running, and the gate alone is too wide after a blind stretch.
        confirmed = [sighting for sighting in known if self._seen_lately(sighting.marker_id, view.time_s)]
        self._seen_s.update((sighting.marker_id, view.time_s) for sighting in known)
        if not confirmed:
            return
        self._advance(view.time_s)
        rates = self._odometry.rates(view.time_s)
        fits: dict[Marker, _Fit] = {}
        for sighting in confirmed:
            fit = self._associate(sighting, rates)
            if fit and (fit.marker not in fits or fit.misfit_sigmas < fits[fit.marker].misfit_sigmas):
                fits[fit.marker] = fit
        used = [fit for fit in fits.values() if self._admit(fit, view.time_s)]
        if used:
            self.is_confirmed = not self.is_lost
            self._filter.update(
                np.array([fit.jacobian for fit in used]),
                np.array([fit.innovation_rad for fit in used]),
                np.array([fit.variance for fit in used]),
            )

    def _seen_lately(self, marker_id: int, time_s: float) -> bool:
        return time_s - self._seen_s.get(marker_id, -math.inf) <= _RECENT_S

    def _associate(self, sighting: Sighting, rates: tuple[float, float]) -> _Fit | None:
        """Of the markers with this id that pass the gate, the nearest: repeats are planned far apart."""
        state = self._filter.moments()[0].tolist()
        lens_x, lens_y = lens_position(state, self._mount)
        candidates = self._markers[sighting.marker_id]
        for marker in sorted(candidates, key=lambda marker: math.hypot(marker.x - lens_x, marker.y - lens_y)):
            dx, dy, facing_rad = lens_x - marker.x, lens_y - marker.y, math.radians(marker.facing_deg)
            in_front = dx * math.cos(facing_rad) + dy * math.sin(facing_rad) > 0
            if in_front and _NEAREST_M <= math.hypot(dx, dy) <= self._furthest_m:
                fit = self._fit(state, marker, sighting.bearing_rad, rates)
                if fit.misfit_sigmas <= GATE_SIGMAS:
                    return fit
        return None

    def _fit(self, state: list[float], marker: Marker, bearing_rad: float, rates: tuple[float, float]) -> _Fit:
        slot = self._slots.get(marker)
        off_x, off_y = (0.0, 0.0) if slot is None else state[slot : slot + 2]
        expected = expect_bearing(state, (marker.x + off_x, marker.y + off_y), self._mount, rates)
        by_x, by_y = expected.robot_jacobian[X], expected.robot_jacobian[Y]
        jacobian = np.zeros(len(state))
        jacobian[:ROBOT_STATES] = expected.robot_jacobian
        variance = math.radians(self._noise.bearing_deg) ** 2 + (self._noise.frame_time_s * expected.sweep_radps) ** 2
        spread = variance
        if slot is None:
            spread += (by_x**2 + by_y**2) * self._noise.marker_position_m**2
        else:
            jacobian[slot : slot + 2] = -by_x, -by_y
        spread += float(jacobian @ self._filter.moments()[1] @ jacobian)
        innovation_rad = wrap_angle(bearing_rad - expected.bearing_rad)
        return _Fit(marker, jacobian, innovation_rad, variance, abs(innovation_rad) / math.sqrt(spread))

    def _admit(self, fit: _Fit, time_s: float) -> bool:
        """Whether to use this bearing. A marker that is new to the state is given a slot, and its Jacobian there."""
        # From one spot the camera sees the same pixels, with the same errors: more looks tell nothing new.
        if self._looks[fit.marker] >= _LOOKS_PER_STANCE:
            return False
        if fit.marker not in self._slots:
            slot = ROBOT_STATES + 2 * len(self._slots)
            if len(self._slots) == MARKER_SLOTS:
                stalest = min(self._slots, key=lambda marker: self._seen_s[marker.id])
                # Swapping among markers that are all in view would count each one's misplacement afresh.
                if self._seen_lately(stalest.id, time_s):
                    return False
                slot = self._slots.pop(stalest)
                self._filter.renew(slice(slot, slot + 2), self._noise.marker_position_m**2)
            self._slots[fit.marker] = slot
            fit.jacobian[slot : slot + 2] = -fit.jacobian[X], -fit.jacobian[Y]
        self._looks[fit.marker] += 1
        return True
