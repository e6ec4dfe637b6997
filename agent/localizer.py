"""Where the robot is, from its odometry and its bearings to the planned markers.

The filter trails the present: it is moved up to the moment at which each frame was taken, and the bearings are
added there. The present pose is the filter's, carried forward by the odometry since. So nothing is ever rewound.
"""

import copy
import math
from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from agent.eif import InformationFilter
from agent.models import (
    CAMERA_YAW,
    HEADING,
    ROBOT_STATES,
    NoiseConfig,
    X,
    Y,
    expect_bearing,
    follow_arc,
    lens_position,
    move,
)
from agent.odometry import Odometry, OdometryState
from agent.relocalization import Belief, Fix, Jury, Search, Surroundings, Traces
from hal.interfaces import BaseReading, CameraMount, Sighting, View
from pilotage.geometry import Floats, Point, Pose, wrap_angle
from pilotage.markers import Marker
from pilotage.messages import Estimate

MARKER_SLOTS = 12
"""How many markers have their misplacement in the state at one time."""
MAX_FRAME_AGE_S = 1.0
GATE_SIGMAS = 4.0

_CATCH_UP_S = 0.25
_IN_VIEW_S = 1.5
_REPEAT_S = 5.0
_MAX_WAITING_VIEWS = 64
_LOOKS_PER_STANCE = 5
_NEAREST_M = 0.1
_RANGE_ALLOWANCE = 3.0
_FULL_WEIGHT_SIGMAS = 2.0
_SEARCH_PERIOD_S = 0.5
_WIDENING = np.array([0.3, 0.3, 0.3]) ** 2
"""Added to the variances of x, y and heading each time that the markers outvote the pose."""


class _Fit(NamedTuple):
    marker: Marker
    jacobian: Floats
    innovation_rad: float
    variance: float
    misfit_sigmas: float


class Call(Struct, frozen=True):
    """One `update`, for the log."""

    readings: tuple[BaseReading, ...]
    views: tuple[View, ...]
    estimate: Estimate


