"""Sites for a mission that lists none: along the walls of its map, and on a grid in the open."""

import math

import numpy as np
from msgspec.structs import replace
from scipy import ndimage

from pilotage.geometry import Floats
from pilotage.mission import Camera, Mission, Site
from planner.arrays import Ints
from planner.geometry.distance_field import DistanceField
from planner.geometry.visibility import visibility_matrix
from planner.geometry.wall_sites import wall_sites
from planner.problem import planning_camera, widest_platform

POST_COST = 2.0
"""Against 1 for a wall: a post has to be made, and is in people's way."""
_LAST_RESORT_COST = 50.0
"""Of a post for the cover rule in format 2, so that it is used only where no wall serves."""
_WALL_SPACING_M = 0.3
_MOST_WALL_SITES = 20_000
"""The search keeps a table of every site by every step of the routes."""
_CHOICES_PER_LANDMARK = 3
"""Spare sites let one landmark serve several legs, but each is another variable."""
_PLACING_ERROR_M = 0.2
"""How far from its depot a robot may be put down."""
_MOST_GRID_POSTS = 20_000
"""The grid is thinned beyond this, to stay well under a mission's limit on sites."""
_WALL_REACH_M = 1.5
"""Walls farther than this from anywhere that a robot can drive are ignored."""


def proposed_sites(mission: Mission) -> list[Site]:
    """Without the cover rule, format 2 gets only walls: posts are proposed later, beside the routes, if need be."""
    rules = mission.localization
    if mission.format > 1 and not rules.landmarks_in_view:
        return _sites_on_walls(mission, _WALL_SPACING_M)
    mission = replace(mission, localization=replace(rules, landmarks_in_view=rules.landmarks_in_view or 2))
    cameras = [planning_camera(mission, robot) for robot in mission.fleet]
    spacing_m = min(
        _grid_spacing_m(mission, camera, mission.clearance_m(robot.platform))
        for robot, camera in zip(mission.fleet, cameras, strict=True)
    )
    stops = np.array([(r.x, r.y) for r in mission.robots] + [(t.x, t.y) for t in mission.targets], np.float64)
    walls = np.zeros((0, 3))
    if mission.floor is None:
        margin_m = max(camera.range_m for camera in cameras) * 2 / 3
        posts = _grid(stops.min(0) - margin_m, stops.max(0) + margin_m, spacing_m)
    else:
        field = DistanceField(mission, widest_platform(mission))
        walls, posts = _on_floor(mission, field, stops, spacing_m)
    # A robot that stays home drives no leg, so no other rule keeps a post off it.
    for robot in mission.fleet:
        touching_m = robot.platform.radius_m + mission.markers.post_radius_m
        room_m = max(mission.clearance_m(robot.platform), touching_m + _PLACING_ERROR_M)
        posts = posts[np.hypot(posts[:, 0] - robot.x, posts[:, 1] - robot.y) >= room_m]
    sites = [
        Site(name=f"wall{number}", x=round(x, 3), y=round(y, 3), facing_deg=float(round(math.degrees(facing_rad))))
        for number, (x, y, facing_rad) in enumerate(walls.tolist(), 1)
    ]
    cost, proposed = POST_COST, None
    if mission.format > 1:
        sites, cost, proposed = _sites_on_walls(mission, spacing_m * 2 / 3), _LAST_RESORT_COST, True
    return sites + [
        Site(name=f"post{number}", x=round(x, 3), y=round(y, 3), cost=cost, proposed=proposed)
        for number, (x, y) in enumerate(posts.tolist() if mission.markers.posts != "never" else (), 1)
    ]


