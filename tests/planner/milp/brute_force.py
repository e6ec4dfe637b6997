"""The cheapest plan of a tiny mission by trying everything, with geometry of its own."""

import cmath
import math
from itertools import combinations, pairwise, permutations, product

import networkx as nx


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


def length_m(stops):
    return sum(abs(end - start) for start, end in pairwise(stops))


def tours(robot, targets):
    """Every way for one robot to visit these targets, as lists of places."""
    for order in permutations(targets):
        for goes_home in product([False, True], repeat=max(0, len(order) - 1)):
            if order and robot.max_trips is not None and 1 + sum(goes_home) > robot.max_trips:
                continue
            stops = [place(robot)]
            for target, home in zip(order, [*goes_home, True], strict=False):
                stops += [place(target), place(robot)] if home else [place(target)]
            homes = [n for n, stop in enumerate(stops) if stop == place(robot)]
            if all(length_m(stops[a : b + 1]) <= (robot.max_trip_m or math.inf) for a, b in pairwise(homes)):
                yield stops


def placements(mission):
    """Every choice of sites, and for each robot and leg the numbers of the choices that allow it."""
    choices = [set(c) for size in range(len(mission.sites) + 1) for c in combinations(mission.sites, size)]
    in_view, allowing = mission.localization.landmarks_in_view, {}
    for robot in mission.fleet:
        for start, end in permutations([place(robot), *map(place, mission.targets)], 2):
            windows, too_near = leg_rule(mission, robot, start, end)
            allowing[robot, start, end] = {
                number
                for number, placed in enumerate(choices)
                if not placed & too_near and all(len(placed & window) >= in_view for window in windows)
            }
    return [sum(site.cost for site in placed) for placed in choices], allowing


def may_serve(robot, target):
    return target.robots is None or robot.name in target.robots


def sharings(mission):
    """Every way to deal the targets out, as a list of them for each robot."""
    fleet = mission.fleet
    for owners in product(*([robot for robot in fleet if may_serve(robot, target)] for target in mission.targets)):
        yield [[t for t, owner in zip(mission.targets, owners, strict=True) if owner == robot] for robot in fleet]


def outcomes(mission):
    """The makespan and least total cost of every valid set of routes with no revisits."""
    fleet, (site_costs, allowing) = mission.fleet, placements(mission)
    for shares in sharings(mission):
        for routes in product(*map(tours, fleet, shares)):
            legs = [(robot, *leg) for robot, stops in zip(fleet, routes, strict=True) for leg in pairwise(stops)]
            if numbers := set.intersection(*(allowing[leg] for leg in legs)):
                makespan_s = max(
                    length_m(stops) / robot.speed_mps + sum(target.dwell_s for target in share)
                    for robot, stops, share in zip(fleet, routes, shares, strict=True)
                )
                yield makespan_s, sum(map(length_m, routes)) + min(site_costs[number] for number in numbers)


def cheapest_cost(mission):
    """Infinite if there is no plan."""
    return min((cost for _, cost in outcomes(mission)), default=math.inf)


def cheapest_cost_with_revisits(mission):
    """With no limit on trips, a robot goes from each target that it serves to the next by the shortest way."""
    fleet, (site_costs, allowing) = mission.fleet, placements(mission)
    best = math.inf
    for number, site_cost in enumerate(site_costs):
        shortest = {}
        for robot in fleet:
            stops = [place(robot), *(place(target) for target in mission.targets if may_serve(robot, target))]
            legs = [(a, b, abs(b - a)) for a, b in permutations(stops, 2) if number in allowing[robot, a, b]]
            graph = nx.empty_graph(stops, nx.DiGraph)
            graph.add_weighted_edges_from(legs)
            shortest[robot] = nx.floyd_warshall(graph)
        for shares in sharings(mission):
            travel_m = sum(
                min(
                    sum(shortest[robot][a][b] for a, b in pairwise(map(place, [robot, *order, robot])))
                    for order in permutations(share)
                )
                for robot, share in zip(fleet, shares, strict=True)
                if share
            )
            best = min(best, travel_m + site_cost)
    return best
