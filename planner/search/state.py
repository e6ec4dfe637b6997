"""The annealer's working plan and its cost. It is changed only through `edits`, which can undo a move.

The functions marked `@kernel` run as plain Python, or compiled by numba, with the same results. They keep to
numba's subset of Python and allocate nothing.

A trip is a ring of nodes. Node numbers below the stop count are targets; each of the others heads one trip and stands
for its robot's depot.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

KERNELS: list[Callable[..., Any]] = []


def kernel(function: _Function) -> _Function:
    KERNELS.append(function)
    return function


class Ragged(NamedTuple):
    """List i is items[start[i] : start[i + 1]]."""

    start: Array
    items: Array


class SearchData(NamedTuple):
    """What does not change while the search runs."""

    distance_m: Array
    """By stop and stop."""
    nearest: Array
    """By stop: every target, nearest first."""
    leg_index: Array
    """By camera, tail and head: a leg's number, UNKNOWN or UNUSABLE."""
    camera_of_robot: Array
    is_directed: Array
    """By robot: whether a leg needs other landmarks when it is driven backwards."""
    may_serve: Array
    """By robot and stop."""
    max_trips: Array
    max_trip_m: Array
    pace_s_per_m: Array
    """These three are by robot."""
    dwell_s: Array
    """By stop."""
    site_cost: Array
    windows_of_leg: Ragged
    too_close_to_leg: Ragged
    """The sites that may have no landmark while the leg is driven."""
    sites_of_window: Ragged
    windows_of_site: Ragged
    in_view: int
    """How many landmarks each window needs."""
    usual_site_cost: float
    """The median, for guessing what a new leg would cost in landmarks."""
    unknown_leg_cost: float
    """The penalty for a leg that has not been surveyed."""
    fault_cost: float
    """The penalty for each broken rule, which is far more than any one move can save."""
    has_limits: bool
    """Whether trips' lengths or robots' times matter at all."""
    deadline_s: float
    usual_makespan_s: float
    """0 unless the makespan is the objective."""


class SearchState(NamedTuple):
    """The working plan, the running sums that make a move cheap to price, and the scratch lists of one move."""

    # The routes, as doubly linked rings.
    after: Array
    before: Array
    """By node: its neighbours in its trip."""
    trip_of: Array
    """By node: the node that heads its trip; -1 if it is in none."""
    stop_of: Array
    """By node: a target's own number, or the robot of the trip that it heads."""
    trip_count: Array
    """By robot."""
    trip_m: Array
    """By head node: the trip's length. Kept only with `has_limits`."""
    busy_s: Array
    """By robot: driving and dwelling. Kept only with `has_limits`."""
    spare_trips: Array
    """A stack of the head nodes that are not in use."""

    # The landmarks.
    placed: Array
    """By site: 1 if it has a landmark."""
    placed_in_window: Array
    """By window: how many of its sites have one."""
    legs_using_window: Array
    """By window: how many driven legs need it."""
    legs_blocking_site: Array
    """By site: how many driven legs pass too near it."""

    # Scalars, which are kept in arrays because a tuple's fields cannot change. Their positions are named below.
    counts: Array
    totals: Array

    # For the move in hand.
    journal: Array
    """Its edits, each a kind and two arguments, which `edits.undo_move` plays backwards."""
    touched_legs: Array
    """The legs that it added or took away, whose landmarks `repair_cover` must look at."""
    unrouted_targets: Array
    """Taken out by `ruin`, for `recreate` to put back."""
    loop: Array
    """The targets that `regraft` moves, in order."""
    in_loop: Array
    """By node. All false except while a graft is being chosen."""
    short_windows: Array
    """Those that may have too few landmarks."""
    window_listed: Array
    """By window: whether it is in `short_windows`."""
    sites_to_check: Array
    """The landmarks that may have become needless."""
    site_listed: Array
    """By site: whether it is in `sites_to_check`."""
    site_gain: Array
    """By site: how many short windows it would serve. All zero except while a site is being chosen."""


