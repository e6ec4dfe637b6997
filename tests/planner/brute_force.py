"""The cheapest plan of a tiny mission by trying everything, with geometry of its own."""

import cmath
import math
from itertools import combinations, pairwise, permutations, product


def place(item):
    return complex(item.x, item.y)


def sees(eye, direction, site, camera, full_view):
    offset = place(site) - eye
    if not camera.min_range_m <= abs(offset) <= camera.range_m:
        return False
    if not full_view and abs(math.degrees(cmath.phase(offset / direction))) > camera.fov_deg / 2:
        return False
    if site.facing_deg is None:
        return True
    return abs(cmath.phase(-offset / cmath.rect(1, math.radians(site.facing_deg)))) <= math.pi / 3


def leg_rule(mission, robot, start, end):
    """The sites that cover each window, and those that are too near."""
    rules, run = mission.localization, end - start
    too_near = {
        site
        for site in mission.sites
        if abs(place(site) - start - run * min(1, max(0, ((place(site) - start) / run).real))) < rules.clearance_m
    }
    count = math.ceil(abs(run) / rules.segment_m)
    seen = [
        {s for s in mission.sites if sees(start + run * step / count, run, s, robot.camera, rules.assume_full_view)}
        for step in range(count + 1)
    ]
    pieces = [near & far for near, far in pairwise(seen)]
    width = next((n for n in range(1, count) if n * abs(run) / count > rules.max_blind_m), count)
    return [set().union(*pieces[first : first + width]) for first in range(count - width + 1)], too_near


def tours(robot, targets):
    """Every way for one robot to visit these targets, as lists of places."""
    for order in permutations(targets):
        for goes_home in product([False, True], repeat=max(0, len(order) - 1)):
            if order and robot.max_trips is not None and 1 + sum(goes_home) > robot.max_trips:
                continue
            stops = [place(robot)]
            for target, home in zip(order, [*goes_home, True], strict=False):
                stops += [place(target), place(robot)] if home else [place(target)]
            yield stops


def cheapest_cost(mission):
    """Infinite if there is no plan."""
    choices = [set(c) for size in range(len(mission.sites) + 1) for c in combinations(mission.sites, size)]
    in_view, fleet = mission.localization.landmarks_in_view, mission.fleet
    valid_choices = {}
    for robot in fleet:
        for start, end in permutations([place(robot), *map(place, mission.targets)], 2):
            windows, too_near = leg_rule(mission, robot, start, end)
            valid_choices[robot, start, end] = {
                number
                for number, placed in enumerate(choices)
                if not placed & too_near and all(len(placed & window) >= in_view for window in windows)
            }
    best = math.inf
    allowed = [[r for r in fleet if target.robots is None or r.name in target.robots] for target in mission.targets]
    for owners in product(*allowed):
        shares = [[t for t, owner in zip(mission.targets, owners, strict=True) if owner == robot] for robot in fleet]
        for routes in product(*map(tours, fleet, shares)):
            legs = [(robot, *leg) for robot, stops in zip(fleet, routes, strict=True) for leg in pairwise(stops)]
            travel_m = sum(abs(end - start) for _, start, end in legs)
            if travel_m < best:
                for number in set.intersection(*(valid_choices[leg] for leg in legs)):
                    best = min(best, travel_m + sum(site.cost for site in choices[number]))
    return best
