"""Kalibr, ost.txt and .npz files, and the question of which lens model a file holds."""

from pathlib import Path

import numpy as np
import pytest

from hal.calibration import Calibration, load_calibration, save_calibration
from pilotage.errors import InputError

CASES = Path(__file__).with_name("cases")
MATRIX, DISTORTION = np.array([[533.0, 0, 320], [0, 531, 240], [0, 0, 1]]), np.array([[-0.28, 0.07, 0, 0, 0.01]])
LENS = Calibration(fx=533, fy=531, cx=320, cy=240, distortion=(-0.28, 0.07, 0, 0, 0.01), width=640, height=480)
OST = (CASES / "ost.txt").read_text()


def load_text(tmp_path, text):
    (tmp_path / "camera.yaml").write_text(text)
    return load_calibration(tmp_path / "camera.yaml")


def load_arrays(tmp_path, *unnamed, **named):
    np.savez_compressed(tmp_path / "lens.npz", *unnamed, **named)
    return load_calibration(tmp_path / "lens.npz")


@pytest.mark.parametrize("name", ["camchain.yaml", "camera.npz", "ost.txt"])
def test_pinholes(name):
    lens = load_calibration(CASES / name)
    assert (lens.fx, lens.cx, lens.distortion[0], lens.fisheye) == (533, 320, -0.28, False)


@pytest.mark.parametrize(("folder", "fx", "fisheye"), [("mapping", 1405.76, False), ("odometry", 603.924, True)])
def test_published_camchains(shared, caplog, folder, fx, fisheye):
    lens = load_calibration(shared / "data/tagslam" / folder / "cameras.yaml")
    assert (lens.fx, lens.fisheye) == (fx, fisheye)
    assert ("holds 2 cameras" in caplog.text) == (folder == "odometry")


def test_ost_as_printed_and_for_a_stereo_pair(tmp_path, caplog):
    assert load_text(tmp_path, "mono pinhole calibration...\nD = [1, 2]\nNone\n" + OST) == LENS
    assert not caplog.text
    assert load_text(tmp_path, OST + OST.replace("533", "600")) == LENS
    assert "holds 2 cameras" in caplog.text


def test_npz_ignores_what_it_does_not_need(tmp_path):
    extras = {"rvecs": np.array([[1], [1, 2]], dtype=object), "map_x": np.zeros((480, 640)), "model": "C920"}
    assert load_arrays(tmp_path, K=MATRIX, D=DISTORTION, image_size=(480, 640), **extras) == LENS
    assert load_arrays(tmp_path, 0.3, MATRIX, DISTORTION, np.zeros((5, 3, 1))).for_size(640, 480) == LENS


def test_npz_refusals(tmp_path):
    with pytest.raises(InputError, match="mtx: it is pickled"):
        load_arrays(tmp_path, mtx=MATRIX.astype(object), dist=DISTORTION)
    (tmp_path / "cut.npz").write_bytes((CASES / "camera.npz").read_bytes()[:300])
    with pytest.raises(InputError, match="damaged"):
        load_calibration(tmp_path / "cut.npz")


@pytest.mark.parametrize(("answer", "fisheye"), [("equidistant", True), ("plumb_bob", False)])
def test_four_coefficients_raise_a_question_that_each_format_can_answer(tmp_path, answer, fisheye):
    field = f'"distortion_model": "{answer}"'
    json, ost = (CASES / "four_coefficients.json").read_text(), OST.replace(" 0.010000", "")
    for asked, answered in [(json, json.replace("{", f"{{{field}, ")), (ost, ost + field)]:
        with pytest.raises(InputError, match=f"which lens model.*{answer}"):
            load_text(tmp_path, asked)
        assert load_text(tmp_path, answered).fisheye == fisheye
    with pytest.raises(InputError, match='distortion_model="equidistant"'):
        load_arrays(tmp_path, K=MATRIX, D=DISTORTION[:, :4])
    assert load_arrays(tmp_path, K=MATRIX, D=DISTORTION[:, :4], distortion_model=answer).fisheye == fisheye


@pytest.mark.parametrize(("old", "new"), [("pinhole", "omni"), ("pinhole", "ds"), ("radtan", "fov")])
def test_kalibrs_other_models_are_refused_by_name(tmp_path, old, new):
    with pytest.raises(InputError, match=f"'{new}' is not supported"):
        load_text(tmp_path, (CASES / "camchain.yaml").read_text().replace(old, new))


def test_a_diverged_fit_is_refused():
    with pytest.raises(InputError, match="calibrate again"):
        load_calibration(CASES / "diverged.yaml")


def test_a_saved_fisheye_stays_one(tmp_path):
    lens = load_calibration(CASES / "fisheye.yaml")
    save_calibration(lens, tmp_path / "lens.yaml")
    assert lens.fisheye and load_calibration(tmp_path / "lens.yaml") == lens
