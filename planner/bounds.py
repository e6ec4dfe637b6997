"""Lower bounds that need no solver."""

import numpy as np

from planner.problem import Problem


def quick_bound(problem: Problem) -> float:
    """On the objective. Each target pays half of its two shortest legs."""
    first = problem.robot_count
    # One neighbour may be at both ends of a visit if it is a depot; and each target is nearest to itself.
    choices_m = np.hstack([problem.distance_m[first:], problem.distance_m[first:, :first]])
    travel_m = float(np.partition(choices_m, 2, axis=1)[:, :3].sum() / 2)
    return makespan_bound_s(problem, travel_m) if problem.minimises_time else travel_m


def makespan_bound_s(problem: Problem, travel_m: float) -> float:
    """From a bound on the metres driven: the work shared perfectly, or the farthest target if that takes longer."""
    first, pace = problem.robot_count, problem.pace_s_per_m
    shared_s = (travel_m + problem.dwell_s.sum() / pace.max()) / (1 / pace).sum()
    there_and_back_s = 2 * problem.distance_m[:first] * pace[:, None] + problem.dwell_s
    return float(max(shared_s, np.where(problem.may_serve, there_and_back_s, np.inf)[:, first:].min(0).max()))
