"""PyVRP on a plain one-robot tour, with its default settings."""

import math
from itertools import pairwise

import numpy as np
import pyvrp
from pyvrp.stop import MaxRuntime

from pilotage import Mission

_UNITS_PER_M = 100
"""PyVRP's distances are whole numbers."""


def tour_length(mission: Mission, limit_s: float) -> float:
    points = np.array([(stop.x, stop.y) for stop in (*mission.robots, *mission.targets)])
    distances = np.round(np.linalg.norm(points[:, None] - points, axis=2) * _UNITS_PER_M).astype(int)
    data = pyvrp.ProblemData(
        locations=[pyvrp.Location(x, y) for x, y in points],
        clients=[pyvrp.Client(location=number) for number in range(1, len(points))],
        depots=[pyvrp.Depot(location=0)],
        vehicle_types=[pyvrp.VehicleType(1)],
        distance_matrices=[distances],
        duration_matrices=[np.zeros_like(distances)],
    )
    (route,) = pyvrp.solve(data, MaxRuntime(limit_s), display=False).best.routes()
    stops = [0, *(1 + activity.idx for activity in route if activity.is_client()), 0]
    assert len(set(stops)) == len(points)
    return sum(math.dist(points[a], points[b]) for a, b in pairwise(stops))
