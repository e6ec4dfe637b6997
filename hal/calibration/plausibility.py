"""Tells a calibration that cannot be right, such as a fit that diverged, from one that is merely unusual."""

import numpy as np

from hal.calibration.model import Calibration

_NARROWEST_VIEW_DEG, _WIDEST_PINHOLE_VIEW_DEG = 10.0, 170.0
_GREATEST_PIXEL_ASPECT = 2.1
"""Some video modes squeeze the picture, or leave out every other row."""
_GREATEST_TANGENTIAL = 0.2
_CORE = 0.7
"""Of the way from the centre to the nearest edge. Sound fits often fail further out, where the board never was."""
_GREATEST_PINCUSHION = 1.4


def why_impossible(lens: Calibration) -> str | None:
    width, height = lens.width or 2 * lens.cx + 1, lens.height or 2 * lens.cy + 1
    centre = f"the centre ({lens.cx:.4g}, {lens.cy:.4g})"
    if not 8 < min(lens.cx, lens.cy) <= max(lens.cx, lens.cy) < 1e5:
        return f"{centre} is not the middle of any picture, in pixels"
    if not (0.3 < lens.cx / width < 0.7 and 0.3 < lens.cy / height < 0.7):
        return f"{centre} is far from the middle of a {width}x{height} picture, so the matrix is for another size"
    view_deg = np.degrees(2 * np.arctan(width / 2 / lens.fx))
    if not _NARROWEST_VIEW_DEG <= view_deg <= _WIDEST_PINHOLE_VIEW_DEG:
        return f"a focal length of {lens.fx:.4g} px makes the view {view_deg:.0f} degrees wide"
    if not 1 / _GREATEST_PIXEL_ASPECT < lens.fx / lens.fy < _GREATEST_PIXEL_ASPECT:
        return f"the focal lengths across and down, {lens.fx:.4g} and {lens.fy:.4g} px, are too unlike"
    if not lens.fisheye and any(abs(each) > _GREATEST_TANGENTIAL for each in lens.distortion[2:4]):
        return "the tangential distortion (p1 and p2, the third and fourth coefficients) is beyond any lens's"
    steps = np.linspace(0.1, 1, 10)[:, None, None] * [(1, 0), (-1, 0), (0, 1), (0, -1)]
    offsets = steps * _CORE * min(width, height) / 2
    with np.errstate(all="ignore"):
        angles_rad = np.arccos(lens.rays(offsets + np.array([lens.cx, lens.cy]))[..., 2])
    if not (np.diff(angles_rad, axis=0) > 0).all():
        return "the distortion folds the picture over on itself"
    undistorted = angles_rad if lens.fisheye else np.tan(angles_rad)
    if (np.linalg.norm(offsets / (lens.fx, lens.fy), axis=-1) > _GREATEST_PINCUSHION * undistorted).any():
        return "the distortion stretches the picture more than any lens does"
    return None
