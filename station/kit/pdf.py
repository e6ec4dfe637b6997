"""Puts the kit's pages in order."""

from pilotage.errors import InputError
from pilotage.io.typed_reader import suggestion
from pilotage.plan import Plan
from station.kit import instructions as guide
from station.kit import marker_pages as sheets
from station.kit.canvas import PAPERS_MM, Pen
from station.kit.maps import Atlas
from station.kit.print_checks import kit_warnings


def marker_kit(plan: Plan, *, paper: str = "a4") -> bytes:
    """A PDF: instructions, placement map, table, every marker at exact size, and a calibration board.

    Raises InputError if the paper is unknown, or too small for the markers.
    """
    paper, style = paper.lower(), plan.mission.markers
    if paper not in PAPERS_MM:
        raise InputError(f"unknown paper '{paper}'; {suggestion(paper, list(PAPERS_MM))}")
    if plan.markers:
        sheets.check_fit(style, paper)
    pen, posts = Pen(paper, plan.mission.name), {post.site for post in plan.posts}
    atlas = Atlas(pen, plan, first_page=2)
    table = _after(atlas.pages, guide.table_page_count(pen, plan))
    post = _after(table, bool(posts))
    markers = _after(post, len(plan.markers))
    contents = {
        "Placement map": atlas.pages,
        "Table": table,
        "Building a post": post,
        "Markers": markers,
        "Calibration board": _after(markers, 1),
    }
    guide.first_page(pen, plan, contents, kit_warnings(plan))
    atlas.draw()
    guide.table_pages(pen, plan, atlas.page_of, markers.start)
    if posts:
        guide.post_page(pen, style)
    for mark in plan.landmarks:
        for marker in mark.markers:
            sheets.marker_page(pen, style, marker, mark, mark.site in posts, atlas.page_of[mark.site])
    sheets.chessboard_page(pen)
    return pen.finish()


def _after(pages: range, count: int) -> range:
    return range(pages.stop, pages.stop + count)
