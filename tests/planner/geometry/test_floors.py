import json
import math

import cv2
import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.instances import reference_tool
from pilotage import NoPlanError, load_plan, save_plan
from pilotage.io.typed_reader import to_builtins
from pilotage.occupancy_grid import FloorGrid, floor_of
from pilotage.plan import Waypoint
from planner import plan_faults, plan_mission
from planner.geometry.candidate_sites import proposed_sites
from tests.planner.missions import mission

NARROW_VIEW = {"range_m": 3, "min_range_m": 0.4, "fov_deg": 60}
ROOM_RULES = {"segment_m": 0.25, "max_blind_m": 1, "clearance_m": 0.45}


def two_rooms(door_m=0.9):
    """8 x 5 m, with a wall across the middle and a door in it, centred 4 m up."""
    free = np.ones((100, 160), bool)
    free[:, 79:81] = False
    half = round(door_m / 0.1)
    free[80 - half : 80 + half, 79:81] = True
    return FloorGrid.pack(np.pad(free, 1), 0.05, (-0.05, -0.05))


def across(targets=((6, 1),), door_m=0.9, **rules):
    return replace(mission([(2, 1)], targets, camera=NARROW_VIEW, **ROOM_RULES | rules), floor=two_rooms(door_m))


@pytest.fixture(scope="module")
def plan():
    return plan_mission(across([(6, 1), (6.5, 3.5), (1.5, 3.5)]))


def test_a_leg_goes_through_the_middle_of_the_door():
    plan = plan_mission(across(landmarks_in_view=0))
    points = np.array([(point.x, point.y) for point in plan.routes[0].waypoints])
    out = points[: len(points) // 2 + 1]
    assert np.interp(4, *out.T) == pytest.approx(4, abs=0.08)
    # The bound knows of the wall, but allows for routes that cut closer than ours.
    assert 2 * 4 < plan.lower_bound < 4 * math.hypot(1.95, 2.55 + 0.178) < plan.cost.total
    assert plan.status == "feasible"


def test_proposed_sites_face_away_from_their_walls_and_posts_stand_clear_of_them(plan):
    floor = floor_of(plan.mission.floor)
    walls = [site for site in plan.mission.sites if site.facing_deg is not None]
    assert len(walls) > 30
    for site in plan.mission.sites:
        if site.facing_deg is None:
            assert floor.nearest_wall((site.x, site.y), plan.mission.markers.post_radius_m) is None
        else:
            assert site.facing_deg % 90 == 0
            facing = np.array([math.cos(math.radians(site.facing_deg)), math.sin(math.radians(site.facing_deg))])
            for edge_m in (-0.08, 0, 0.08):
                assert floor.nearest_wall((site.x - edge_m * facing[1], site.y + edge_m * facing[0]), 0.05)
            assert floor.is_free(np.array([(site.x, site.y)]) + 0.3 * facing)


def test_a_plan_carries_its_floor_and_passes_the_independent_check(plan, shared, tmp_path):
    save_plan(plan, tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json") == plan
    cv2.imwrite(str(tmp_path / "map.pgm"), plan.mission.floor.cells()[::-1].astype(np.uint8) * 254)
    (tmp_path / "map.yaml").write_text(
        "{image: map.pgm, resolution: 0.05, origin: [-0.05, -0.05, 0], free_thresh: 0.2}"
    )
    (tmp_path / "mission.json").write_text(json.dumps(to_builtins(replace(plan.mission, map="map.yaml"))))
    assert reference_tool("check_plan").check(tmp_path / "mission.json", tmp_path / "plan.json")[0] == []


def test_validation_catches_a_short_cut_through_the_wall(plan):
    route = plan.routes[0]
    straight = [point for point in route.waypoints if point.target]
    route = replace(route, waypoints=(Waypoint(x=2, y=1), *straight, Waypoint(x=2, y=1)))
    assert "touches a wall" in "\n".join(plan_faults(replace(plan, routes=(route,))))


def test_a_site_behind_a_wall_does_not_count():
    open_floor = mission([(2, 1)], [(3, 1)], [(5, 1), (5, 2)])
    assert plan_mission(open_floor).cost.total == 4
    with pytest.raises(NoPlanError, match="t0: every way"):
        plan_mission(replace(open_floor, floor=two_rooms()))


@pytest.mark.parametrize(
    ("instance", "reason"),
    [(across(door_m=0.5), "t0: no way from a depot is wide enough"), (across([(3.8, 1)]), "t0: too near a wall")],
)
def test_a_target_that_cannot_be_driven_to_is_named(instance, reason):
    with pytest.raises(NoPlanError, match=reason):
        plan_mission(instance)


def test_with_no_map_posts_are_proposed_on_a_grid():
    plan = plan_mission(mission([(0, 0)], [(3, 0), (3, 2)], camera=NARROW_VIEW, **ROOM_RULES))
    assert plan.posts == plan.landmarks != ()


def test_no_post_is_proposed_where_a_robot_is_parked():
    depots = [(0.13 * n, 0.71 * n) for n in range(5)]
    sites = proposed_sites(mission(depots, [(3, 0)], camera=NARROW_VIEW, **ROOM_RULES))
    assert min(math.dist((site.x, site.y), depot) for site in sites for depot in depots) > 0.449
