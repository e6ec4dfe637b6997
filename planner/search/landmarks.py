"""Moves on the landmarks: take some away, then repair the cover by randomised greedy set multicover."""

from planner.geometry.legs import UNKNOWN, UNUSABLE
from planner.search.edits import toggle
from planner.search.state import (
    MISSING_LANDMARKS,
    SHORT_WINDOWS,
    SITES_TO_CHECK,
    TOUCHED_LEGS,
    SearchData,
    SearchState,
    below,
    kernel,
    leg_after,
    push,
    uniform,
)

_WINDOWS_AT_ONCE = 24
"""Bounds the work of one greedy choice. Windows listed together lie together, so they can share a site."""
_NOISE = 0.4
"""A site's score is raised by a random share up to this, or the repair would just put back what was dropped."""


@kernel
def leg_surcharge(data: SearchData, state: SearchState, leg: int, landmark_weight: float) -> float:
    """A guess at what driving a leg would add in landmarks. `landmark_weight` scales it, to vary the search."""
    if leg == UNKNOWN:
        return data.unknown_leg_cost
    if leg == UNUSABLE:
        return data.fault_cost
    worst = total = in_the_way = 0
    for at in range(data.windows_of_leg.start[leg], data.windows_of_leg.start[leg + 1]):
        missing = max(0, data.in_view - state.placed_in_window[data.windows_of_leg.items[at]])
        worst = max(worst, missing)
        total += missing
    for at in range(data.too_close_to_leg.start[leg], data.too_close_to_leg.start[leg + 1]):
        in_the_way += state.placed[data.too_close_to_leg.items[at]]
    # Neighbouring windows can often share a new landmark.
    return landmark_weight * data.usual_site_cost * (0.75 * worst + 0.25 * total + 0.5 * in_the_way)


@kernel
def drop_near(data: SearchData, state: SearchState, target: int, count: int) -> None:
    """Take away about `count` of the landmarks that serve the legs around a target."""
    for _ in range(count):
        node = data.nearest[target, below(state, min(2 * count, data.nearest.shape[1]))]
        if state.trip_of[node] < 0:
            node = target
        leg = leg_after(data, state, node if uniform(state) < 0.5 else state.before[node])
        if leg <= 0 or data.windows_of_leg.start[leg] == data.windows_of_leg.start[leg + 1]:
            continue
        first = data.windows_of_leg.start[leg]
        window = data.windows_of_leg.items[first + below(state, data.windows_of_leg.start[leg + 1] - first)]
        to_skip = below(state, state.placed_in_window[window])
        for at in range(data.sites_of_window.start[window], data.sites_of_window.start[window + 1]):
            to_skip -= state.placed[data.sites_of_window.items[at]]
            if to_skip < 0:
                _drop(data, state, data.sites_of_window.items[at])
                break


@kernel
def repair_cover(data: SearchData, state: SearchState) -> None:
    """Bring the landmarks into line with the legs that this move touched."""
    for entry in range(state.counts[TOUCHED_LEGS]):
        leg = state.touched_legs[entry]
        for at in range(data.too_close_to_leg.start[leg], data.too_close_to_leg.start[leg + 1]):
            site = data.too_close_to_leg.items[at]
            if state.placed[site] and state.legs_blocking_site[site]:
                _drop(data, state, site)
        for at in range(data.windows_of_leg.start[leg], data.windows_of_leg.start[leg + 1]):
            window = data.windows_of_leg.items[at]
            if not state.legs_using_window[window] and not state.window_listed[window]:
                _list_sites_of(data, state, window)
            _list_window(state, window)
    while state.counts[MISSING_LANDMARKS] and state.counts[SHORT_WINDOWS]:
        site = _best_site(data, state)
        if site < 0:
            continue
        toggle(data, state, site)
        for at in range(data.windows_of_site.start[site], data.windows_of_site.start[site + 1]):
            window = data.windows_of_site.items[at]
            if state.legs_using_window[window] and state.placed_in_window[window] == data.in_view + 1:
                _list_sites_of(data, state, window)
    _drop_needless(data, state)


@kernel
def _list_window(state: SearchState, window: int) -> None:
    if not state.window_listed[window]:
        state.window_listed[window] = True
        push(state, state.short_windows, SHORT_WINDOWS, window)


@kernel
def _drop(data: SearchData, state: SearchState, site: int) -> None:
    toggle(data, state, site)
    for at in range(data.windows_of_site.start[site], data.windows_of_site.start[site + 1]):
        if state.legs_using_window[data.windows_of_site.items[at]]:
            _list_window(state, data.windows_of_site.items[at])


@kernel
def _list_sites_of(data: SearchData, state: SearchState, window: int) -> None:
    for at in range(data.sites_of_window.start[window], data.sites_of_window.start[window + 1]):
        site = data.sites_of_window.items[at]
        if state.placed[site] and not state.site_listed[site]:
            state.site_listed[site] = True
            push(state, state.sites_to_check, SITES_TO_CHECK, site)


@kernel
def _best_site(data: SearchData, state: SearchState) -> int:
    """The free site that serves the most of the last few short windows for its cost, give or take; -1 if none does."""
    entry, short = state.counts[SHORT_WINDOWS], 0
    while entry and short < _WINDOWS_AT_ONCE:
        entry -= 1
        window = state.short_windows[entry]
        if state.legs_using_window[window] and state.placed_in_window[window] < data.in_view:
            short += 1
            for at in range(data.sites_of_window.start[window], data.sites_of_window.start[window + 1]):
                state.site_gain[data.sites_of_window.items[at]] += 1
        else:
            _unlist_window(state, entry)
    best, best_score = -1, 0.0
    for listed in range(entry, state.counts[SHORT_WINDOWS]):
        window = state.short_windows[listed]
        for at in range(data.sites_of_window.start[window], data.sites_of_window.start[window + 1]):
            site = data.sites_of_window.items[at]
            gain, state.site_gain[site] = state.site_gain[site], 0
            # The random number is drawn only for a site that could win.
            hopeful = gain * (1 + _NOISE) > best_score * (data.site_cost[site] + 1e-9)
            if hopeful and not state.placed[site] and not state.legs_blocking_site[site]:
                score = gain * (1 + _NOISE * uniform(state)) / (data.site_cost[site] + 1e-9)
                if score > best_score:
                    best, best_score = site, score
    while best < 0 and state.counts[SHORT_WINDOWS] > entry:
        _unlist_window(state, entry)
    return best


@kernel
def _unlist_window(state: SearchState, entry: int) -> None:
    state.window_listed[state.short_windows[entry]] = False
    state.counts[SHORT_WINDOWS] -= 1
    state.short_windows[entry] = state.short_windows[state.counts[SHORT_WINDOWS]]


@kernel
def _drop_needless(data: SearchData, state: SearchState) -> None:
    while state.counts[SITES_TO_CHECK]:
        entry = below(state, state.counts[SITES_TO_CHECK])
        site = state.sites_to_check[entry]
        state.counts[SITES_TO_CHECK] -= 1
        state.sites_to_check[entry] = state.sites_to_check[state.counts[SITES_TO_CHECK]]
        state.site_listed[site] = False
        needed = False
        for at in range(data.windows_of_site.start[site], data.windows_of_site.start[site + 1]):
            window = data.windows_of_site.items[at]
            if state.legs_using_window[window] and state.placed_in_window[window] <= data.in_view:
                needed = True
                break
        if not needed:
            toggle(data, state, site)
