"""The reversible edits that every move is made of, and their undo.

Each public edit is written to the journal, and keeps the state's running sums true. A move that is rejected calls
`undo_move`, and every move calls `end_move`.
"""

from planner.geometry.legs import UNKNOWN, UNUSABLE
from planner.search.state import (
    EXCESS_M,
    JOURNAL,
    LONG_TRIPS,
    MISSING_LANDMARKS,
    SHORT_WINDOWS,
    SITE_COST,
    SPARE_TRIPS,
    TOUCHED_LEGS,
    TRAVEL_M,
    UNKNOWN_LEGS,
    UNUSABLE_LEGS,
    SearchData,
    SearchState,
    kernel,
    leg_after,
    push,
)

_INSERTED, _REMOVED, _OPENED, _CLOSED, _REVERSED, _TOGGLED = range(6)


@kernel
def _count_leg(data: SearchData, state: SearchState, node: int, sign: int) -> None:
    """Add the leg that leaves a node to the totals, or take it off."""
    if state.after[node] == node:
        return
    length_m = sign * data.distance_m[state.stop_of[node], state.stop_of[state.after[node]]]
    state.totals[TRAVEL_M] += length_m
    if data.has_limits:
        trip = state.trip_of[node]
        robot = state.stop_of[trip]
        state.busy_s[robot] += length_m * data.pace_s_per_m[robot] + sign * data.dwell_s[state.stop_of[node]]
        old_excess_m = max(0.0, state.trip_m[trip] - data.max_trip_m[robot])
        state.trip_m[trip] += length_m
        excess_m = max(0.0, state.trip_m[trip] - data.max_trip_m[robot])
        state.totals[EXCESS_M] += excess_m - old_excess_m
        state.counts[LONG_TRIPS] += int(excess_m > 0) - int(old_excess_m > 0)
    leg = leg_after(data, state, node)
    if leg == UNKNOWN:
        state.counts[UNKNOWN_LEGS] += sign
    elif leg == UNUSABLE:
        state.counts[UNUSABLE_LEGS] += sign
    elif leg > 0:
        if state.counts[TOUCHED_LEGS] < len(state.touched_legs):
            push(state, state.touched_legs, TOUCHED_LEGS, leg)
        for at in range(data.windows_of_leg.start[leg], data.windows_of_leg.start[leg + 1]):
            window = data.windows_of_leg.items[at]
            state.legs_using_window[window] += sign
            if state.legs_using_window[window] == (1 if sign > 0 else 0):
                state.counts[MISSING_LANDMARKS] += sign * max(0, data.in_view - state.placed_in_window[window])
        for at in range(data.too_close_to_leg.start[leg], data.too_close_to_leg.start[leg + 1]):
            state.legs_blocking_site[data.too_close_to_leg.items[at]] += sign


@kernel
def _log_edit(state: SearchState, edit: int, first: int, second: int) -> None:
    entry = state.counts[JOURNAL]
    state.journal[entry, 0], state.journal[entry, 1], state.journal[entry, 2] = edit, first, second
    state.counts[JOURNAL] += 1


@kernel
def _splice(data: SearchData, state: SearchState, target: int, previous: int, sign: int) -> None:
    """Put a target in after a node, or take it out from there."""
    _count_leg(data, state, previous, -1)
    if sign > 0:
        following = state.after[previous]
        state.after[previous] = state.before[following] = target
        state.before[target], state.after[target], state.trip_of[target] = previous, following, state.trip_of[previous]
    _count_leg(data, state, target, sign)
    if sign < 0:
        following = state.after[target]
        state.after[previous], state.before[following], state.trip_of[target] = following, previous, -1
    _count_leg(data, state, previous, 1)


