"""Builds the kernels' arrays from the planner's objects."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from planner.geometry.coverage import members_of
from planner.geometry.legs import Legs
from planner.problem import TRIP_SLACK_M, Problem
from planner.search import edits
from planner.search.anneal import BestSeen
from planner.search.state import (
    COUNT_FIELDS,
    RANDOM,
    SPARE_TRIPS,
    TOTAL_FIELDS,
    UNROUTED_TARGETS,
    Array,
    Ragged,
    SearchData,
    SearchState,
    push,
)
from planner.solution import Solution, Trip


def nearest_targets(problem: Problem) -> Array:
    """For each stop, every target by distance."""
    first = problem.robot_count
    return np.ascontiguousarray(np.argsort(problem.distance_m[:, first:], axis=1) + first, np.int32)


def build_search_data(
    problem: Problem, legs: Legs, nearest: Array, unknown_leg_cost: float, usual_makespan_s: float = 0.0
) -> SearchData:
    site_count = len(problem.sites)
    sites_of_window = _ragged([len(sites) for sites in legs.window_sites], legs.window_sites)
    window_of_item = np.repeat(np.arange(len(legs.window_sites), dtype=np.int32), np.diff(sites_of_window.start))
    by_site = window_of_item[np.argsort(sites_of_window.items, kind="stable")]
    every_window = np.fromiter(chain.from_iterable(legs.windows), np.int32)
    usual_site_cost = float(np.median(problem.site_cost)) if site_count else 0.0
    return SearchData(
        distance_m=problem.distance_m,
        nearest=nearest,
        leg_index=legs.index,
        camera_of_robot=np.array(problem.camera_of_robot),
        is_directed=np.array([problem.is_directed(camera) for camera in problem.camera_of_robot]),
        may_serve=problem.may_serve,
        max_trips=np.array(problem.max_trips),
        max_trip_m=problem.max_trip_m + TRIP_SLACK_M / 2,
        pace_s_per_m=problem.pace_s_per_m,
        dwell_s=problem.dwell_s,
        site_cost=problem.site_cost,
        windows_of_leg=_ragged(list(map(len, legs.windows)), [every_window]),
        too_close_to_leg=_ragged(
            list(map(int.bit_count, legs.too_close)), [members_of(s) for s in legs.too_close if s]
        ),
        sites_of_window=sites_of_window,
        windows_of_site=_ragged(np.bincount(sites_of_window.items, minlength=site_count).tolist(), [by_site]),
        in_view=problem.in_view,
        usual_site_cost=usual_site_cost,
        unknown_leg_cost=unknown_leg_cost,
        fault_cost=10 * (float(problem.distance_m.max()) + float(problem.site_cost.sum())) + 1,
        has_limits=bool(problem.is_timed or np.isfinite(problem.max_trip_m).any()),
        deadline_s=problem.deadline_s,
        usual_makespan_s=usual_makespan_s,
    )


def _ragged(sizes: list[int], parts: Sequence[Array]) -> Ragged:
    return Ragged(np.cumsum([0, *sizes]), np.concatenate([np.zeros(0, np.int32), *parts]).astype(np.int32))


def build_state(data: SearchData, start: Solution, random_bits: int) -> SearchState:
    """The state in the middle of a move, which `anneal` finishes. Targets that `start` lacks are left unrouted."""
    stops, robots, sites = len(data.distance_m), len(data.max_trips), len(data.site_cost)
    windows = len(data.sites_of_window.start) - 1

    def zeros(*shape: int) -> Array:
        return np.zeros(shape, np.int64)

    state = SearchState(
        after=zeros(2 * stops),
        before=zeros(2 * stops),
        trip_of=zeros(2 * stops) - 1,
        stop_of=np.arange(2 * stops),
        trip_count=zeros(robots),
        trip_m=np.zeros(2 * stops),
        busy_s=np.zeros(robots),
        spare_trips=np.arange(stops, 2 * stops),
        placed=zeros(sites),
        placed_in_window=zeros(windows),
        legs_using_window=zeros(windows),
        legs_blocking_site=zeros(sites),
        counts=zeros(COUNT_FIELDS),
        totals=np.zeros(TOTAL_FIELDS),
        journal=zeros(4 * stops + 4 * sites + 8, 3),
        touched_legs=zeros(8 * stops + 8),
        unrouted_targets=zeros(stops),
        loop=zeros(stops),
        in_loop=np.zeros(2 * stops, bool),
        short_windows=zeros(windows),
        window_listed=np.zeros(windows, bool),
        sites_to_check=zeros(sites),
        site_listed=np.zeros(sites, bool),
        site_gain=zeros(sites),
    )
    state.counts[SPARE_TRIPS], state.counts[RANDOM] = stops, random_bits
    for trip in start.trips:
        served = [target for position, target in enumerate(trip.targets) if position not in trip.passing]
        previous = edits.open_trip(state, trip.robot) if served else -1
        for target in served:
            edits.insert(data, state, target, previous)
            previous = target
    for site in start.sites:
        edits.toggle(data, state, site)
    for target in range(robots, stops):
        if state.trip_of[target] < 0:
            push(state, state.unrouted_targets, UNROUTED_TARGETS, target)
    return state


def empty_best_seen(state: SearchState) -> BestSeen:
    return BestSeen(
        np.array([np.inf]), state.after.copy(), state.trip_of.copy(), state.stop_of.copy(), state.placed.copy()
    )


def read_solution(source: SearchState | BestSeen) -> Solution:
    after, stop_count = source.after.tolist(), len(source.after) // 2
    trips = []
    for head in (stop_count + np.flatnonzero(source.trip_of[stop_count:] >= 0)).tolist():
        targets = [after[head]]
        while after[targets[-1]] != head:
            targets.append(after[targets[-1]])
        trips.append(Trip(int(source.stop_of[head]), tuple(targets)))
    return Solution(tuple(sorted(trips)), tuple(np.flatnonzero(source.placed).tolist()))
