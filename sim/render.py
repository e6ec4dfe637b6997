"""What a level camera sees of the markers and posts, as a grey picture for the real detector."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from hal.calibration import Calibration
from hal.dictionaries import load_dictionary
from pilotage.geometry import Point, Pose
from pilotage.markers import POST_FACINGS_DEG, Marker, MarkerStyle

Image = NDArray[np.uint8]

_WALL, _FLOOR, _PAPER, _INK, _UNREADABLE = 165, 115, 225, 30, 135
_POST_SHADES = (200, 185, 200, 185)
_NOISE_LEVELS = 1.5
_BLUR_PX = 0.6

_NEAREST_M = 0.01
_MAX_SUPERSAMPLING = 4
_SAMPLE_BUDGET = 80_000
"""For one panel. Large panels get fewer samples a pixel, and their edges then err by under half a pixel."""
_TEXELS_PER_CELL = 8


class _Panel(NamedTuple):
    """An upright rectangle, seen from one side only."""

    x: float
    y: float
    facing_rad: float
    bottom_m: float
    texture: Image
    anchor: Point
    """The centre of the post that it belongs to, or else its own."""
    unreadable_texture: Image | None = None
    """What a marker looks like out of range."""


class Renderer:
    """Markers outside `min_range_m` to `range_m` of the lens show no pattern."""

    def __init__(
        self,
        style: MarkerStyle,
        markers: Sequence[Marker],
        posts: Sequence[Point],
        calibration: Calibration,
        range_m: float,
        min_range_m: float,
        rng: np.random.Generator,
    ) -> None:
        if calibration.width is None or calibration.height is None:
            calibration = calibration.for_size(640, 480)
        self._range_m, self._min_range_m = range_m, min_range_m
        self._rng = rng
        self._panel_width_m = style.post_width_m
        self._top_m = style.height_m + style.post_width_m / 2
        self._panels = [*_post_panels(style, posts), *_marker_panels(style, markers, posts)]
        self._pinhole, self._distortion_map = _pinhole_and_map(calibration)
        self._backdrop = np.full((self._pinhole.height or 0, self._pinhole.width or 0), _WALL, dtype=np.uint8)
        self._backdrop[math.ceil(self._pinhole.cy) :] = _FLOOR
        # Drawing fresh noise would cost more than all the rest, so each frame takes a random slice of this.
        noise = rng.normal(0, _NOISE_LEVELS, 2 * (calibration.width or 0) * (calibration.height or 0))
        self._noise = noise.round().astype(np.int8).view(np.uint8)

    def render(self, lens: Pose, lens_height_m: float) -> Image:
        canvas = self._backdrop.copy()
        for panel in self._far_to_near(lens):
            texture = panel.texture
            in_range = self._min_range_m <= math.hypot(panel.x - lens.x, panel.y - lens.y) <= self._range_m
            if panel.unreadable_texture is not None and not in_range:
                texture = panel.unreadable_texture
            self._draw(canvas, panel, texture, lens, lens_height_m)
        if self._distortion_map is not None:
            canvas = np.asarray(cv2.remap(canvas, *self._distortion_map, cv2.INTER_LINEAR), dtype=np.uint8)
        image = np.asarray(cv2.GaussianBlur(canvas, (3, 3), _BLUR_PX), dtype=np.uint8)
        start = self._rng.integers(image.size)
        # Negative noise is added modulo 256; no shade is near enough to black or white to wrap.
        image += self._noise[start : start + image.size].reshape(image.shape)
        return image

    def _far_to_near(self, lens: Pose) -> list[_Panel]:
        """Those that face the lens. A post's markers follow its body, even where they are misplaced into it."""
        ranked = []
        for panel in self._panels:
            ahead_m = (lens.x - panel.x) * math.cos(panel.facing_rad) + (lens.y - panel.y) * math.sin(panel.facing_rad)
            if ahead_m > _NEAREST_M:
                is_marker = panel.unreadable_texture is not None
                ranked.append(((-math.dist(panel.anchor, lens[:2]), is_marker, ahead_m), panel))
        return [panel for _, panel in sorted(ranked, key=lambda pair: pair[0])]

    def _draw(self, canvas: Image, panel: _Panel, texture: Image, lens: Pose, lens_height_m: float) -> None:
        # In the optical frame (x right, y down, z ahead): the panel's top left corner, and its two sides.
        cos, sin = math.cos(lens.heading_rad), math.sin(lens.heading_rad)
        east, north = panel.x - lens.x, panel.y - lens.y
        turn_rad = panel.facing_rad - lens.heading_rad
        across_x, across_z = -self._panel_width_m * math.cos(turn_rad), -self._panel_width_m * math.sin(turn_rad)
        x, z = east * sin - north * cos - across_x / 2, east * cos + north * sin - across_z / 2
        y, down_y = lens_height_m - self._top_m, self._top_m - panel.bottom_m
        box = self._pixel_box((x, z), (x + across_x, z + across_z), (y, y + down_y))
        if box is None:
            return
        left, top, right, bottom = box
        width, height = right - left, bottom - top
        scale = max(1, min(_MAX_SUPERSAMPLING, math.isqrt(_SAMPLE_BUDGET // (width * height))))
        rows, columns = texture.shape
        from_texels = np.array([[1 / columns, 0, 0.5 / columns], [0, 1 / rows, 0.5 / rows], [0, 0, 1]])
        to_optical = np.array([[across_x, 0, x], [0, down_y, y], [across_z, 0, z]])
        to_samples = np.array(
            [[scale, 0, (0.5 - left) * scale - 0.5], [0, scale, (0.5 - top) * scale - 0.5], [0, 0, 1]]
        )
        size = width * scale, height * scale
        samples = cv2.resize(canvas[top:bottom, left:right], size, interpolation=cv2.INTER_NEAREST)
        homography = to_samples @ self._pinhole.matrix @ to_optical @ from_texels
        cv2.warpPerspective(texture, homography, size, samples, cv2.INTER_NEAREST, cv2.BORDER_TRANSPARENT)
        canvas[top:bottom, left:right] = cv2.resize(samples, (width, height), interpolation=cv2.INTER_AREA)

    def _pixel_box(self, start: Point, end: Point, heights: Point) -> tuple[int, int, int, int] | None:
        """Round the part of a panel that is ahead of the lens and in the picture. Its ends are optical (x, z)."""
        (near_x, near_z), (far_x, far_z) = (start, end) if start[1] < end[1] else (end, start)
        if far_z <= _NEAREST_M:
            return None
        if near_z < _NEAREST_M:
            near_x, near_z = near_x + (far_x - near_x) * (_NEAREST_M - near_z) / (far_z - near_z), _NEAREST_M
        lens = self._pinhole
        columns = [lens.cx + lens.fx * near_x / near_z, lens.cx + lens.fx * far_x / far_z]
        rows = [lens.cy + lens.fy * y / z for y in heights for z in (near_z, far_z)]
        height, width = self._backdrop.shape
        left, right = max(0, math.floor(min(columns))), min(width, math.ceil(max(columns)) + 1)
        top, bottom = max(0, math.floor(min(rows))), min(height, math.ceil(max(rows)) + 1)
        return (left, top, right, bottom) if left < right and top < bottom else None


def _post_panels(style: MarkerStyle, posts: Sequence[Point]) -> list[_Panel]:
    reach_m = style.post_width_m / 2
    faces = [
        (math.radians(facing_deg), np.full((8, 8), shade, dtype=np.uint8))
        for facing_deg, shade in zip(POST_FACINGS_DEG, _POST_SHADES, strict=True)
    ]
    return [
        _Panel(x + reach_m * math.cos(facing_rad), y + reach_m * math.sin(facing_rad), facing_rad, 0.0, plain, (x, y))
        for x, y in posts
        for facing_rad, plain in faces
    ]


def _marker_panels(style: MarkerStyle, markers: Sequence[Marker], posts: Sequence[Point]) -> list[_Panel]:
    dictionary = load_dictionary(style.dictionary)
    side = (dictionary.markerSize + 2) * _TEXELS_PER_CELL
    margin = round(side * (style.post_width_m / style.size_m - 1) / 2)
    unreadable = np.pad(np.full((side, side), _UNREADABLE, dtype=np.uint8), margin, constant_values=_PAPER)
    bottom_m = style.height_m - style.post_width_m / 2
    panels = []
    for marker in markers:
        pattern = np.where(cv2.aruco.generateImageMarker(dictionary, marker.id, side), _PAPER, _INK).astype(np.uint8)
        texture = np.pad(pattern, margin, constant_values=_PAPER)
        facing_rad = math.radians(marker.facing_deg)
        reach_m = style.post_width_m / 2
        behind = marker.x - reach_m * math.cos(facing_rad), marker.y - reach_m * math.sin(facing_rad)
        anchor = next((post for post in posts if math.dist(post, behind) < reach_m), (marker.x, marker.y))
        panels.append(_Panel(marker.x, marker.y, facing_rad, bottom_m, texture, anchor, unreadable))
    return panels


def _pinhole_and_map(
    calibration: Calibration,
) -> tuple[Calibration, tuple[NDArray[np.float32], NDArray[np.float32]] | None]:
    """An ideal lens wide enough to draw on, and where in its picture each pixel of the real lens looks."""
    if not any(calibration.distortion):
        return calibration, None
    pixels = np.dstack(np.meshgrid(np.arange(calibration.width or 0), np.arange(calibration.height or 0)))
    ideal = calibration.normalise(pixels.astype(np.float64)) * (calibration.fx, calibration.fy)
    cx, cy = (1 - ideal.min(axis=(0, 1))).tolist()
    columns, rows = (ideal[..., 0] + cx).astype(np.float32), (ideal[..., 1] + cy).astype(np.float32)
    width, height = int(columns.max()) + 2, int(rows.max()) + 2
    return Calibration(fx=calibration.fx, fy=calibration.fy, cx=cx, cy=cy, width=width, height=height), (columns, rows)
