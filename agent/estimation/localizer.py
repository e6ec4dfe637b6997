"""Where the robot is, from its odometry and its bearings to the planned markers.

The filter trails the present: it is moved up to the moment at which each frame was taken, and the bearings are
added there. The present pose is the filter's, carried forward by the odometry since. So nothing is ever rewound.
"""

import copy
import math
from collections import Counter, deque
from collections.abc import Iterable
from typing import Self

import numpy as np
from msgspec.structs import replace

from agent.estimation.checkpoint import LAYOUT, Call, Outline, Snapshot
from agent.estimation.eif import InformationFilter
from agent.estimation.fusion import Fit, Fusion
from agent.estimation.models import CAMERA_YAW, HEADING, ROBOT_STATES, move, start_variances
from agent.estimation.odometry import Odometry
from agent.estimation.relocalization import Belief, Fix, Jury, Search, Surroundings, Traces
from hal.interfaces import BaseReading, CameraMount, View
from pilotage.geometry import Floats, Pose, wrap_angle
from pilotage.link.messages import Estimate
from pilotage.markers import Marker
from pilotage.noise import NoiseConfig

MAX_FRAME_AGE_S = 1.0

_CATCH_UP_S = 0.25
_REPEAT_S = 5.0
_MAX_WAITING_VIEWS = 64
_SEARCH_PERIOD_S = 0.5
_WIDENING = np.array([0.3, 0.3, 0.3]) ** 2
"""Added to the variances of x, y and heading each time that the markers outvote the pose."""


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
        gyroless_track_m: float | None = None,
    ) -> None:
        """The robot stood at `start` at the time of `reading`. `doubt` adds to the covariance of that pose.

        `all_round` says that the markers can be read from any side. `gyroless_track_m` is the track of a base whose
        readings take their heading from the wheels.
        """
        # Measured from the start, since the information vector loses precision far from its origin.
        self._origin = start.x, start.y
        local = tuple(replace(marker, x=marker.x - start.x, y=marker.y - start.y) for marker in markers)
        self._world = Surroundings(
            markers=local,
            camera_range_m=camera_range_m,
            mount=mount,
            noise=noise,
            all_round=all_round,
            gyroless_track_m=gyroless_track_m,
        )
        self._noise = noise

        self._filter_time_s = reading.time_s
        self._odometry = Odometry(reading)
        self._waiting: deque[View] = deque(maxlen=_MAX_WAITING_VIEWS)
        self._seen_s: dict[int, float] = {}
        covariance = np.diag(start_variances(noise)[:3])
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
            self._fusion.filter.widen(_WIDENING)
        self._begin_search(None)

    def update(self, readings: Iterable[BaseReading], views: Iterable[View]) -> Estimate:
        """Take in what is new, and return the pose at the time of the latest reading."""
        readings, views = tuple(readings), tuple(views)
        for reading in readings:
            self._odometry.add(reading)
        if not self._odometry.standing:
            self._fusion.looks.clear()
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
        mean, covariance = self._fusion.filter.moments()
        odometry = self._odometry.save()
        return Snapshot(
            layout=LAYOUT,
            estimate=self._present(),
            reading=odometry.reading,
            is_lost=self.is_lost,
            origin=self._origin,
            world=self._world,
            time_s=self._filter_time_s,
            mean=mean.tolist(),
            covariance=covariance.tolist(),
            odometry=odometry,
            waiting=list(self._waiting),
            slots=list(self._fusion.slots.items()),
            seen_s=dict(self._seen_s),
            looks=list(self._fusion.looks.items()),
            jury=copy.deepcopy(self._jury),
            search=copy.deepcopy(self._search),
        )

    @classmethod
    def restored(cls, saved: Outline) -> Self:
        """A whole snapshot carries on exactly. A bare outline starts afresh from its estimate."""
        world = saved.world
        self = cls(
            Pose(0.0, 0.0, 0.0),
            saved.reading,
            world.markers,
            camera_range_m=world.camera_range_m,
            mount=world.mount,
            noise=world.noise,
            all_round=world.all_round,
            gyroless_track_m=world.gyroless_track_m,
        )
        self._origin = saved.origin
        if not isinstance(saved, Snapshot):
            estimate = saved.estimate
            pose = Pose(estimate.x - saved.origin[0], estimate.y - saved.origin[1], estimate.heading_rad)
            self._start_at(pose, np.array(estimate.covariance))
            if saved.is_lost:
                self.forget_pose()
            return self
        self._filter_time_s = saved.time_s
        self._fusion.filter = InformationFilter(np.array(saved.mean), np.array(saved.covariance))
        self._odometry.restore(saved.odometry)
        self._waiting.extend(saved.waiting)
        self._fusion.slots, self._fusion.looks = dict(saved.slots), Counter(dict(saved.looks))
        self._seen_s = dict(saved.seen_s)
        self._jury, self._search = copy.deepcopy(saved.jury), copy.deepcopy(saved.search)
        return self

    def _start_at(self, pose: Pose, pose_covariance: Floats) -> None:
        """All else starts afresh too: what was learnt at a wrong pose is wrong."""
        self._fusion = Fusion(self._world, pose, pose_covariance)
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
        covariance = 2 * fix.covariance + np.diag(start_variances(self._noise)[:3]) / 4
        covariance[HEADING, HEADING] += start_variances(self._noise)[CAMERA_YAW]
        self._start_at(fix.pose, covariance)
        self._jury = Jury(Traces(), dict.fromkeys(sorted(fix.agreeing), self._filter_time_s), set(fix.dissenting))

    def _doubt_the_pose(self) -> None:
        """Open the gate, so that a robot which drives on regardless is not locked out by it."""
        if not self._search:
            mean, covariance = self._fusion.filter.moments()
            odometry = self._odometry.at(self._filter_time_s)
            self._begin_search(Belief(Pose(*mean[:3].tolist()), covariance[:3, :3].tolist(), odometry))
        self._jury = Jury(Traces())
        self._fusion.filter.widen(_WIDENING)

    def _advance(self, time_s: float) -> None:
        motion = self._odometry.between(self._filter_time_s, time_s)
        if any(motion):
            self._fusion.filter.predict(
                *move(self._fusion.filter.moments()[0].tolist(), motion, self._noise, self._world.gyroless_track_m)
            )
        self._filter_time_s = time_s
        self._odometry.forget_before(time_s)

    def _present(self) -> Estimate:
        mean, covariance = self._fusion.filter.moments()
        motion = self._odometry.between(self._filter_time_s, self._odometry.time_s)
        if any(motion):
            mean, jacobian, process = move(mean.tolist(), motion, self._noise, self._world.gyroless_track_m)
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
        known = [sighting for sighting in view.sightings if self._fusion.knows(sighting.marker_id)]
        # A misread id seldom comes again soon, and the gate alone is too wide after a blind stretch.
        repeated = [s for s in known if view.time_s - self._seen_s.get(s.marker_id, -math.inf) <= _REPEAT_S]
        self._seen_s.update((sighting.marker_id, view.time_s) for sighting in known)
        if not repeated:
            return
        self._advance(view.time_s)
        rates = self._odometry.rates(view.time_s)
        fits: dict[Marker, Fit] = {}
        for sighting in repeated:
            if self._search:
                self._search.traces.add(sighting, self._odometry.at(view.time_s), rates[1])
                if not self._search.drove_on:
                    continue  # The widened gate would let a moved marker throw the estimate about.
            if sighting.marker_id in self._jury.excused:
                continue
            if not (fit := self._fusion.associate(sighting, rates)):
                self._jury.dissent.add(sighting, self._odometry.at(view.time_s), rates[1])
            elif fit.marker not in fits or fit.misfit_sigmas < fits[fit.marker].misfit_sigmas:
                fits[fit.marker] = fit
        for marker in fits:
            self._jury.agree(marker.id, view.time_s)
        self._fusion.add(fits.values(), view.time_s, self._seen_s)
        if self._jury.dissent.all and self._jury.finds_lost(view.time_s):
            self._doubt_the_pose()
