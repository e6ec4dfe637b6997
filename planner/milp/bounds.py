"""Lower bounds that need no solver."""

import numpy as np

from planner.problem import TRIP_SLACK_M, Problem


def quick_bound(problem: Problem) -> float:
    """On the objective."""
    travel_m = least_travel_m(problem)
    return makespan_bound_s(problem, travel_m) if problem.minimises_time else travel_m


def least_travel_m(problem: Problem) -> float:
    """Each target pays half of its two shortest legs."""
    first = problem.robot_count
    # One neighbour may be at both ends of a visit if it is a depot; and each target is nearest to itself.
    choices_m = np.hstack([problem.distance_m[first:], problem.distance_m[first:, :first]])
    return float(np.partition(choices_m, 2, axis=1)[:, :3].sum() / 2)


def most_travel_m(problem: Problem) -> float:
    """All the trips that the fleet may make, each at its longest."""
    limits = zip(problem.max_trips, problem.max_trip_m.tolist(), strict=True)
    return float(sum(trips * (limit_m + TRIP_SLACK_M) for trips, limit_m in limits if trips))


def is_beyond_the_fleet(problem: Problem) -> bool:
    """Never said of a map, where distances are only guesses."""
    return not problem.floor and most_travel_m(problem) < np.inf and least_travel_m(problem) > most_travel_m(problem)


def makespan_bound_s(problem: Problem, travel_m: float) -> float:
    """From a bound on the metres driven: the work shared perfectly, or the farthest target if that takes longer."""
    first, pace = problem.robot_count, problem.pace_s_per_m
    shared_s = (travel_m + problem.dwell_s.sum() / pace.max()) / (1 / pace).sum()
    there_and_back_s = 2 * problem.distance_m[:first] * pace[:, None] + problem.dwell_s
    return float(max(shared_s, np.where(problem.may_serve, there_and_back_s, np.inf)[:, first:].min(0).max()))
