"""Simulated annealing over routes and landmarks together. This is the kernels' one entry point."""

import math
from typing import NamedTuple

from planner.search.landmarks import drop_near, mend_cover
from planner.search.routes import recreate, ruin, uncross
from planner.search.state import (
    JOURNAL,
    LOOSE_TARGETS,
    SITE_COST,
    TRAVEL_M,
    Array,
    State,
    Terrain,
    below,
    is_valid,
    kernel,
    landmark_cost,
    makespan_s,
    route_cost,
    settle,
    uniform,
)

_MAKESPAN_FIRST = 1e4
_HOPED_FOR_SITES = 2.0
"""A move is dropped before its landmarks are mended if saving this many would not pay for its extra travel."""


class Record(NamedTuple):
    """The best valid plan that the search has passed through."""

    cost: Array
    after: Array
    trip_of: Array
    stop_of: Array
    placed: Array


def anneal(terrain: Terrain, state: State, record: Record, moves: int, temperature: float) -> None:
    """Finish whatever edit the state was left in, then try so many moves."""
    robot_count = len(terrain.max_trips)
    for move in range(0 if state.counts[JOURNAL] or state.counts[LOOSE_TARGETS] else 1, moves + 1):
        old_routes, old_landmarks = route_cost(terrain, state), landmark_cost(terrain, state)
        allowance = math.inf
        hope = min(old_landmarks, _HOPED_FOR_SITES * terrain.usual_site_cost)
        if move:
            allowance = -temperature * math.log(uniform(state))
            target = robot_count + below(state, len(terrain.distance_m) - robot_count)
            kind = uniform(state)
            if kind < 0.4:
                if not uncross(terrain, state, target, allowance + (hope if is_valid(terrain, state) else math.inf)):
                    continue
            else:
                if terrain.in_view and kind > 0.6:
                    drop_near(terrain, state, target, 1 + below(state, 4))
                if not terrain.in_view or kind < 0.85:
                    ruin(terrain, state, target)
            if old_landmarks >= terrain.fault_cost:
                hope = old_landmarks
        recreate(terrain, state)
        allowance -= route_cost(terrain, state) - old_routes
        keep = allowance + hope >= 0
        if keep and terrain.in_view:
            mend_cover(terrain, state)
            keep = landmark_cost(terrain, state) - old_landmarks <= allowance
        settle(terrain, state, keep)
        if keep and is_valid(terrain, state):
            _record_if_best(terrain, state, record)


@kernel
def _record_if_best(terrain: Terrain, state: State, record: Record) -> None:
    cost = state.totals[TRAVEL_M] + state.totals[SITE_COST]
    if terrain.usual_makespan_s:
        cost += _MAKESPAN_FIRST * makespan_s(state)
    if cost < record.cost[0] - 1e-7:
        record.cost[0] = cost
        for node in range(len(state.after)):
            record.after[node] = state.after[node]
            record.trip_of[node] = state.trip_of[node]
            record.stop_of[node] = state.stop_of[node]
        for site in range(len(state.placed)):
            record.placed[site] = state.placed[site]
