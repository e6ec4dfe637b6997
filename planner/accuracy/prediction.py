"""The predicted position error of a plan."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from pilotage.geometry import Floats
from pilotage.mission import Mission, Robot
from pilotage.occupancy_grid import floor_of
from pilotage.plan import ErrorProfile, Plan, Route
from planner.accuracy.covariance import propagate, three_sigma_m
from planner.accuracy.sightings import Places, not_behind_posts, sightings_along
from planner.accuracy.steps import steps_of
from planner.arrays import Bools

_UNITS_IN_METRE = 10_000


class Forecast(NamedTuple):
    errors_m: Floats
    """At each step."""
    history: Floats


class Drive:
    """One robot's route among some places, any of which may get a landmark."""

    def __init__(self, mission: Mission, route: Route, robot: Robot, places: Places) -> None:
        self.route, self.robot = route, robot
        self.steps = steps_of(route, robot)
        floor = floor_of(mission.floor) if mission.floor else None
        self.sightings = sightings_along(self.steps, robot.camera, places, floor)
        self._places, self._post_width_m = places, mission.markers.post_width_m

    def forecast(self, placed: Bools, *, posts_hide: bool = True) -> Forecast:
        sightings = self.sightings.where(placed[self.sightings.place])
        if posts_hide:
            post_xy = self._places.xy[placed & np.isnan(self._places.facing_rad)]
            sightings = not_behind_posts(sightings, self.steps, post_xy, self._post_width_m)
        history = propagate(self.steps, sightings, self.robot.camera.range_m, self.robot.platform.track_m)
        return Forecast(three_sigma_m(history), history)

    def whereabouts(self, step: int) -> str:
        """Such as "alpha at (1.20, 3.40), on the leg from t1 to t2"."""
        x, y = self.steps.xy[step]
        where = f"{self.robot.name} at ({x:.2f}, {y:.2f})"
        if self.steps.along_m[step] == 0:
            return f"{where}, as it sets off"
        home, run = (self.robot.x, self.robot.y), self.steps.run[step]
        stops = [p.target or ("its depot" if (p.x, p.y) == home else None) for p in self.route.waypoints]
        tail, head = (next(filter(None, side), "its depot") for side in (stops[run::-1], stops[run + 1 :]))
        return f"{where}, on the leg from {tail} to {head}"


def drives_of(plan: Plan, places: Places) -> list[Drive]:
    """Of the robots that move."""
    robots = {robot.name: robot for robot in plan.mission.fleet}
    return [Drive(plan.mission, route, robots[route.robot], places) for route in plan.routes if route.length_m]


def with_predicted_error(plan: Plan) -> Plan:
    profiles = {drive.robot.name: _profile(drive, errors_m) for drive, errors_m in _predictions(plan)}
    return replace(
        plan,
        routes=tuple(replace(route, predicted_error=profiles.get(route.robot)) for route in plan.routes),
        predicted_error_m=max((max(profile.error_m) for profile in profiles.values()), default=None),
    )


def accuracy_faults(plan: Plan) -> Iterator[str]:
    """It predicts afresh, whatever the plan claims."""
    limit_m = plan.mission.localization.max_error_m
    for drive, errors_m in _predictions(plan) if limit_m else ():
        if limit_m and errors_m.max() > limit_m + 1e-6:
            where = drive.whereabouts(int(errors_m.argmax()))
            yield f"the predicted error is {errors_m.max():.3f} m, which is over max_error_m, for {where}"


def _predictions(plan: Plan) -> Iterator[tuple[Drive, Floats]]:
    used = {landmark.site for landmark in plan.landmarks}
    sites = [site for site in plan.mission.sites if site.name in used]
    for drive in drives_of(plan, Places.of(sites)):
        yield drive, drive.forecast(np.ones(len(sites), bool)).errors_m


def _profile(drive: Drive, errors_m: Floats) -> ErrorProfile:
    """A turn on the spot is one point, with its worst error. Errors are rounded up."""
    along_m, firsts = np.unique(drive.steps.along_m.round(4), return_index=True)
    worst_m = np.ceil(np.maximum.reduceat(errors_m, firsts) * _UNITS_IN_METRE - 1e-6) / _UNITS_IN_METRE
    return ErrorProfile(along_m=tuple(along_m.tolist()), error_m=tuple(worst_m.tolist()))
