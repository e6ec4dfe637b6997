"""Calibration files: those of ROS, Kalibr and OpenCV, and NumPy's .npz."""

import logging
import re
from contextlib import suppress

import yaml

from hal.calibration.model import Calibration
from hal.calibration.numpy_files import read_npz
from hal.calibration.plausibility import why_impossible
from hal.calibration.ros_opencv_files import Fields, read_fields
from pilotage.errors import InputError
from pilotage.io.files import StrPath, write_atomically

_MATRIX_KEYS = (
    *("camera_matrix", "cameramatrix", "k", "mtx", "cam_matrix", "cammatrix", "camera_mtx"),
    *("intrinsic_matrix", "intrinsics"),
)
_DISTORTION_KEYS = (
    *("distortion_coefficients", "dist_coeffs", "dist_coeff", "distcoeffs", "d", "dist", "distortion_coeffs"),
    *("distortion", "dist_coefs", "dist_coef", "distcoeff", "distcoef", "distortioncoefficients"),
)
_SIZE_KEYS = ("resolution", "dim", "image_size", "imagesize", "img_size", "frame_size")
_MODEL_KEYS = ("distortion_model", "camera_model")
_LOOSE_MODEL_KEYS = ("model", "model_type", "lens_model", "camera_type", "distortion_type")
"""These may as well hold the name of a product."""

_PINHOLE_MODELS = ("plumb_bob", "rational_polynomial", "radtan", "radial_tangential", "brown_conrady", "none")
_FISHEYE_MODELS = ("equidistant", "fisheye", "equi", "kannala_brandt", "kannala_brandt4", "kb4", "opencv_fisheye")
_OTHER_MODELS = re.compile(r"omni.*|ds|double_sphere|e?ucm|fov|mei|scaramuzza|ocam.*|f_?theta|.*_fisheye.*|inverse_.*")

_log = logging.getLogger(__name__)


def load_calibration(path: StrPath) -> Calibration:
    """Raises InputError for a file that would give wrong bearings."""
    try:
        arrays = read_npz(path)
        fields = arrays or read_fields(path)
        if not fields.find(*_MATRIX_KEYS) and (cameras := fields.sections(r"cam\d+")):
            name, fields = next(iter(cameras.items()))
            if len(cameras) > 1:
                words = "%s holds %d cameras, and the first (%s) is used; for another, delete those before it"
                _log.warning(words, path, len(cameras), name)
        lens = _calibration(fields, is_npz=arrays is not None)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if reason := why_impossible(lens):
        raise InputError(f"{path}: this calibration cannot be right: {reason}; calibrate again")
    return lens


def save_calibration(calibration: Calibration, path: StrPath) -> None:
    """Write ROS camera_info YAML."""
    distortion = [float(value) for value in calibration.distortion] or [0.0] * (4 if calibration.fisheye else 5)
    pinhole_model = "plumb_bob" if len(distortion) <= 5 else "rational_polynomial"
    matrix = calibration.matrix.tolist()
    size = {"image_width": calibration.width, "image_height": calibration.height} if calibration.width else {}
    document = {
        **size,
        "camera_name": "camera",
        "camera_matrix": _ros_matrix(matrix),
        "distortion_model": "equidistant" if calibration.fisheye else pinhole_model,
        "distortion_coefficients": _ros_matrix([distortion]),
        "rectification_matrix": _ros_matrix([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]),
        "projection_matrix": _ros_matrix([[*row, 0.0] for row in matrix]),
    }
    write_atomically(path, yaml.safe_dump(document, sort_keys=False, default_flow_style=None))


def _ros_matrix(rows: list[list[float]]) -> dict[str, object]:
    return {"rows": len(rows), "cols": len(rows[0]), "data": [value for row in rows for value in row]}


