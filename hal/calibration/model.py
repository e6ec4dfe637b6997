"""A lens model: from pixels to directions."""

import math
from typing import Any, Self

import cv2
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from pilotage.errors import InputError
from pilotage.geometry import Floats

DEFAULT_FOV_DEG = 60.0

_COEFFICIENT_COUNTS = (0, 4, 5, 8, 12, 14)
_MAX_CENTRE_OFFSET = 0.15
"""As a share of the picture's side. A principal point further out belongs to another picture size."""

# The default five iterations fall short in the corners of a wide lens. OpenCV 5 merged the two functions.
_undistort: Any = getattr(cv2, "undistortPointsIter", cv2.undistortPoints)
_CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 100, 1e-3)


class Calibration(Struct, frozen=True, kw_only=True):
    """OpenCV's pinhole model, in pixels, with pixel centres at whole numbers."""

    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    """k1, k2, p1, p2, k3 and so on."""
    width: int | None = None
    height: int | None = None
    """Some files do not say what size of picture they are for."""

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy, *self.distortion))):
            raise ValueError("the calibration holds a number that is not finite; calibrate the camera again")
        if self.fx <= 0 or self.fy <= 0:
            raise ValueError("the focal length is not above zero, so this camera was never calibrated")
        if len(self.distortion) not in _COEFFICIENT_COUNTS:
            raise ValueError(f"expected 4, 5, 8, 12 or 14 distortion coefficients, not {len(self.distortion)}")
        if (self.width, self.height) != (None, None) and min(self.width or 0, self.height or 0) <= 0:
            raise ValueError("the image width and height must both be given, and above zero")

    @classmethod
    def from_fov(cls, width: int, height: int, fov_deg: float) -> Self:
        """An ideal lens with this horizontal field of view."""
        if not 0 < fov_deg < 180:
            raise InputError(f"a camera's field of view must be between 0 and 180 degrees, not {fov_deg:g}")
        focal_px = width / 2 / math.tan(math.radians(fov_deg) / 2)
        return cls(fx=focal_px, fy=focal_px, cx=(width - 1) / 2, cy=(height - 1) / 2, width=width, height=height)

    @property
    def matrix(self) -> Floats:
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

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

    def normalise(self, pixels: Floats) -> Floats:
        """Where the rays of pixels (..., 2) cross a plane one unit ahead of the lens: x right, y down."""
        if not any(self.distortion):
            return (pixels - (self.cx, self.cy)) / (self.fx, self.fy)
        points = _undistort(
            pixels.reshape(-1, 1, 2), self.matrix, np.array(self.distortion), R=None, P=None, criteria=_CONVERGED
        )
        return np.asarray(points, dtype=np.float64).reshape(pixels.shape)