@kernel
def _open(state: SearchState, robot: int) -> int:
    state.counts[SPARE_TRIPS] -= 1
    trip = int(state.spare_trips[state.counts[SPARE_TRIPS]])
    state.after[trip] = state.before[trip] = state.trip_of[trip] = trip
    state.stop_of[trip], state.trip_m[trip] = robot, 0.0
    state.trip_count[robot] += 1
    return trip


@kernel
def _close(state: SearchState, trip: int) -> None:
    state.trip_count[state.stop_of[trip]] -= 1
    state.trip_of[trip] = -1
    push(state, state.spare_trips, SPARE_TRIPS, trip)


@kernel
def _flip(data: SearchData, state: SearchState, first: int, last: int) -> None:
    previous, following = state.before[first], state.after[last]
    directed = data.is_directed[state.stop_of[state.trip_of[first]]]
    _count_leg(data, state, previous, -1)
    _count_leg(data, state, last, -1)
    node, behind = first, following
    while behind != last:
        ahead = state.after[node]
        if directed and node != last:
            _count_leg(data, state, node, -1)
        state.after[node], state.before[behind] = behind, node
        if directed or node == first:
            _count_leg(data, state, node, 1)
        node, behind = ahead, node
    state.after[previous], state.before[last] = last, previous
    _count_leg(data, state, previous, 1)


@kernel
def _switch(data: SearchData, state: SearchState, site: int) -> None:
    sign = -1 if state.placed[site] else 1
    state.placed[site] = sign > 0
    state.totals[SITE_COST] += sign * data.site_cost[site]
    for at in range(data.windows_of_site.start[site], data.windows_of_site.start[site + 1]):
        window = data.windows_of_site.items[at]
        state.placed_in_window[window] += sign
        if state.legs_using_window[window] and state.placed_in_window[window] + (sign < 0) <= data.in_view:
            state.counts[MISSING_LANDMARKS] -= sign


@kernel
def insert(data: SearchData, state: SearchState, target: int, previous: int) -> None:
    _log_edit(state, _INSERTED, target, previous)
    _splice(data, state, target, previous, 1)


@kernel
def remove(data: SearchData, state: SearchState, target: int) -> None:
    previous = state.before[target]
    _log_edit(state, _REMOVED, target, previous)
    _splice(data, state, target, previous, -1)
    if state.after[previous] == previous:
        _log_edit(state, _CLOSED, previous, state.stop_of[previous])
        _close(state, previous)


@kernel
def open_trip(state: SearchState, robot: int) -> int:
    trip = _open(state, robot)
    _log_edit(state, _OPENED, trip, robot)
    return trip


@kernel
def reverse(data: SearchData, state: SearchState, first: int, last: int) -> None:
    """Drive the targets from `first` to `last` the other way."""
    _log_edit(state, _REVERSED, first, last)
    _flip(data, state, first, last)


@kernel
def toggle(data: SearchData, state: SearchState, site: int) -> None:
    _log_edit(state, _TOGGLED, site, 0)
    _switch(data, state, site)


@kernel
def undo_move(data: SearchData, state: SearchState) -> None:
    """Apply the inverse of each edit in the journal, the last first."""
    for entry in range(state.counts[JOURNAL] - 1, -1, -1):
        edit, first, second = state.journal[entry, 0], state.journal[entry, 1], state.journal[entry, 2]
        if edit <= _REMOVED:
            _splice(data, state, first, second, -1 if edit == _INSERTED else 1)
        elif edit == _OPENED:
            _close(state, first)
        elif edit == _CLOSED:
            _open(state, second)
        elif edit == _REVERSED:
            _flip(data, state, second, first)
        else:
            _switch(data, state, first)


@kernel
def end_move(state: SearchState) -> None:
    """Empty the journal and the move's lists, after which it cannot be undone."""
    for at in range(state.counts[SHORT_WINDOWS]):
        state.window_listed[state.short_windows[at]] = False
    state.counts[JOURNAL] = state.counts[TOUCHED_LEGS] = state.counts[SHORT_WINDOWS] = 0
