"""Calibration files: ROS camera_info, a dumped ROS 1 or ROS 2 topic, and OpenCV's YAML, XML and JSON."""

import yaml

from hal.calibration.model import Calibration
from hal.calibration.ros_opencv_files import Fields, read_fields
from pilotage.errors import InputError
from pilotage.io.files import StrPath, write_atomically

_MATRIX_KEYS = ("camera_matrix", "cameramatrix", "k", "mtx")
_DISTORTION_KEYS = ("distortion_coefficients", "dist_coeffs", "dist_coeff", "distcoeffs", "d", "dist")
_PINHOLE_MODELS = ("", "plumb_bob", "rational_polynomial", "pinhole", "radtan")


def load_calibration(path: StrPath) -> Calibration:
    """Raises InputError for a file that would give wrong bearings."""
    try:
        return _calibration(read_fields(path))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def save_calibration(calibration: Calibration, path: StrPath) -> None:
    """Write ROS camera_info YAML."""
    distortion = [float(value) for value in calibration.distortion] or [0.0] * 5
    matrix = calibration.matrix.tolist()
    size = {"image_width": calibration.width, "image_height": calibration.height} if calibration.width else {}
    document = {
        **size,
        "camera_name": "camera",
        "camera_matrix": _ros_matrix(matrix),
        "distortion_model": "plumb_bob" if len(distortion) <= 5 else "rational_polynomial",
        "distortion_coefficients": _ros_matrix([distortion]),
        "rectification_matrix": _ros_matrix([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]),
        "projection_matrix": _ros_matrix([[*row, 0.0] for row in matrix]),
    }
    write_atomically(path, yaml.safe_dump(document, sort_keys=False, default_flow_style=None))


def _ros_matrix(rows: list[list[float]]) -> dict[str, object]:
    return {"rows": len(rows), "cols": len(rows[0]), "data": [value for row in rows for value in row]}


def _calibration(fields: Fields) -> Calibration:
    _refuse_fisheye(fields)
    matrix_key = fields.find(*_MATRIX_KEYS) or _MATRIX_KEYS[0]
    matrix = fields.numbers(matrix_key)
    if len(matrix) != 9:
        raise ValueError(f"{matrix_key}: expected 9 numbers, not {len(matrix)}")
    fx, _, cx, below_fx, fy, cy, *last_row = matrix
    width_key, height_key = fields.find("image_width", "width"), fields.find("image_height", "height")
    calibration = Calibration(
        fx=fx,
        fy=fy,
        cx=cx,
        cy=cy,
        # Required, since a key that we do not know would otherwise pass for a perfect lens.
        distortion=tuple(fields.numbers(fields.find(*_DISTORTION_KEYS) or _DISTORTION_KEYS[0])),
        width=fields.whole_number(width_key) if width_key else None,
        height=fields.whole_number(height_key) if height_key else None,
    )
    if [below_fx, *last_row] != [0, 0, 0, 1]:
        raise ValueError(f"{matrix_key}: expected the order fx 0 cx, 0 fy cy, 0 0 1; is it transposed?")
    width, height = calibration.width, calibration.height
    if width and height and not (0.3 < cx / width < 0.7 and 0.3 < cy / height < 0.7):
        raise ValueError(
            f"the centre ({cx:.0f}, {cy:.0f}) is far from the middle of a {width}x{height} picture, "
            "so the matrix is for another size; calibrate the camera again"
        )
    return calibration


def _refuse_fisheye(fields: Fields) -> None:
    """Its four coefficients would otherwise be taken for a pinhole's."""
    models = [fields.text(key).lower() for key in ("distortion_model", "camera_model") if fields.find(key)]
    if fields.find("fisheye_model") and fields.whole_number("fisheye_model"):
        models.append("fisheye")
    for model in models:
        if model not in _PINHOLE_MODELS:
            raise ValueError(f"the lens model '{model}' is not supported; use plumb_bob or rational_polynomial")
