import cv2
import numpy as np
import pytest
from msgspec.structs import replace

from hal.calibration import Calibration, load_calibration, save_calibration
from pilotage.errors import InputError

LENS = Calibration(fx=440, fy=437, cx=305, cy=243, distortion=(-0.36, 0.11, 0.001, 0.0005, 0), width=640, height=480)
DUMP = """header:
  frame_id: camera
height: 480
width: 640
distortion_model: "plumb_bob"
D: [-0.36, 0.11, 1e-3, 0.0005, 0.0]
K: [440.0, 0.0, 305.0, 0.0, 437.0, 243.0, 0.0, 0.0, 1.0]
roi:
  height: 0
---
"""


def load_text(tmp_path, text):
    (tmp_path / "lens.yaml").write_text(text)
    return load_calibration(tmp_path / "lens.yaml")


@pytest.mark.parametrize(
    ("name", "fx", "cy", "k1", "width"),
    [
        ("files/usb_cam_camera_info.yaml", 438.783, 243.738, -0.362, 640),
        ("files/rgb_Astra_Orbbec.yaml", 601.916, 240.180, 0.126, 640),
        ("files/rgb_Astra_Orbbec_camera_model_key.yaml", 462.025, 243.537, 0.076, 640),
        ("files/tutorial_camera_params.yml", 628.158, 260.908, 0.100, None),
        ("charuco/tutorial_camera_charuco.yml", 452.511, 277.752, 0.121, 640),
        ("chessboard/left_intrinsics.yml", 535.916, 235.571, -0.266, 640),
    ],
)
def test_published_files(shared, name, fx, cy, k1, width):
    lens = load_calibration(shared / "data/calibration" / name)
    assert (lens.fx, lens.cy, lens.distortion[0]) == pytest.approx((fx, cy, k1), abs=1e-3)
    assert lens.width == width
    assert lens.for_size(640, 480).fx == lens.fx


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
@pytest.mark.parametrize("shape", [(5,), (5, 1), (1, 5)])
def test_files_written_by_opencv(tmp_path, suffix, shape):
    path = tmp_path / f"lens.{suffix}"
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 640)
    storage.write("image_height", 480)
    storage.writeComment("flags: +fix_aspect_ratio")
    storage.write("camera_matrix", LENS.matrix)
    storage.write("dist_coeffs", np.reshape(LENS.distortion, shape))
    storage.release()
    assert load_calibration(path) == LENS


@pytest.mark.parametrize(
    "text", [DUMP, DUMP * 3, DUMP.lower().replace("[", "\n- ").replace(", ", "\n- ").replace("]", "")]
)
def test_dumped_topics(tmp_path, text):
    assert load_text(tmp_path, text) == LENS


@pytest.mark.parametrize("lens", [LENS, replace(LENS, width=None, height=None, distortion=(1e-7,) * 8)])
def test_saving_and_loading(tmp_path, lens):
    save_calibration(lens, tmp_path / "lens.yaml")
    assert load_calibration(tmp_path / "lens.yaml") == lens


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("440.0", ".nan", "not finite"),
        ("440.0", "0", "never calibrated"),
        ("440.0", "many", "expected a number"),
        ("440.0", "440,5", "expected 9 numbers"),
        ("plumb_bob", "omni", "'omni' is not supported"),
        ("roi:", "fisheye_model: 1\nroi:", "both a fisheye and a pinhole"),
        ("roi:", "model: double sphere\nroi:", "'double sphere' is not supported"),
        ("roi:", "xi: 0.9\nroi:", "'omnidirectional' is not supported"),
        ("440.0", "3.6", "179 degrees wide; calibrate again"),
        ("437.0", "1437.0", "too unlike"),
        ("1e-3", "2.9", "tangential"),
        ("-0.36", "-3.6", "folds"),
        ("-0.36", "36", "calibrate again"),
        ("-0.36", "1e308", "calibrate again"),
        ("K:", "Q:", "'camera_matrix' is missing"),
        ("D:", "Q:", "'distortion_coefficients' is missing"),
        ("-0.36, 0.11, ", "", "distortion coefficients, not 3"),
        ("305.0, 0.0, 437.0, 243.0, 0.0, 0.0", "0, 0, 437, 0, 305, 243", "transposed"),
        ("width: 640", "width: 1280", "another size"),
        ("width: 640", "", "both be given"),
        ("width: 640", "width: 640\nwidth: 320", "twice"),
        (DUMP, "<opencv_storage>", "not valid XML"),
        (DUMP, "hello", "expected fields"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"lens.yaml.*{message}"):
        load_text(tmp_path, DUMP.replace(old, new))


def test_rescaling_keeps_the_corners_pointing_the_same_way():
    doubled = LENS.for_size(1280, 960).normalise(np.array([[-0.5, -0.5], [1279.5, 959.5]]))
    assert doubled == pytest.approx(LENS.normalise(np.array([[-0.5, -0.5], [639.5, 479.5]])), abs=1e-4)


def test_a_picture_that_cannot_be_a_scaled_one_is_refused():
    with pytest.raises(InputError, match="another shape"):
        LENS.for_size(1280, 720)
    with pytest.raises(InputError, match="no image size"):
        replace(LENS, width=None, height=None).for_size(1280, 960)


def test_undistortion_holds_in_the_corners_of_a_wide_lens():
    pixels = np.array([[0.0, 0.0], [639.0, 479.0], [639.0, 240.0]])
    rays = np.column_stack([LENS.normalise(pixels), np.ones(3)])
    projected, _ = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), LENS.matrix, np.array(LENS.distortion))
    assert projected.reshape(-1, 2) == pytest.approx(pixels, abs=0.01)
