"""Adds and moves landmarks until the predicted error is under `max_error_m`. The routes stay as they are."""

import math
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pilotage.errors import NoPlanError
from pilotage.geometry import Floats
from pilotage.plan import Plan
from planner.accuracy.covariance import NOISE, variance_saved
from planner.accuracy.prediction import Forecast, drives_of
from planner.accuracy.sightings import Places
from planner.arrays import Bools, Ints
from planner.budget import Budget

_TRIES_IN_ROUND = 6
_ROUNDS_OF_PATIENCE = 4
_LEAST_GAIN = 0.01
"""The share of the excess that a round must remove."""
_TIGHTENING = 0.98


class _Layout(NamedTuple):
    placed: Bools
    forecasts: list[Forecast]

    @property
    def worst_m(self) -> Floats:
        """For each robot."""
        return np.array([forecast.errors_m.max() for forecast in self.forecasts])

    def excess(self, aims_m: Floats) -> float:
        return sum(
            float(np.maximum(f.errors_m - aim_m, 0).sum()) for f, aim_m in zip(self.forecasts, aims_m, strict=True)
        )


class Placement:
    def __init__(self, plan: Plan, limit_m: float, windows: list[Ints]) -> None:
        """`windows` are the sets of the mission's sites that must each keep `landmarks_in_view` landmarks."""
        mission, used = plan.mission, {landmark.site for landmark in plan.landmarks}
        placed = np.array([site.name in used for site in mission.sites], bool)
        self._sites = np.flatnonzero(placed | _out_of_the_way(plan))
        sites = [mission.sites[number] for number in self._sites]
        self._limit_m, self._in_view = limit_m, mission.localization.landmarks_in_view
        self._places = Places.of(sites)
        self._cost = np.array([site.cost for site in sites], float)
        self._windows = [np.flatnonzero(np.isin(self._sites, window)) for window in windows]
        self._drives = drives_of(plan, self._places)
        self._reach_m = max(drive.robot.camera.range_m for drive in self._drives)
        self._original = placed[self._sites]
        self._layout = _Layout(self._original, [drive.forecast(self._original) for drive in self._drives])

    @property
    def sites(self) -> tuple[int, ...]:
        return tuple(self._sites[self._layout.placed].tolist())

    def meet_limit(self, budget: Budget) -> None:
        """Raises NoPlanError, which says where the limit is out of reach."""
        # A hopeless limit would draw in every site, so aim first at what they all could give together.
        everything = np.ones(len(self._sites), bool)
        ideal = _Layout(everything, [drive.forecast(everything, posts_hide=False) for drive in self._drives])
        aims_m = np.maximum(self._limit_m, ideal.worst_m)
        while self._add_until(aims_m, budget) and self._layout.worst_m.max() > self._limit_m:
            aims_m = np.maximum(self._limit_m, self._layout.worst_m * _TIGHTENING)
        if self._layout.worst_m.max() > self._limit_m:
            raise NoPlanError(self._explanation(ideal, budget.spent and ideal.worst_m.max() <= self._limit_m))

    def drop_needless(self, budget: Budget) -> None:
        """Dearest first. Dropping one of the plan's own landmarks, which new ones have made spare, is a move."""
        windows_of: dict[int, list[Ints]] = {}
        for window in self._windows:
            for place in window[self._layout.placed[window]].tolist():
                windows_of.setdefault(place, []).append(window)
        looks = Counter(place for drive in self._drives for place in drive.sightings.place.tolist())
        for place in sorted(np.flatnonzero(self._layout.placed).tolist(), key=lambda p: (-self._cost[p], looks[p])):
            if budget.spent:
                return
            if all(self._layout.placed[window].sum() > self._in_view for window in windows_of.get(place, ())):
                trial = self._toggled([place])
                if trial.worst_m.max() <= self._limit_m:
                    self._layout = trial

    def _add_until(self, aims_m: Floats, budget: Budget) -> bool:
        tried, failures = np.zeros(len(self._sites), bool), 0
        while excess := self._layout.excess(aims_m):
            best, best_rate = None, 0.0
            for places in self._proposals(aims_m, tried):
                if budget.spent:
                    break
                trial = self._toggled(places)
                gain = excess - trial.excess(aims_m)
                if gain < _LEAST_GAIN * excess:
                    tried[places] = True
                elif (rate := gain / (self._cost[places].sum() + 1e-3)) > best_rate:
                    best, best_rate = trial, rate
            self._layout, failures = (best, 0) if best else (self._layout, failures + 1)
            if not best and (failures == _ROUNDS_OF_PATIENCE or budget.spent):
                return False
        return True

    def _proposals(self, aims_m: Floats, tried: Bools) -> list[list[int]]:
        """The most promising place in each neighbourhood, then the second in each, and so on."""
        promise = self._promise(aims_m) / (self._cost + 1e-3) * ~(tried | self._layout.placed)
        left = np.argsort(-promise, kind="stable")[: np.count_nonzero(promise)]
        proposals: list[list[int]] = [[] for _ in range(_TRIES_IN_ROUND)]
        while len(left):
            near = np.hypot(*(self._places.xy[left] - self._places.xy[left[0]]).T) <= 2 * self._reach_m
            for proposal, place in zip(proposals, left[near].tolist(), strict=False):
                proposal.append(place)
            left = left[~near]
        return list(filter(None, proposals))

    def _promise(self, aims_m: Floats) -> Floats:
        """A quick guess at how much each place would help where, soon after it is seen, the aim is missed."""
        promise = np.zeros(len(self._sites))
        for drive, (errors_m, history), aim_m in zip(self._drives, self._layout.forecasts, aims_m, strict=True):
            steps, range_m, over = drive.steps, drive.robot.camera.range_m, np.flatnonzero(errors_m > aim_m)
            sightings = drive.sightings.where(drive.sightings.step <= over.max(initial=-1))
            next_over = over[np.searchsorted(over, sightings.step)]
            gap_m = steps.along_m[next_over] - steps.along_m[sightings.step]
            soon = gap_m <= 2 * range_m
            sightings, next_over, gap_m = sightings.where(soon), next_over[soon], gap_m[soon]
            saved = variance_saved(steps, sightings, range_m, history, steps.xy[next_over] - steps.xy[sightings.step])
            np.add.at(promise, sightings.place, saved * np.exp(-4 * gap_m / range_m))
        return promise

    def _toggled(self, places: list[int]) -> _Layout:
        placed = self._layout.placed.copy()
        placed[places] ^= True
        forecasts = []
        for drive, old in zip(self._drives, self._layout.forecasts, strict=True):
            # A post that is out of view may still hide something, so go by distance.
            reach_m = drive.robot.camera.range_m + 1
            is_near = any((np.abs(drive.steps.xy - xy).max(1) <= reach_m).any() for xy in self._places.xy[places])
            forecasts.append(drive.forecast(placed) if is_near else old)
        return _Layout(placed, forecasts)

    def _explanation(self, ideal: _Layout, out_of_time: bool) -> str:
        verdict = "was not met before planning stopped" if out_of_time else "could not be met on the routes chosen"
        lines = [f"max_error_m of {self._limit_m:g} {verdict}. The best 3-sigma errors reached are:"]
        at_start = False
        for drive, (errors_m, _), best in zip(self._drives, self._layout.forecasts, ideal.forecasts, strict=True):
            if errors_m.max() > self._limit_m:
                worst_m = math.ceil(errors_m.max() * 1000) / 1000
                lines.append(f"  {worst_m:.3f} m for {drive.whereabouts(int(errors_m.argmax()))}")
                along_m, over = drive.steps.along_m, best.errors_m > self._limit_m
                if over.any():
                    lines.append(
                        f"    even with a landmark on every site, it is over the limit as far as "
                        f"{along_m[over][-1]:.1f} m along its route of {along_m[-1]:.1f} m"
                    )
                at_start |= bool(errors_m[along_m == 0].max() > self._limit_m)
        lines.append("What would help:")
        if out_of_time:
            lines.append("  a longer time limit")
        lines.append(f"  max_error_m: {math.ceil(self._layout.worst_m.max() * 100) / 100:g}")
        if at_start:
            lines.append(
                f"  a heading_deg that faces three or more near sites: a robot is put down only to within "
                f"{3 * NOISE.start_position_m:g} m (3 sigma), and does not look round before it sets off"
            )
        lines.append("  more sites near those places, ahead of the robot and to both sides, or a wider camera")
        lines.append("  other routes, which a higher landmarks_in_view or a lower max_blind_m may bring about")
        return "\n".join(lines)


def _out_of_the_way(plan: Plan) -> Bools:
    """The sites that keep their clearance from every route and depot, and that no body would touch."""
    mission = plan.mission
    places = Places.of(list(mission.sites))
    platforms = {robot.name: robot.platform for robot in mission.fleet}
    clear = np.ones(len(places.xy), bool)
    for route in plan.routes:
        platform = platforms[route.robot]
        touch_m = np.where(np.isnan(places.facing_rad), platform.radius_m + mission.markers.post_radius_m, 0)
        needed_m = np.maximum(mission.clearance_m(platform), touch_m)
        points = np.array([(point.x, point.y) for point in route.waypoints[:1] + route.waypoints])
        for start, end in pairwise(points):
            run, offset = end - start, places.xy - start
            share = np.clip(offset.dot(run) / max(run.dot(run), 1e-18), 0, 1)
            clear &= np.hypot(*(offset - share[:, None] * run).T) >= needed_m
    return clear
