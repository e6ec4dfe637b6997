"""What to know before printing."""

import math
from collections import Counter

from pilotage.geometry import MAX_SLANT_RAD
from pilotage.mission import WIDEST_PINHOLE_DEG, focal_length_px
from pilotage.plan import Plan
from station.kit.patterns import cells_across

_PICTURE_WIDTH_PX = 640
"""The agent's default, for a format 1 mission that does not give its camera's resolution."""
_LEAST_PX_IN_CELL = 3
"""A rule of thumb for reliable decoding, with a margin for blur and slant."""
"""Roughly where rectilinear lenses give way to fisheyes."""


def kit_warnings(plan: Plan) -> list[str]:
    """Reasons why the plan's markers may not work as printed; empty if there are none."""
    if not plan.markers:
        return []
    style, warnings = plan.mission.markers, _range_warnings(plan)
    if style.height_m < style.post_width_m / 2:
        warnings.append(
            f"a marker with its centre {style.height_m:g} m up has no room for its white margin above the floor; "
            f"set markers.height_m to at least {style.post_width_m / 2:g}"
        )
    if repeated := sum(count > 1 for count in Counter(marker.id for marker in plan.markers).values()):
        warnings.append(
            f"{style.dictionary} is too small for {len(plan.markers)} markers, so {repeated} of its ids are used "
            "more than once; a larger markers.dictionary avoids that"
        )
    return warnings


def reading_distance(plan: Plan) -> str:
    """Of the poorest camera that drives. Empty unless the plan counted its pixels."""
    moving = {route.robot for route in plan.routes if route.length_m}
    cameras = [robot.camera for robot in plan.mission.fleet if robot.name in moving and robot.camera.width_px]
    if not cameras:
        return ""
    camera = min(cameras, key=lambda camera: camera.range_m)
    slanted_m = min(camera.range_m, camera.face_on_range_m * math.cos(MAX_SLANT_RAD))
    return (
        f"The plan counts on a {camera.fov_deg:g} degree camera, {camera.width_px} pixels wide, reading them from "
        f"{camera.range_m:.1f} m face on and {slanted_m:.1f} m at a slant of {math.degrees(MAX_SLANT_RAD):.0f} "
        "degrees. Keep that much floor in front of each one clear."
    )


def _range_warnings(plan: Plan) -> list[str]:
    """Where `width_px` is known, the planner has already counted on no more than the pixels allow."""
    style, margin_m = plan.mission.markers, plan.mission.localization.range_margin_m
    moving = {route.robot for route in plan.routes if route.length_m}
    cameras: dict[tuple[float, float], list[str]] = {}
    for robot in plan.mission.fleet:
        if robot.name in moving and not robot.camera.width_px:
            cameras.setdefault((robot.camera.range_m - margin_m, robot.camera.fov_deg), []).append(robot.name)
    warnings = []
    for (range_m, fov_deg), names in cameras.items():
        focal_px = focal_length_px(_PICTURE_WIDTH_PX, fov_deg, fisheye=fov_deg > WIDEST_PINHOLE_DEG)
        reach_m = focal_px * style.size_m / (_LEAST_PX_IN_CELL * cells_across(style.dictionary))
        if reach_m < range_m:
            who = names[0] + (f" and {len(names) - 1} more" if names[1:] else "")
            warnings.append(
                f"the markers are too small for {who}: the plan counts on {range_m:g} m, but a {fov_deg:g} degree "
                f"camera {_PICTURE_WIDTH_PX} pixels wide reads a {style.size_m:g} m marker to about {reach_m:.1f} m. "
                f"Plan again with markers.size_m of {math.ceil(100 * style.size_m * range_m / reach_m) / 100:g} or "
                f"range_m of {math.floor(100 * (reach_m + margin_m)) / 100:g}, or use a picture at least "
                f"{math.ceil(_PICTURE_WIDTH_PX * range_m / reach_m)} pixels wide"
            )
    return warnings
