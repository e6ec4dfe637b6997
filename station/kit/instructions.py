"""The pages that a person reads: what to do, where each marker goes, and how to build a post."""

import math
from collections.abc import Mapping, Sequence

from pilotage.markers import POST_FACINGS_DEG, MarkerStyle
from pilotage.plan import Landmark, Plan
from planner.advice import counted
from station.kit.canvas import BLUE, GREY, SIDE_MM, WHITE, Canvas
from station.kit.labels import compass, facing, metres, millimetres, mounting
from station.kit.marker_pages import ruler
from station.kit.print_checks import reading_distance

_ROW_MM, _ABOVE_ROWS_MM, _BELOW_ROWS_MM = 5.4, 46, 16
_MOST_WARNINGS = 3
_COLUMNS = [
    ("id", 13, 1),
    ("site", 16, 0),
    ("on", 51, 0),
    ("x (m)", 95, 1),
    ("y (m)", 113, 1),
    ("height", 126, 1),
    ("facing", 129, 0),
    ("map", 168, 1),
    ("sheet", 180, 1),
]
"""Each with its distance from the left margin, and its alignment."""


def first_page(
    canvas: Canvas, plan: Plan, contents: Mapping[str, range], warnings: Sequence[str], standing: Sequence[Landmark]
) -> None:
    """`plan` has only the markers to print. The `standing` landmarks are up already."""
    style, posts = plan.mission.markers, plan.posts
    with canvas.page("Marker kit" + ": new markers only" * bool(standing)):
        canvas.text(SIDE_MM, canvas.height - 28, plan.mission.name, 4.5, room=canvas.width - 2 * SIDE_MM)
        summary = f"Markers: {len(plan.markers)}. On walls: {len(plan.landmarks) - len(posts)}. "
        if posts:
            summary += f"On {counted(len(posts), 'post')}: {sum(len(post.markers) for post in posts)}. "
        summary += f"They are {style.dictionary}, {millimetres(style.size_m)} square. {reading_distance(plan)}"
        nothing = f"This plan needs no {'new ' * bool(standing)}markers."
        y = canvas.paragraph(canvas.height - 37, summary if plan.markers else nothing)
        if standing:
            y = canvas.paragraph(y, "Leave every marker that is up where it is. The map shows those in grey.")
        for warning in warnings[:_MOST_WARNINGS]:
            y = canvas.paragraph(y, f"Warning: {warning}.", 2.8, bold=True)
        y = canvas.steps(y - 2, _instructions(style, has_board=not standing) if plan.markers else []) - 2
        for name, pages in contents.items():
            if pages:
                span = f"pages {pages[0]} to {pages[-1]}" if pages[1:] else f"page {pages[0]}"
                canvas.text(SIDE_MM, y, name, 3.4, bold=True)
                canvas.text(SIDE_MM + 45, y, span, 3.4)
                y -= 5.5
        _depots(canvas, plan, y - 4)
        ruler(canvas, 26)


def _depots(canvas: Canvas, plan: Plan, y: float) -> None:
    robots, room = plan.mission.robots, max(0, int((y - 40) / 5))
    for robot in robots[:room]:
        canvas.text(SIDE_MM, y, f"Depot of {robot.name}", 3.2, room=43)
        canvas.text(
            SIDE_MM + 45, y, f"x {metres(robot.x)} m, y {metres(robot.y)} m, heading {robot.heading_deg:g}°", 3.2
        )
        y -= 5
    if robots[room:]:
        canvas.text(SIDE_MM, y, f"Depots not listed here: {len(robots) - room}. The mission has their places.", 3.2)


def _instructions(style: MarkerStyle, *, has_board: bool) -> list[str]:
    return [
        "Print on one side of matt paper at 100 % (actual size), never 'fit to page'. Try this page first, and "
        "measure the ruler at its foot.",
        "Find the mission's origin and axes in the room. East means along x and north along y, whatever a compass "
        "says. Mark each robot's depot on the floor too.",
        f"Fix each marker flat, arrow up, with its centre {millimetres(style.height_m)} above the floor at the "
        "table's x and y. It faces the way that its printed side looks. Keep tape off the black square and its "
        "white margin: glare hides a marker.",
        "Aim for 1 cm. Where a marker cannot go as planned, put it near, measure where it is, and have the plan "
        "checked again. 'pilotage markers PLAN --template places.csv' writes a table to fill in, and 'pilotage markers "
        "PLAN --measured places.csv --new-plan measured.json' takes it back.",
        ("Calibrate each camera with the board on the last page. Then face" if has_board else "Face")
        + " a robot towards a marker and run 'pilotage doctor --config agent.yaml --plan PLAN'.",
    ]


def _rows_on_page(canvas: Canvas) -> int:
    return int((canvas.height - _ABOVE_ROWS_MM - _BELOW_ROWS_MM) / _ROW_MM) + 1


def table_page_count(canvas: Canvas, plan: Plan) -> int:
    return math.ceil(len(plan.markers) / _rows_on_page(canvas))