def _calibration(fields: Fields, *, is_npz: bool) -> Calibration:
    fisheye = _says_fisheye(fields)
    matrix_key = fields.find(*_MATRIX_KEYS) or _MATRIX_KEYS[0]
    matrix = fields.numbers(matrix_key)
    if matrix_key == "intrinsics" and len(matrix) != 9:
        if len(matrix) != 4:
            raise ValueError(f"intrinsics: expected the 4 numbers fx, fy, cx, cy, not {len(matrix)}")
        matrix = [matrix[0], 0, matrix[2], 0, matrix[1], matrix[3], 0, 0, 1]
    if len(matrix) != 9:
        raise ValueError(f"{matrix_key}: expected 9 numbers, not {len(matrix)}")
    fx, skew_px, cx, below_fx, fy, cy, *last_row = matrix
    # Required, since a key that we do not know would otherwise pass for a perfect lens.
    distortion = fields.numbers(fields.find(*_DISTORTION_KEYS) or _DISTORTION_KEYS[0])
    if fisheye and not any(distortion[4:]):  # Some drivers pad every model to five or more.
        distortion = distortion[:4]
    width, height = _size(fields, cx, cy)
    lens = Calibration(
        fx=fx,
        fy=fy,
        cx=cx,
        cy=cy,
        distortion=tuple(distortion),
        fisheye=bool(fisheye),
        skew=skew_px / fx if fisheye and fx else 0.0,
        width=width,
        height=height,
    )
    if [below_fx, *last_row] != [0, 0, 0, 1]:
        raise ValueError(f"{matrix_key}: expected the order fx 0 cx, 0 fy cy, 0 0 1; is it transposed?")
    # Four zeros are how people write "no distortion"; no fit gives them.
    if fisheye is None and len(distortion) == 4 and any(distortion):
        answer = 'save it again with distortion_model="{}"' if is_npz else 'add the field "distortion_model": "{}"'
        raise ValueError(
            "which lens model is this? Four distortion coefficients may be a fisheye's or a pinhole's, and their "
            f"bearings differ by degrees. If they came from cv2.fisheye or another fisheye calibration, "
            f'{answer.format("equidistant")}; if they are k1, k2, p1, p2, give "plumb_bob" instead'
        )
    return lens


def _size(fields: Fields, cx: float, cy: float) -> tuple[int | None, int | None]:
    keys = fields.find("image_width", "width"), fields.find("image_height", "height")
    if not any(keys) and (key := fields.find(*_SIZE_KEYS)):
        with suppress(ValueError):  # Such as "VGA". The centre is then held against the real picture.
            first, second, *_ = fields.numbers(key)
            if first.is_integer() and second.is_integer():
                # An array's shape has the height first.
                is_turned = abs(second - 2 * cx) + abs(first - 2 * cy) < abs(first - 2 * cx) + abs(second - 2 * cy)
                return (int(second), int(first)) if is_turned else (int(first), int(second))
    width, height = (fields.whole_number(key) if key else None for key in keys)
    return width, height


def _says_fisheye(fields: Fields) -> bool | None:
    """None if the file does not say. Raises ValueError for any other model."""
    answers = set()
    says_pinhole = False
    for key in filter(fields.find, (*_MODEL_KEYS, *_LOOSE_MODEL_KEYS)):
        if key in _LOOSE_MODEL_KEYS and fields.sections(key):
            continue
        model = re.sub(r"[- ]", "_", fields.text(key).lower())
        if model == "pinhole":
            # To Kalibr a fisheye is a pinhole too, with equidistant distortion.
            says_pinhole |= key != "camera_model" or not fields.find("intrinsics")
        elif model in (*_PINHOLE_MODELS, *_FISHEYE_MODELS):
            answers.add(model in _FISHEYE_MODELS)
        elif _OTHER_MODELS.fullmatch(model) or (model and key in _MODEL_KEYS):
            raise _unsupported(fields.text(key))
    if fields.find("xi"):
        raise _unsupported("omnidirectional")
    for key in filter(fields.find, ("fisheye_model", "fisheye", "is_fisheye")):
        answers.add(fields.text(key).lower() not in ("0", "0.0", "false", "no", "off"))
    if len(answers) > 1:
        raise ValueError("the file names both a fisheye and a pinhole model; delete the one that is wrong")
    return answers.pop() if answers else False if says_pinhole else None


def _unsupported(model: str) -> ValueError:
    return ValueError(
        f"the lens model '{model[:40]}' is not supported; calibrate again as plumb_bob (Kalibr's pinhole-radtan), "
        "rational_polynomial or, for a fisheye, equidistant (pinhole-equi)"
    )
