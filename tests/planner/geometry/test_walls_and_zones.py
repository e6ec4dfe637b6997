import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from pilotage import load_plan, save_plan
from pilotage.floor_drawing import Zone
from pilotage.geometry import Pose
from pilotage.mission import Mission, RobotSpec, Site, Target, with_floor
from pilotage.plan import Route, Waypoint
from pilotage.platform import KOBUKI
from planner import plan_faults, plan_mission
from planner.accuracy.room import Obstacles
from planner.geometry.candidate_sites import proposed_sites
from planner.geometry.free_space import FreeSpace, Margins
from planner.placement.posts import post_proposals
from planner.replan import replan
from sim.world.walls import Walls
from station.reports.plots import plan_picture


def box(kind, west, south, east, north):
    return Zone(kind=kind, points=((west, south), (east, south), (east, north), (west, north)))


ROOM = Mission(
    robots=(RobotSpec(name="a", x=1, y=1),),
    targets=(Target(name="t", x=5, y=1),),
    walls=(((0, 0), (6, 0), (6, 4), (0, 4), (0, 0)),),
    zones=(box("no_go", 2.5, 0, 3.5, 2), box("no_markers", -0.1, 2, 6.1, 4.1)),
)
PLAIN = replace(ROOM, localization=replace(ROOM.localization, landmarks_in_view=0))


def gap_to_zone_m(route):
    points = np.vstack([np.linspace(*run) for run in pairwise((at.x, at.y) for at in route.waypoints)])
    return np.hypot(*(points - np.clip(points, (2.5, 0), (3.5, 2))).T).min()


@pytest.fixture(scope="module")
def plan():
    return plan_mission(PLAIN)


def test_a_route_goes_round_a_no_go_zone_and_one_through_it_is_invalid(plan, tmp_path):
    (route,) = plan.routes
    assert gap_to_zone_m(route) > KOBUKI.radius_m + 0.1
    straight = replace(route, waypoints=(Waypoint(x=1, y=1), Waypoint(x=5, y=1, target="t"), Waypoint(x=1, y=1)))
    assert "no_go zone" in plan_faults(replace(plan, routes=(straight,)))[0]
    save_plan(plan, tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json") == plan
    assert b"no-go zone" in plan_picture(plan, "svg")


def test_a_replanned_route_goes_round_the_zone(plan):
    dead = RobotSpec(name="b", x=5, y=3.3)
    home = Route(robot="a", waypoints=(Waypoint(x=1, y=1),))
    fleet = replace(plan.mission, robots=(*plan.mission.robots, dead))
    result = replan(
        replace(plan, mission=fleet, routes=(home, Route(robot="b", waypoints=(Waypoint(x=dead.x, y=dead.y),)))),
        positions={"a": Pose(1, 1, 0)},
        remaining={"a": home},
        open_targets=["t"],
        obstacles=[(dead.x, dead.y, KOBUKI.radius_m)],
        time_limit_s=math.inf,
    )
    assert result.routes["a"].targets == ("t",)
    assert gap_to_zone_m(result.routes["a"]) > KOBUKI.radius_m + 0.05


def test_pull_overs_the_rule_of_room_and_the_simulator_know_of_it(plan):
    space = FreeSpace(plan, KOBUKI, [], Margins.for_pulling_over(plan.mission))
    assert (space.can_drive((1, 1), (2, 1)), space.can_drive((1, 1), (3, 1))) == (True, False)
    gaps = Obstacles(plan).gaps(np.array([(2, 1.0)]), np.array([(2, 1.1)]), 0.2, 0.5)
    assert gaps.room_m.min() == pytest.approx(0.3, abs=0.03)
    walls = Walls(plan.mission.floor)
    assert walls.nearest("a", (2.4, 1), 0.2)
    assert walls.can_see((1, 1), np.array([(6.0, 1), (7, 1)])).tolist() == [True, False]


@pytest.mark.parametrize("number", [1, 2])
def test_sites_are_on_the_walls_lines_and_out_of_the_zones(plan, number):
    sites = proposed_sites(with_floor(replace(ROOM, format=number), Path()))
    sites += post_proposals(plan.mission, plan.routes)
    inside = [site for site in sites if 0 < site.x < 6 and 0 < site.y < 4]
    assert max(site.y for site in inside) < 2 - 0.08
    on_walls = {(s.facing_deg % 360, s.y if s.facing_deg == 90 else s.x) for s in inside if s.facing_deg is not None}
    assert on_walls == {(0, 0.002), (90, 0.002), (180, 5.998)}
    assert not [site for site in inside if site.facing_deg is None and 2.4 < site.x < 3.6]


def test_a_slanting_wall_carries_markers_along_its_own_normal():
    sites = proposed_sites(with_floor(replace(PLAIN, format=2, walls=(((0, 2), (4, 5)),), zones=()), Path()))
    assert {site.facing_deg for site in sites} == {126.9, -53.1}
    assert all(math.isclose(site.y, 2 + 0.75 * site.x, abs_tol=0.004) for site in sites)


def test_with_zones_alone_the_listed_sites_still_stand_for_walls(caplog):
    sites = Site(name="south", x=1, y=0, facing_deg=90), Site(name="glass", x=1, y=4, facing_deg=-90)
    zones = box("no_go", 2.5, 0.4, 3.5, 3), box("no_markers", 0, 3.9, 2, 4.1)
    plan = plan_mission(replace(PLAIN, walls=(), zones=zones, sites=sites))
    assert min(point.y for point in plan.routes[0].waypoints) > 0
    assert plan.mission.sites == sites[:1]
    assert "left out: glass" in caplog.text
