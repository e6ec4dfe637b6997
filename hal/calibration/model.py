"""A lens model: from pixels to directions."""

import functools
import math
from typing import Any, Self

import cv2
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from pilotage.errors import InputError
from pilotage.geometry import Floats
from pilotage.mission import focal_length_px

DEFAULT_FOV_DEG = 60.0

_COEFFICIENT_COUNTS = (0, 4, 5, 8, 12, 14)
_MAX_CENTRE_OFFSET = 0.15
"""As a share of the picture's side. A principal point further out belongs to another picture size."""

# The default five iterations fall short in the corners of a wide lens. OpenCV 5 merged the two functions.
_undistort: Any = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
_CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-3)
_GREATEST_MISS_PX = 2.0
_WIDEST_FISHEYE_DEG = 270.0


class Calibration(Struct, frozen=True, kw_only=True):
    """OpenCV's pinhole or fisheye model, in pixels, with pixel centres at whole numbers."""

    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    """k1, k2, p1, p2, k3 and so on; of a fisheye, k1 to k4."""
    fisheye: bool = False
    """The equidistant, or Kannala-Brandt, model: a ray's distance from the centre goes with its angle."""
    skew: float = 0.0
    """As a share of fx. Only the fisheye model has it."""
    width: int | None = None
    height: int | None = None
    """Some files do not say what size of picture they are for."""

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy, self.skew, *self.distortion))):
            raise ValueError("the calibration holds a number that is not finite; calibrate the camera again")
        if self.fx <= 0 or self.fy <= 0:
            raise ValueError("the focal length is not above zero, so this camera was never calibrated")
        if self.fisheye and len(self.distortion) not in (0, 4):
            raise ValueError(f"the fisheye model has 4 distortion coefficients, not {len(self.distortion)}")
        if len(self.distortion) not in _COEFFICIENT_COUNTS:
            raise ValueError(f"expected 4, 5, 8, 12 or 14 distortion coefficients, not {len(self.distortion)}")
        if (self.width, self.height) != (None, None) and min(self.width or 0, self.height or 0) <= 0:
            raise ValueError("the image width and height must both be given, and above zero")

    @classmethod
    def from_fov(cls, width: int, height: int, fov_deg: float, *, fisheye: bool = False) -> Self:
        """An ideal lens with this horizontal field of view."""
        if not 0 < fov_deg < (limit := _WIDEST_FISHEYE_DEG if fisheye else 180):
            raise InputError(f"a camera's field of view must be between 0 and {limit:g} degrees, not {fov_deg:g}")
        focal_px = focal_length_px(width, fov_deg, fisheye=fisheye)
        cx, cy = (width - 1) / 2, (height - 1) / 2
        return cls(fx=focal_px, fy=focal_px, cx=cx, cy=cy, fisheye=fisheye, width=width, height=height)

    @property
    def matrix(self) -> Floats:
        return np.array([[self.fx, self.skew * self.fx, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    def for_size(self, width: int, height: int) -> Self:
        """The same lens for a scaled picture. Raises InputError if the picture cannot be a scaled one."""
        if self.width is None or self.height is None:
            if max(abs(self.cx / width - 0.5), abs(self.cy / height - 0.5)) > _MAX_CENTRE_OFFSET:
                raise InputError(
                    f"the calibration gives no image size, and its centre ({self.cx:.0f}, {self.cy:.0f}) does not suit "
                    f"a {width}x{height} picture; add image_width and image_height to it"
                )
            return replace(self, width=width, height=height)
        if (width, height) == (self.width, self.height):
            return self
        across, down = width / self.width, height / self.height
        if abs(self.height * across - height) > 1:
            raise InputError(
                f"the calibration is for {self.width}x{self.height} pictures and this one is {width}x{height}, "
                "which is another shape; calibrate at the size that you use"
            )
        # It is the picture's corner, at -0.5, that stays in place.
        cx, cy = (self.cx + 0.5) * across - 0.5, (self.cy + 0.5) * down - 0.5
        return replace(self, fx=self.fx * across, fy=self.fy * down, cx=cx, cy=cy, width=width, height=height)

    def rays(self, pixels: Floats) -> Floats:
        """The directions of pixels (..., 2), as unit vectors: x right, y down, z ahead.

        NaN where the model sends no ray, as in the corners of a picture that the chessboard never reached.
        """
        if self.fisheye:
            x, y = np.moveaxis((pixels - (self.cx, self.cy)) / (self.fx, self.fy), -1, 0)
            x = x - self.skew * y
            radii = np.maximum(np.hypot(x, y), 1e-12)
            angles_rad = np.interp(radii, *_fisheye_curve(self.distortion), right=math.nan)
            scale = np.sin(angles_rad) / radii
            return np.stack([x * scale, y * scale, np.cos(angles_rad)], axis=-1)
        rays = np.concatenate([self.normalise(pixels), np.ones((*pixels.shape[:-1], 1))], axis=-1)
        if any(self.distortion):
            still = np.zeros(3)
            back = cv2.projectPoints(rays.reshape(-1, 3), still, still, self.matrix, np.array(self.distortion))[0]
            rays[np.abs(back.reshape(pixels.shape) - pixels).max(axis=-1) > _GREATEST_MISS_PX] = math.nan
        return np.asarray(rays / np.linalg.norm(rays, axis=-1, keepdims=True))

    def fisheye_pixels(self, rays: Floats) -> Floats:
        """Where a fisheye shows rays (..., 3) of any length."""
        x, y, z = np.moveaxis(rays, -1, 0)
        aside = np.maximum(np.hypot(x, y), 1e-12)
        radii, angles_rad = _fisheye_curve(self.distortion)
        scale = np.interp(np.arctan2(aside, z), angles_rad, radii) / aside
        return np.stack([self.cx + self.fx * scale * (x + self.skew * y), self.cy + self.fy * scale * y], axis=-1)

    def normalise(self, pixels: Floats) -> Floats:
        """Where the rays of pixels (..., 2) cross a plane one unit ahead of the lens: x right, y down."""
        if self.fisheye:
            rays = self.rays(pixels)
            return rays[..., :2] / np.maximum(rays[..., 2:], 1e-9)
        if not any(self.distortion):
            return (pixels - (self.cx, self.cy)) / (self.fx, self.fy)
        points = _undistort(
            pixels.reshape(-1, 1, 2), self.matrix, np.array(self.distortion), R=None, P=None, criteria=_CONVERGED
        )
        return np.asarray(points, dtype=np.float64).reshape(pixels.shape)

    def fov_deg(self, width: int) -> float:
        """From the left edge to the right, or as far towards them as the model holds."""
        columns = np.append(np.linspace(-0.5, width - 0.5, 257), self.cx)
        right, _, ahead = self.rays(np.column_stack([columns, np.full_like(columns, self.cy)])).T
        bearings_deg = np.degrees(np.arctan2(right, ahead))
        return float(np.nanmax(bearings_deg) - np.nanmin(bearings_deg))

    def horizon_row(self, pitch_rad: float) -> float:
        """In the middle of the picture, and leaving distortion aside."""
        return self.cy - self.fy * (pitch_rad if self.fisheye else math.tan(pitch_rad))


@functools.lru_cache(maxsize=8)
def _fisheye_curve(distortion: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Distances from the centre, in focal lengths, and their angles from the axis, for as long as both grow.

    OpenCV's own inverse stops at 90 degrees, and many such lenses see further.
    """
    angles_rad = np.linspace(0, math.radians(_WIDEST_FISHEYE_DEG / 2), 2048)
    radii = angles_rad * np.polyval([*reversed(distortion), 1.0], angles_rad**2)
    count = 1 + int(np.logical_and.accumulate(np.diff(radii) > 0).sum())
    return radii[:count], angles_rad[:count]