# Positions in `counts`. The first six are the lengths of the lists of the same names.
SPARE_TRIPS, JOURNAL, TOUCHED_LEGS, UNROUTED_TARGETS, SHORT_WINDOWS, SITES_TO_CHECK = range(6)
UNKNOWN_LEGS, UNUSABLE_LEGS, MISSING_LANDMARKS, LONG_TRIPS, RANDOM = range(6, 11)
COUNT_FIELDS = 11
# Positions in `totals`.
TRAVEL_M, SITE_COST, EXCESS_M = range(3)
TOTAL_FIELDS = 3

EXCESS_COST_PER_M = 30.0
"""Beside the flat `fault_cost`, a slope that leads an overlong trip back towards its limit."""
TIME_WEIGHT = 4.0
"""What a metre adds to the time cost of a robot that takes the usual makespan."""


@kernel
def uniform(state: SearchState) -> float:
    """In (0, 1), from a xorshift generator, so that both ways of running draw the same numbers."""
    bits = int(state.counts[RANDOM])
    bits ^= (bits << 13) & 0xFFFFFFFF
    bits ^= bits >> 17
    bits ^= (bits << 5) & 0xFFFFFFFF
    state.counts[RANDOM] = bits
    return bits / 4294967296.0


@kernel
def below(state: SearchState, limit: int) -> int:
    return int(uniform(state) * limit)


@kernel
def push(state: SearchState, items: Array, length_field: int, item: int) -> None:
    items[state.counts[length_field]] = item
    state.counts[length_field] += 1


@kernel
def route_cost(data: SearchData, state: SearchState) -> float:
    penalty = state.counts[UNKNOWN_LEGS] * data.unknown_leg_cost + state.counts[UNUSABLE_LEGS] * data.fault_cost
    if data.has_limits:
        penalty += state.counts[LONG_TRIPS] * data.fault_cost + state.totals[EXCESS_M] * EXCESS_COST_PER_M
        for robot in range(len(state.busy_s)):
            penalty += time_cost(data, robot, state.busy_s[robot])
    return float(state.totals[TRAVEL_M] + penalty)


@kernel
def time_cost(data: SearchData, robot: int, busy_s: float) -> float:
    """A steep, smooth price on each robot's time. The makespan itself would guide only the slowest robot."""
    if busy_s > data.deadline_s:
        return float(data.fault_cost + (busy_s - data.deadline_s) / data.pace_s_per_m[robot] * EXCESS_COST_PER_M)
    if not data.usual_makespan_s:
        return 0.0
    power = busy_s / data.usual_makespan_s
    for _ in range(3):  # The eighth power.
        power *= power
    return float(TIME_WEIGHT * power / 8 * data.usual_makespan_s / data.pace_s_per_m[robot])


@kernel
def makespan_s(state: SearchState) -> float:
    longest_s = 0.0
    for robot in range(len(state.busy_s)):
        longest_s = max(longest_s, state.busy_s[robot])
    return longest_s


@kernel
def landmark_cost(data: SearchData, state: SearchState) -> float:
    return float(state.totals[SITE_COST] + state.counts[MISSING_LANDMARKS] * data.fault_cost)


@kernel
def is_valid(data: SearchData, state: SearchState) -> bool:
    if data.has_limits and (state.counts[LONG_TRIPS] or makespan_s(state) > data.deadline_s):
        return False
    return bool(state.counts[UNKNOWN_LEGS] + state.counts[UNUSABLE_LEGS] + state.counts[MISSING_LANDMARKS] == 0)


@kernel
def leg_after(data: SearchData, state: SearchState, node: int) -> int:
    camera = data.camera_of_robot[state.stop_of[state.trip_of[node]]]
    return int(data.leg_index[camera, state.stop_of[node], state.stop_of[state.after[node]]])
