"""Moves on the landmarks: take some away, then cover what the routes need as cheaply as greed allows."""

from planner.geometry.legs import UNKNOWN, UNUSABLE
from planner.search.state import (
    DOUBTFUL_SITES,
    MISSING_LANDMARKS,
    NEEDY_WINDOWS,
    TOUCHED_LEGS,
    State,
    Terrain,
    below,
    kernel,
    leg_after,
    push,
    toggle,
    uniform,
)

_WINDOWS_AT_ONCE = 24
_NOISE = 0.4


@kernel
def leg_surcharge(terrain: Terrain, state: State, leg: int, thrift: float) -> float:
    """A guess at what driving a leg would add in landmarks. `thrift` scales it, to vary the search."""
    if leg == UNKNOWN:
        return terrain.unknown_leg_cost
    if leg == UNUSABLE:
        return terrain.fault_cost
    worst = total = in_the_way = 0
    for at in range(terrain.windows_of_leg.start[leg], terrain.windows_of_leg.start[leg + 1]):
        missing = max(0, terrain.in_view - state.placed_in_window[terrain.windows_of_leg.items[at]])
        worst = max(worst, missing)
        total += missing
    for at in range(terrain.too_close_to_leg.start[leg], terrain.too_close_to_leg.start[leg + 1]):
        in_the_way += state.placed[terrain.too_close_to_leg.items[at]]
    # Neighbouring windows can often share a new landmark.
    return thrift * terrain.usual_site_cost * (0.75 * worst + 0.25 * total + 0.5 * in_the_way)


@kernel
def drop_near(terrain: Terrain, state: State, target: int, count: int) -> None:
    """Take away about `count` of the landmarks that serve the legs around a target."""
    for _ in range(count):
        node = terrain.nearest[target, below(state, min(2 * count, terrain.nearest.shape[1]))]
        if state.trip_of[node] < 0:
            node = target
        leg = leg_after(terrain, state, node if uniform(state) < 0.5 else state.before[node])
        if leg <= 0 or terrain.windows_of_leg.start[leg] == terrain.windows_of_leg.start[leg + 1]:
            continue
        first = terrain.windows_of_leg.start[leg]
        window = terrain.windows_of_leg.items[first + below(state, terrain.windows_of_leg.start[leg + 1] - first)]
        to_skip = below(state, state.placed_in_window[window])
        for at in range(terrain.sites_of_window.start[window], terrain.sites_of_window.start[window + 1]):
            to_skip -= state.placed[terrain.sites_of_window.items[at]]
            if to_skip < 0:
                _drop(terrain, state, terrain.sites_of_window.items[at])
                break


@kernel
def mend_cover(terrain: Terrain, state: State) -> None:
    """Bring the landmarks into line with the legs that this move touched."""
    for entry in range(state.counts[TOUCHED_LEGS]):
        leg = state.touched_legs[entry]
        for at in range(terrain.too_close_to_leg.start[leg], terrain.too_close_to_leg.start[leg + 1]):
            site = terrain.too_close_to_leg.items[at]
            if state.placed[site] and state.legs_blocking_site[site]:
                _drop(terrain, state, site)
        for at in range(terrain.windows_of_leg.start[leg], terrain.windows_of_leg.start[leg + 1]):
            window = terrain.windows_of_leg.items[at]
            if not state.legs_using_window[window] and not state.window_listed[window]:
                _doubt_sites_of(terrain, state, window)
            _list_window(state, window)
    while state.counts[MISSING_LANDMARKS] and state.counts[NEEDY_WINDOWS]:
        site = _best_site(terrain, state)
        if site < 0:
            continue
        toggle(terrain, state, site)
        for at in range(terrain.windows_of_site.start[site], terrain.windows_of_site.start[site + 1]):
            window = terrain.windows_of_site.items[at]
            if state.legs_using_window[window] and state.placed_in_window[window] == terrain.in_view + 1:
                _doubt_sites_of(terrain, state, window)
    _drop_needless(terrain, state)


@kernel
def _list_window(state: State, window: int) -> None:
    if not state.window_listed[window]:
        state.window_listed[window] = True
        push(state, state.needy_windows, NEEDY_WINDOWS, window)


@kernel
def _drop(terrain: Terrain, state: State, site: int) -> None:
    toggle(terrain, state, site)
    for at in range(terrain.windows_of_site.start[site], terrain.windows_of_site.start[site + 1]):
        if state.legs_using_window[terrain.windows_of_site.items[at]]:
            _list_window(state, terrain.windows_of_site.items[at])


@kernel
def _doubt_sites_of(terrain: Terrain, state: State, window: int) -> None:
    for at in range(terrain.sites_of_window.start[window], terrain.sites_of_window.start[window + 1]):
        site = terrain.sites_of_window.items[at]
        if state.placed[site] and not state.site_listed[site]:
            state.site_listed[site] = True
            push(state, state.doubtful_sites, DOUBTFUL_SITES, site)


@kernel
def _best_site(terrain: Terrain, state: State) -> int:
    """The free site that serves the most of the last few short windows for its cost, give or take; -1 if none does."""
    entry, short = state.counts[NEEDY_WINDOWS], 0
    while entry and short < _WINDOWS_AT_ONCE:
        entry -= 1
        window = state.needy_windows[entry]
        if state.legs_using_window[window] and state.placed_in_window[window] < terrain.in_view:
            short += 1
            for at in range(terrain.sites_of_window.start[window], terrain.sites_of_window.start[window + 1]):
                state.site_gain[terrain.sites_of_window.items[at]] += 1
        else:
            _unlist_window(state, entry)
    best, best_score = -1, 0.0
    for listed in range(entry, state.counts[NEEDY_WINDOWS]):
        window = state.needy_windows[listed]
        for at in range(terrain.sites_of_window.start[window], terrain.sites_of_window.start[window + 1]):
            site = terrain.sites_of_window.items[at]
            gain, state.site_gain[site] = state.site_gain[site], 0
            # The random number is drawn only for a site that could win.
            hopeful = gain * (1 + _NOISE) > best_score * (terrain.site_cost[site] + 1e-9)
            if hopeful and not state.placed[site] and not state.legs_blocking_site[site]:
                score = gain * (1 + _NOISE * uniform(state)) / (terrain.site_cost[site] + 1e-9)
                if score > best_score:
                    best, best_score = site, score
    while best < 0 and state.counts[NEEDY_WINDOWS] > entry:
        _unlist_window(state, entry)
    return best


@kernel
def _unlist_window(state: State, entry: int) -> None:
    state.window_listed[state.needy_windows[entry]] = False
    state.counts[NEEDY_WINDOWS] -= 1
    state.needy_windows[entry] = state.needy_windows[state.counts[NEEDY_WINDOWS]]


@kernel
def _drop_needless(terrain: Terrain, state: State) -> None:
    while state.counts[DOUBTFUL_SITES]:
        entry = below(state, state.counts[DOUBTFUL_SITES])
        site = state.doubtful_sites[entry]
        state.counts[DOUBTFUL_SITES] -= 1
        state.doubtful_sites[entry] = state.doubtful_sites[state.counts[DOUBTFUL_SITES]]
        state.site_listed[site] = False
        needed = False
        for at in range(terrain.windows_of_site.start[site], terrain.windows_of_site.start[site + 1]):
            window = terrain.windows_of_site.items[at]
            if state.legs_using_window[window] and state.placed_in_window[window] <= terrain.in_view:
                needed = True
                break
        if not needed:
            toggle(terrain, state, site)
