"""Simulated annealing over routes and landmarks together. This is the kernels' one entry point.

A move is a 2-opt, a regraft, or a ruin and recreate of targets, landmarks or both. The Metropolis threshold is drawn
before the move, so that a hopeless one is given up before the slow repair of its landmarks.
"""

import math
from typing import NamedTuple

from planner.search.edits import end_move, undo_move
from planner.search.landmarks import drop_near, repair_cover
from planner.search.loops import regraft
from planner.search.routes import recreate, ruin, two_opt
from planner.search.state import (
    JOURNAL,
    SITE_COST,
    TRAVEL_M,
    UNROUTED_TARGETS,
    Array,
    SearchData,
    SearchState,
    below,
    is_valid,
    kernel,
    landmark_cost,
    makespan_s,
    route_cost,
    uniform,
)

_MAKESPAN_FIRST = 1e4
"""Metres for each second, so that in the best plan seen the cost only breaks ties of makespan."""
_HOPED_FOR_SITES = 2.0
"""A move is dropped before its landmarks are repaired if saving this many would not pay for its extra travel."""
# One uniform draw picks the move: 40 % 2-opt, 20 % targets, 25 % targets and landmarks, 15 % landmarks alone.
_TWO_OPT_BELOW, _DROP_LANDMARKS_ABOVE, _RUIN_BELOW = 0.4, 0.6, 0.85
_REGRAFT_BELOW = 0.2
"""Taken from 2-opt's share. It looks only at travel, so it is left out where trips' lengths or times matter."""
_MOST_LANDMARKS_DROPPED = 4
"""Twice what a window usually needs."""


class BestSeen(NamedTuple):
    """The best valid plan that the search has passed through."""

    cost: Array
    after: Array
    trip_of: Array
    stop_of: Array
    placed: Array


def anneal(data: SearchData, state: SearchState, best: BestSeen, moves: int, temperature: float) -> None:
    """Finish whatever edit the state was left in, then try so many moves."""
    robot_count = len(data.max_trips)
    for move in range(0 if state.counts[JOURNAL] or state.counts[UNROUTED_TARGETS] else 1, moves + 1):
        old_routes, old_landmarks = route_cost(data, state), landmark_cost(data, state)
        allowance = math.inf  # By how much the cost may rise.
        possible_saving = min(old_landmarks, _HOPED_FOR_SITES * data.usual_site_cost)
        if move:
            allowance = -temperature * math.log(uniform(state))
            target = robot_count + below(state, len(data.distance_m) - robot_count)
            kind = uniform(state)
            if kind < _REGRAFT_BELOW and not data.has_limits:
                if not regraft(data, state, target, allowance):
                    continue
            elif kind < _TWO_OPT_BELOW:
                if not two_opt(
                    data, state, target, allowance + (possible_saving if is_valid(data, state) else math.inf)
                ):
                    continue
            else:
                if data.in_view and kind > _DROP_LANDMARKS_ABOVE:
                    drop_near(data, state, target, 1 + below(state, _MOST_LANDMARKS_DROPPED))
                if not data.in_view or kind < _RUIN_BELOW:
                    ruin(data, state, target)
            if old_landmarks >= data.fault_cost:
                possible_saving = old_landmarks
        recreate(data, state)
        allowance -= route_cost(data, state) - old_routes
        keep = allowance + possible_saving >= 0
        if keep and data.in_view:
            repair_cover(data, state)
            keep = landmark_cost(data, state) - old_landmarks <= allowance
        if not keep:
            undo_move(data, state)
        end_move(state)
        if keep and is_valid(data, state):
            _keep_if_best(data, state, best)


@kernel
def _keep_if_best(data: SearchData, state: SearchState, best: BestSeen) -> None:
    cost = state.totals[TRAVEL_M] + state.totals[SITE_COST]
    if data.usual_makespan_s:
        cost += _MAKESPAN_FIRST * makespan_s(state)
    if cost < best.cost[0] - 1e-7:
        best.cost[0] = cost
        for node in range(len(state.after)):
            best.after[node] = state.after[node]
            best.trip_of[node] = state.trip_of[node]
            best.stop_of[node] = state.stop_of[node]
        for site in range(len(state.placed)):
            best.placed[site] = state.placed[site]
