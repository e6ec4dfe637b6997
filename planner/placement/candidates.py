"""The places where one marker could go, and what each would cost."""

from collections.abc import Iterable, Sequence

import numpy as np

from pilotage.geometry import Floats
from pilotage.markers import Marker
from pilotage.mission import Mission
from pilotage.plan import Landmark
from planner.arrays import Bools, Ints
from planner.assembly import faces_of
from planner.placement.kernels import SITE

_POST_PRICE = 100.0
"""In format 2 a post's cost counts this many times over, so that one is used only where no wall serves."""
_SHEET_PRICE = 1e-3
"""So that a marker that costs nothing is still left out where it is not needed."""


class Candidates:
    """In format 2 each face of a post is a candidate of its own; in format 1 the whole post is one.

    A layout is an array of their numbers.
    """

    def __init__(self, mission: Mission, required: Sequence[Landmark], *, with_posts: bool = True) -> None:
        """A required marker with an id keeps it."""
        self.mission = mission
        up = {landmark.site: landmark.markers for landmark in required}
        rows, sites, is_required = [], [], []
        self._markers: list[list[Marker]] = []
        for number, site in enumerate(mission.sites):
            is_post, placed = site.facing_deg is None, up.get(site.name, ())
            if is_post and (mission.markers.posts == "never" or not with_posts) and not placed:
                continue
            faces, post = (
                faces_of(site, mission.markers, placed),
                (site.x, site.y, mission.markers.post_width_m / 2 * is_post),
            )
            if is_post and mission.format == 1:
                options = [((site.x, site.y, 0.0, 0.0), faces)]
            else:
                angles = np.radians([face.facing_deg for face in faces])
                options = [
                    ((f.x, f.y, np.cos(angle), np.sin(angle)), [f]) for f, angle in zip(faces, angles, strict=True)
                ]
            for position, (place, markers) in enumerate(options):
                rows.append((*place, *post))
                sites.append(number)
                is_required.append(position < len(placed))
                self._markers.append(markers)
        self.table = np.array(rows, SITE)
        self.site: Ints = np.array(sites, np.int64)
        self.site_xy: Floats = np.column_stack([self.table["post_x"], self.table["post_y"]])
        self.is_post: Bools = self.table["post_half_m"] > 0
        self.required: Ints = np.flatnonzero(is_required)
        self.is_on_required_site: Bools = np.isin(self.site, self.site[self.required])
        is_face = self.is_post & (mission.format > 1)
        costs = np.array([site.cost for site in mission.sites], float)[self.site]
        self._site_price = costs * ~self.is_on_required_site * np.where(is_face, _POST_PRICE, 1)
        self._own_price = np.where(is_face, 1.0, _SHEET_PRICE)

    def __len__(self) -> int:
        return len(self.table)

    def price(self, layout: Ints) -> float:
        firsts = np.unique(self.site[layout], return_index=True)[1]
        return float(self._site_price[layout[firsts]].sum() + self._own_price[layout].sum())

    def prices_beside(self, layout: Ints, candidates: Ints) -> Floats:
        """What each costs, given the rest of the layout. A post is paid for once."""
        others = (self.site[candidates, None] == self.site[layout]) & (candidates[:, None] != layout)
        return np.asarray(self._own_price[candidates] + self._site_price[candidates] * ~others.any(1))

    def markers(self, layout: Iterable[int]) -> dict[int, list[Marker]]:
        """By the number of their site."""
        by_site: dict[int, list[Marker]] = {}
        for candidate in sorted(layout):
            by_site.setdefault(int(self.site[candidate]), []).extend(self._markers[candidate])
        return by_site
