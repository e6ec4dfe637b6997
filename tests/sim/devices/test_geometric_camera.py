import math

import msgspec
import numpy as np
import pytest

from sim.devices.geometric_camera import GeometricCamera
from sim.world.diff_drive import MOUNT
from sim.world.ground_truth import World
from sim.world.imperfections import Imperfections
from tests.sim.plans import PERFECT, make_plan


def camera_at_origin(imperfections=PERFECT, seed=0, **scene):
    plan = make_plan({"a": [(-MOUNT.x_m, -MOUNT.y_m)]}, **{"range_m": 3, "min_range_m": 0.4, "fov_deg": 60} | scene)
    # The planner's assumptions must not reach the simulated camera.
    assumed = msgspec.structs.replace(plan.mission.localization, assume_full_view=True, range_margin_m=1)
    plan = msgspec.structs.replace(plan, mission=msgspec.structs.replace(plan.mission, localization=assumed))
    world = World(plan, imperfections, seed)
    return GeometricCamera(world, world.bodies["a"])


@pytest.mark.parametrize(
    ("distance_m", "bearing_deg", "slant_deg", "seen"),
    [
        (2.9, 0, 0, True),
        (3.1, 0, 0, False),
        (0.45, 0, 0, True),
        (0.35, 0, 0, False),
        (2, 29, 0, True),
        (2, -29, 0, True),
        (2, -31, 0, False),
        (2, 10, 59, True),
        (2, 10, -61, False),
        (2, 0, 180, False),
    ],
)
def test_limits_of_sight(distance_m, bearing_deg, slant_deg, seen):
    bearing = math.radians(bearing_deg)
    wall = (distance_m * math.cos(bearing), distance_m * math.sin(bearing), bearing_deg + 180 + slant_deg)
    sightings = camera_at_origin(walls=[wall]).look(0).sightings
    assert [sighting.bearing_rad for sighting in sightings] == pytest.approx([bearing] if seen else [])


def test_a_post_hides_what_is_behind_it_and_shows_its_face_where_that_is():
    view = camera_at_origin(walls=[(2.5, 0.5, 180), (2.5, -0.5, 180)], posts=[(1, 0.2)]).look(0)
    bearings = {sighting.marker_id: sighting.bearing_rad for sighting in view.sightings}
    assert bearings == pytest.approx({4: math.atan2(-0.5, 2.5), 10: math.atan2(0.2, 0.9)})


def test_a_misplaced_marker_is_not_hidden_by_its_own_post():
    misplaced = msgspec.structs.replace(PERFECT, marker_position_sigma_m=0.01)
    assert all(camera_at_origin(misplaced, seed, posts=[(1, 0)]).look(0).sightings for seed in range(10))


def test_noise_misses_and_wrong_ids_come_at_their_documented_rates():
    exact = Imperfections(start_position_sigma_m=0, start_heading_sigma_rad=0)
    camera = camera_at_origin(exact, walls=[(1.6, 0.4, 180), (1.9, -0.4, 180)])
    sightings = [sighting for _ in range(10_000) for sighting in camera.look(0).sightings]
    near = [sighting for sighting in sightings if sighting.bearing_rad > 0]
    assert len(near) == 10_000
    assert len(sightings) - len(near) == pytest.approx(6000, abs=200)
    assert math.degrees(np.std([sighting.bearing_rad for sighting in near])) == pytest.approx(0.5, rel=0.05)
    assert sum(sighting.marker_id == 4 for sighting in near) == pytest.approx(50, abs=25)
