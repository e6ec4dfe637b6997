"""What to know before printing."""

import math
from collections import Counter

from pilotage.plan import Plan
from station.kit.patterns import cells_across

_PICTURE_WIDTH_PX = 640
"""A mission does not give the camera's resolution, so the agent's default is assumed."""
_LEAST_PX_IN_CELL = 3
"""A rule of thumb for reliable decoding, with a margin for blur and slant."""
_WIDEST_PINHOLE_DEG = 120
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


def _range_warnings(plan: Plan) -> list[str]:
    style, margin_m = plan.mission.markers, plan.mission.localization.range_margin_m
    moving = {route.robot for route in plan.routes if route.length_m}
    cameras: dict[tuple[float, float], list[str]] = {}
    for robot in plan.mission.fleet:
        if robot.name in moving:
            cameras.setdefault((robot.camera.range_m - margin_m, robot.camera.fov_deg), []).append(robot.name)
    warnings = []
    for (range_m, fov_deg), names in cameras.items():
        reach_m = _focal_px(fov_deg) * style.size_m / (_LEAST_PX_IN_CELL * cells_across(style.dictionary))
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


def _focal_px(fov_deg: float) -> float:
    """At the picture's centre. A very wide lens is a fisheye, which spreads its pixels evenly."""
    half_rad = math.radians(fov_deg / 2)
    return _PICTURE_WIDTH_PX / 2 / (math.tan(half_rad) if fov_deg <= _WIDEST_PINHOLE_DEG else half_rad)
