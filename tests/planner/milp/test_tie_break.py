from itertools import permutations

from planner import plan_mission
from tests.planner.missions import mission


def test_of_equally_cheap_sites_it_takes_those_beside_the_route_whatever_their_order():
    """Those in line with the route say nothing of how far along it the robot is."""
    for sites in permutations([(-4, 0), (8, 0), (1, 1), (3, -1)]):
        plan = plan_mission(mission([(0, 0)], [(4, 0)], sites, {"range_m": 20, "fov_deg": 360}))
        assert (plan.status, {(at.x, at.y) for at in plan.landmarks}) == ("optimal", {(1, 1), (3, -1)})