class Snapshot(Struct, frozen=True, kw_only=True):
    """All that a localizer knows, so that a replay can start in the middle. Places are measured from `origin`."""

    origin: Point
    world: Surroundings
    time_s: float
    mean: list[float]
    covariance: list[list[float]]
    odometry: OdometryState
    waiting: list[View]
    slots: list[tuple[Marker, int]]
    seen_s: dict[int, float]
    looks: list[tuple[Marker, int]]
    jury: Jury
    search: Search | None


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
        all_round: bool = False,
    ) -> None:
        """The robot stood at `start` at the time of `reading`. `doubt` adds to the covariance of that pose.

        `all_round` says that the markers can be read from any side.
        """
        # Measured from the start, since the information vector loses precision far from its origin.
        self._origin = start.x, start.y
        local = tuple(replace(marker, x=marker.x - start.x, y=marker.y - start.y) for marker in markers)
        self._world = Surroundings(
            markers=local, camera_range_m=camera_range_m, mount=mount, noise=noise, all_round=all_round
        )
        self._markers: dict[int, list[Marker]] = {}
        for marker in local:
            self._markers.setdefault(marker.id, []).append(marker)
        self._furthest_m = camera_range_m * _RANGE_ALLOWANCE
        self._mount = mount
        self._noise = noise

        self._filter_time_s = reading.time_s
        self._odometry = Odometry(reading)
        self._waiting: deque[View] = deque(maxlen=_MAX_WAITING_VIEWS)
        self._seen_s: dict[int, float] = {}
        covariance = np.diag(noise.start_variances()[:3])
        self._start_at(Pose(0.0, 0.0, start.heading_rad), covariance if doubt is None else covariance + doubt)
        self.journal: list[Call | None] | None = None
        """Set it to a list, and each `update` is added to it, with None for each `forget_pose`."""

    @property
    def is_lost(self) -> bool:
        """Sightings keep contradicting the estimate, or the pose was forgotten. Turn on the spot until it clears."""
        return self._search is not None

    @property
    def is_confirmed(self) -> bool:
        """Two markers or more have agreed with the pose since the start or the last fix."""
        return self._search is None and self._jury.has_confirmed

    def forget_pose(self) -> None:
        """The robot was moved by hand, so it is lost until the markers say where it is."""
        if self.journal is not None:
            self.journal.append(None)
        self._waiting.clear()
        self._advance(self._odometry.time_s)  # So that frames from before now are dropped.
        if not self.is_lost:
            self._filter.widen(_WIDENING)
        self._begin_search(None)

    def update(self, readings: Iterable[BaseReading], views: Iterable[View]) -> Estimate:
        """Take in what is new, and return the pose at the time of the latest reading."""
        readings, views = tuple(readings), tuple(views)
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
        if self._search:
            self._continue_search(self._search)
        estimate = self._present()
        if self.journal is not None:
            self.journal.append(Call(readings, views, estimate))
        return estimate

    def save(self) -> Snapshot:
        mean, covariance = self._filter.moments()
        return Snapshot(
            origin=self._origin,
            world=self._world,
            time_s=self._filter_time_s,
            mean=mean.tolist(),
            covariance=covariance.tolist(),
            odometry=self._odometry.save(),
            waiting=list(self._waiting),
            slots=list(self._slots.items()),
            seen_s=dict(self._seen_s),
            looks=list(self._looks.items()),
            jury=copy.deepcopy(self._jury),
            search=copy.deepcopy(self._search),
        )

    @classmethod
    def restored(cls, saved: Snapshot) -> Self:
        world = saved.world
        self = cls(
            Pose(0.0, 0.0, 0.0),
            saved.odometry.reading,
            world.markers,
            camera_range_m=world.camera_range_m,
            mount=world.mount,
            noise=world.noise,
            all_round=world.all_round,
        )
        self._origin, self._filter_time_s = saved.origin, saved.time_s
        self._filter = InformationFilter(np.array(saved.mean), np.array(saved.covariance))
        self._odometry.restore(saved.odometry)
        self._waiting.extend(saved.waiting)
        self._slots, self._seen_s, self._looks = dict(saved.slots), dict(saved.seen_s), Counter(dict(saved.looks))
        self._jury, self._search = copy.deepcopy(saved.jury), copy.deepcopy(saved.search)
        return self

    def _start_at(self, pose: Pose, pose_covariance: Floats) -> None:
        """All else starts afresh too: what was learnt at a wrong pose is wrong."""
        covariance = np.diag(self._noise.start_variances() + [self._noise.marker_position_m**2] * (2 * MARKER_SLOTS))
        covariance[:3, :3] = pose_covariance
        mean = np.zeros(len(covariance))
        mean[:3] = pose
        self._filter = InformationFilter(mean, covariance)
        self._slots: dict[Marker, int] = {}
        self._looks: Counter[Marker] = Counter()
        self._jury = Jury(Traces())
        self._search: Search | None = None

    def _begin_search(self, doubted: Belief | None) -> None:
        now = self._odometry.at(self._odometry.time_s)
        self._search = Search(Traces(), doubted, now.time_s, (now.heading_rad, now.heading_rad), now.time_s)
        self._jury = Jury(Traces())

    def _continue_search(self, search: Search) -> None:
        now = self._odometry.at(self._odometry.time_s)
        search.turn_to(now.heading_rad)
        search.note_speed(now.time_s, self._odometry.rates(now.time_s)[0])
        if now.time_s - search.tried_s >= _SEARCH_PERIOD_S:
            search.tried_s = now.time_s
            if fix := search.find(now, self._world):
                self._advance(now.time_s)
                self._adopt(fix)

    def _adopt(self, fix: Fix) -> None:
        # The same markers are about to be fused again, and the fix knows nothing of the camera's own errors.
        covariance = 2 * fix.covariance + np.diag(self._noise.start_variances()[:3]) / 4
        covariance[HEADING, HEADING] += self._noise.start_variances()[CAMERA_YAW]
        self._start_at(fix.pose, covariance)
        self._jury = Jury(Traces(), dict.fromkeys(sorted(fix.agreeing), self._filter_time_s), set(fix.dissenting))

    def _doubt_the_pose(self) -> None:
        """Open the gate, so that a robot which drives on regardless is not locked out by it."""
        if not self._search:
            mean, covariance = self._filter.moments()
            odometry = self._odometry.at(self._filter_time_s)
            self._begin_search(Belief(Pose(*mean[:3].tolist()), covariance[:3, :3].tolist(), odometry))
        self._jury = Jury(Traces())
        self._filter.widen(_WIDENING)

    def _advance(self, time_s: float) -> None:
        motion = self._odometry.between(self._filter_time_s, time_s)
        if any(motion):
            self._filter.predict(*move(self._filter.moments()[0].tolist(), motion, self._noise))
        self._filter_time_s = time_s
        self._odometry.forget_before(time_s)

    def _present(self) -> Estimate:
        mean, covariance = self._filter.moments()
        motion = self._odometry.between(self._filter_time_s, self._odometry.time_s)
        if any(motion):
            mean, jacobian, process = move(mean.tolist(), motion, self._noise)
            covariance = jacobian.dot(covariance[:ROBOT_STATES, :ROBOT_STATES]).dot(jacobian.T) + process
        first, second, third = covariance[:3, :3].tolist()
        x, y, heading_rad = mean[:3].tolist()
        return Estimate(
            time_s=self._odometry.time_s,
            x=x + self._origin[0],
            y=y + self._origin[1],
            heading_rad=wrap_angle(heading_rad),
            covariance=(tuple(first), tuple(second), tuple(third)),
        )

    def _fuse(self, view: View) -> None:
        known = [sighting for sighting in view.sightings if sighting.marker_id in self._markers]
        # A misread id seldom comes again soon, and the gate alone is too wide after a blind stretch.
        repeated = [sighting for sighting in known if self._unseen_s(sighting.marker_id, view.time_s) <= _REPEAT_S]
        self._seen_s.update((sighting.marker_id, view.time_s) for sighting in known)
        if not repeated:
            return
        self._advance(view.time_s)
        rates = self._odometry.rates(view.time_s)
        fits: dict[Marker, _Fit] = {}
        for sighting in repeated:
            if self._search:
                self._search.traces.add(sighting, self._odometry.at(view.time_s), rates[1])
                if not self._search.drove_on:
                    continue  # The widened gate would let a moved marker throw the estimate about.
            if sighting.marker_id in self._jury.excused:
                continue
            if not (fit := self._associate(sighting, rates)):
                self._jury.dissent.add(sighting, self._odometry.at(view.time_s), rates[1])
            elif fit.marker not in fits or fit.misfit_sigmas < fits[fit.marker].misfit_sigmas:
                fits[fit.marker] = fit
        for marker in fits:
            self._jury.agree(marker.id, view.time_s)
        if used := [fit for fit in fits.values() if self._admit(fit, view.time_s)]:
            before = self._filter.moments()[0][:3].tolist()
            self._filter.update(
                np.array([fit.jacobian for fit in used]),
                np.array([fit.innovation_rad for fit in used]),
                np.array([fit.variance * max(1.0, fit.misfit_sigmas / _FULL_WEIGHT_SIGMAS) ** 2 for fit in used]),
            )
            self._filter.predict(*follow_arc(before, self._filter.moments()[0][:3].tolist()))
        if self._jury.dissent.all and self._jury.finds_lost(view.time_s):
            self._doubt_the_pose()

    def _unseen_s(self, marker_id: int, time_s: float) -> float:
        return time_s - self._seen_s.get(marker_id, -math.inf)

    def _associate(self, sighting: Sighting, rates: tuple[float, float]) -> _Fit | None:
        """Of the markers with this id that pass the gate, the nearest: repeats are planned far apart."""
        state = self._filter.moments()[0].tolist()
        lens_x, lens_y = lens_position(state, self._mount)
        candidates = self._markers[sighting.marker_id]
        for marker in sorted(candidates, key=lambda marker: math.hypot(marker.x - lens_x, marker.y - lens_y)):
            dx, dy, facing_rad = lens_x - marker.x, lens_y - marker.y, math.radians(marker.facing_deg)
            in_front = self._world.all_round or dx * math.cos(facing_rad) + dy * math.sin(facing_rad) > 0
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
        # The bearing is not linear in the position, which matters when the doubt is not small beside the range.
        covariance = self._filter.moments()[1]
        variance += ((covariance.item(X, X) + covariance.item(Y, Y)) * (by_x**2 + by_y**2)) ** 2 / 2
        spread = variance
        if slot is None:
            spread += (by_x**2 + by_y**2) * self._noise.marker_position_m**2
        else:
            jacobian[slot : slot + 2] = -by_x, -by_y
        spread += float(jacobian.dot(covariance).dot(jacobian))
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
                if self._unseen_s(stalest.id, time_s) <= _IN_VIEW_S:
                    return False
                slot = self._slots.pop(stalest)
                self._filter.renew(slice(slot, slot + 2), self._noise.marker_position_m**2)
            self._slots[fit.marker] = slot
            fit.jacobian[slot : slot + 2] = -fit.jacobian[X], -fit.jacobian[Y]
        self._looks[fit.marker] += 1
        return True