def _sites_on_walls(mission: Mission, spacing_m: float) -> list[Site]:
    if mission.floor is None:
        return []
    sheet_m = mission.markers.post_width_m
    rows = wall_sites(mission.floor, sheet_m, max(spacing_m, 1.25 * sheet_m))
    rows = rows[:: len(rows) // _MOST_WALL_SITES + 1]
    return [
        Site(name=f"wall{number}", x=round(x, 3), y=round(y, 3), facing_deg=round(facing_deg, 1) + 0.0, proposed=True)
        for number, (x, y, facing_deg) in enumerate(rows.tolist(), 1)
    ]


def _grid_spacing_m(mission: Mission, camera: Camera, clearance_m: float) -> float:
    """Close enough that the patch of floor which can serve one window holds a choice of sites."""
    rules = mission.localization
    step_m = camera.range_m / 20
    reach = np.array([camera.range_m, camera.range_m])
    places = _grid(-reach, reach, step_m)
    places = places[np.abs(places[:, 1]) >= clearance_m]
    eyes = np.array([[0, 0], [min(rules.segment_m, camera.range_m), 0]])
    seen = visibility_matrix(camera, eyes, np.array([[1.0, 0.0]] * 2), places, np.full(len(places), np.nan))
    useful = places[seen.all(0)]
    swept_m = min(rules.max_blind_m, camera.range_m) / 2
    area_m2 = len(useful) * step_m**2 + swept_m * len(np.unique(useful[:, 1])) * step_m
    spacing_m = math.sqrt(area_m2 / (_CHOICES_PER_LANDMARK * rules.landmarks_in_view))
    return max(min(spacing_m, camera.range_m / 3), camera.range_m / 12, 2 * mission.markers.post_width_m)


def _grid(low: Floats, high: Floats, spacing_m: float) -> Floats:
    spacing_m = max(spacing_m, math.sqrt(np.prod(high - low) / _MOST_GRID_POSTS), max(high - low) / _MOST_GRID_POSTS)
    x, y = np.meshgrid(*(np.arange(a + spacing_m / 2, b, spacing_m) for a, b in zip(low, high, strict=True)))
    return np.column_stack([x.ravel(), y.ravel()])


def _on_floor(mission: Mission, field: DistanceField, stops: Floats, spacing_m: float) -> tuple[Floats, Floats]:
    """Wall sites as rows of x, y and facing; and posts.

    A marker flat on a wall cannot be read by a robot that drives along it, so there are posts by the walls too.
    """
    regions, _ = ndimage.label(field.metres >= field.least_m - field.step_m, np.ones((3, 3)))
    drivable = np.isin(regions, regions[field.cells_of(stops)]) & (regions > 0)
    nearby = ndimage.binary_dilation(drivable, iterations=round(_WALL_REACH_M / field.step_m), mask=field.free)
    smooth = ndimage.gaussian_filter(np.where(nearby, field.metres, -field.step_m), 1.5)
    north, east = np.gradient(smooth)
    facing_rad = np.arctan2(north, east)

    def along_walls(distance_m: float) -> tuple[Floats, Floats]:
        band = nearby & (field.metres >= distance_m) & (field.metres < distance_m + field.step_m)
        places, facings = field.centres(*np.nonzero(band)), facing_rad[band]
        if not distance_m:  # A marker needs wall behind both of its edges, which a corner or a speck does not give.
            edge = mission.markers.post_width_m / 2 * np.column_stack([-np.sin(facings), np.cos(facings)])
            edges_m = np.array([field.at(places + edge), field.at(places - edge)])
            is_flat = (edges_m.max(0) < field.step_m) & (edges_m.max(0) > 0)
            places, facings = places[is_flat], facings[is_flat]
        chosen = _spread_out(places, facings, spacing_m * 2 / 3)
        return places[chosen], facings[chosen]

    walls, facings = along_walls(0)
    walls -= 0.45 * field.step_m * np.column_stack([np.cos(facings), np.sin(facings)])
    post_room_m = mission.markers.post_radius_m + field.step_m / 2
    in_the_open = _grid(field.corner, field.corner + np.array(nearby.shape)[::-1] * field.step_m, spacing_m)
    has_room = nearby[field.cells_of(in_the_open)] & (field.at(in_the_open) >= post_room_m + 0.3)
    posts = np.vstack([along_walls(post_room_m)[0], in_the_open[has_room]])
    return np.column_stack([walls, facings]), posts


def _spread_out(places: Floats, facing_rad: Floats, apart_m: float) -> Ints:
    """Some of the places, no two of which are near each other and face the same way."""
    taken: dict[tuple[int, int], list[tuple[float, float, float]]] = {}
    chosen = []
    for number, (x, y, facing) in enumerate(np.column_stack([places, facing_rad]).tolist()):
        column, row = int(x // apart_m), int(y // apart_m)
        around = (other for dx in (0, -1, 1) for dy in (0, -1, 1) for other in taken.get((column + dx, row + dy), ()))
        if not any(
            math.hypot(x - a, y - b) < apart_m * (1 if math.cos(facing - c) > 0.5 else 0.6) for a, b, c in around
        ):
            taken.setdefault((column, row), []).append((x, y, facing))
            chosen.append(number)
    return np.array(chosen, np.int64)