def table_pages(canvas: Canvas, plan: Plan, map_pages: Mapping[str, int], first_sheet: int) -> None:
    posts, height = {post.site for post in plan.posts}, metres(plan.mission.markers.height_m)
    rows: list[list[str]] = []
    for mark in plan.landmarks:
        on_post, place = mark.site in posts, [metres(mark.x), metres(mark.y), height]
        for marker in mark.markers:
            name = [str(marker.id), mark.site, mounting(marker.facing_deg, on_post)]
            pages = [str(map_pages[mark.site]), str(first_sheet + len(rows))]
            rows.append([*name, *place, facing(marker.facing_deg), *pages])
    for first in range(0, len(rows), _rows_on_page(canvas)):
        with canvas.page("Where each marker goes"):
            note = "x and y are the centre of a wall marker, or the centre of the whole post. Height is that of the "
            note += "marker's centre, in metres. Facing is anticlockwise from x. Map and sheet are page numbers."
            canvas.paragraph(canvas.height - 27, note, 2.9)
            y = canvas.height - _ABOVE_ROWS_MM + _ROW_MM
            for title, x, align in _COLUMNS:
                canvas.text(SIDE_MM + x, y, title, 2.8, bold=True, align=align)
            for number, row in enumerate(rows[first : first + _rows_on_page(canvas)]):
                y -= _ROW_MM
                if number % 2 == 0:
                    canvas.boxes([(SIDE_MM - 1, y - 1.7, 182, _ROW_MM)], "#eeeeee")
                canvas.frame((SIDE_MM, y - 0.5, 3, 3), 0.15)
                for cell, (title, x, align) in zip(row, _COLUMNS, strict=True):
                    _cell(canvas, SIDE_MM + x, y, title, cell, align)


def _cell(canvas: Canvas, x: float, y: float, title: str, cell: str, align: int) -> None:
    size = min(2.8, 25 / len(cell)) if title in ("x (m)", "y (m)") else 2.8  # Survey coordinates are long.
    canvas.text(x, y, cell, size, bold=title == "id", align=align, room=33 if title == "site" else None)


def post_page(canvas: Canvas, style: MarkerStyle) -> None:
    width, tall_m = millimetres(style.post_width_m), style.height_m + style.post_width_m / 2
    with canvas.page("How to build a post"):
        y = canvas.steps(
            canvas.height - 32,
            [
                f"Cut four panels of stiff card or foam board, and tape them into a square tube {width} wide outside "
                f"and {millimetres(tall_m)} tall. Keep to that width: the robots take each marker to be "
                f"{millimetres(style.post_width_m / 2)} from the post's centre.",
                f"Trim the post's sheets to {width} wide, with the marker in the middle, and cut along the faint "
                "line above it. Glue each to its face, arrow up, with that line at the post's top edge.",
                "Each sheet names its face. Seen from above, they go anticlockwise: east, north, west, south. A face "
                "with no sheet is never read, and stays blank. If the post stands already, add the sheet without "
                "moving it.",
                "Stand the post with its centre on the table's x and y and its sides along the axes, so that the "
                "east face looks along x. Put a weight inside, and tape round its foot to show if it has been moved.",
            ],
        )
        _post_from_above(canvas, 62, y - 60, width)
        _post_from_the_side(canvas, 140, y - 100, style, tall_m)


def _post_from_above(canvas: Canvas, x: float, y: float, width: str) -> None:
    canvas.text(x, y + 46, "From above", 3.6, bold=True, align=0.5)
    canvas.frame((x - 18, y - 18, 36, 36), 0.9)
    canvas.lines([[(x - 2, y), (x + 2, y)], [(x, y - 2), (x, y + 2)]])
    canvas.text(x, y - 6, "the table's x, y", 2.8, align=0.5)
    canvas.text(x, y + 12, f"← {width} →", 3, align=0.5, colour=BLUE)
    for facing_deg, axis in zip(POST_FACINGS_DEG, ("+x", "+y", "-x", "-y"), strict=True):
        dx, dy = math.cos(math.radians(facing_deg)), math.sin(math.radians(facing_deg))
        corners = [(25, 0), (20, 2.5), (20, -2.5)]
        canvas.shapes([[(x + out * dx - side * dy, y + out * dy + side * dx) for out, side in corners]])
        canvas.text(x + 35 * dx, y + 29 * dy - 1, f"{compass(facing_deg)}, {axis}", 3, align=0.5)


def _post_from_the_side(canvas: Canvas, x: float, floor: float, style: MarkerStyle, tall_m: float) -> None:
    scale = 78 / max(tall_m, 1.5 * style.post_width_m)
    width, side, centre = scale * style.post_width_m, scale * style.size_m, floor + scale * style.height_m
    canvas.text(x, floor + 86, "From the side", 3.6, bold=True, align=0.5)
    canvas.frame((x - width / 2, floor, width, scale * tall_m), 0.5)
    canvas.boxes([(x - side / 2, centre - side / 2, side, side)], GREY)
    canvas.text(x, centre - 1, "marker", 3, align=0.5, colour=WHITE)
    canvas.lines([[(x - 32, floor), (x + 50, floor)]], 0.5)
    for y, label in [(centre, style.height_m), (floor + scale * tall_m, tall_m)]:
        canvas.lines([[(x + side / 2, y), (x + width / 2 + 5, y)]], 0.2, BLUE)
        canvas.text(x + width / 2 + 6, y - 1, f"{millimetres(label)} up", 3, colour=BLUE)
