import itertools

import cv2
import numpy as np
import pytest

from cli.main import main
from hal.calibration import Calibration, load_calibration
from hal.calibration.chessboard import Board, find_corners, fit_lens, weaknesses
from hal.interfaces import Frame
from pilotage.errors import InputError

LENS = Calibration.from_fov(480, 360, 60)
BOARD = Board(9, 6)
SQUARES = np.pad(np.kron(np.indices((7, 10)).sum(axis=0) % 2, np.ones((30, 30))), 30, constant_values=1)


def photograph(seed, tilt_rad=0.5):
    rng = np.random.default_rng(seed)
    rotation = cv2.Rodrigues(rng.uniform(-1, 1, 3) * (tilt_rad, tilt_rad, 0.3))[0]
    place = rng.uniform((-110, -50, 540), (110, 50, 620)) - rotation @ (180, 135, 0)
    homography = LENS.matrix @ np.column_stack([rotation[:, :2], place])
    image = cv2.warpPerspective((30 + 200 * SQUARES).astype(np.uint8), homography, (480, 360), borderValue=230)
    return cv2.GaussianBlur(image, (5, 5), 0.8)


def calibrate(capsys, *words):
    status = main(["calibrate", *map(str, words)])
    return status, capsys.readouterr().err


def test_real_photographs_give_the_published_focal_length(shared, tmp_path, capsys):
    assert calibrate(capsys, shared / "data/calibration/chessboard", "-o", tmp_path / "lens.yaml")[0] == 0
    lens = load_calibration(tmp_path / "lens.yaml")
    assert (lens.fx, lens.fy) == pytest.approx((536, 536), rel=0.01)
    assert (lens.width, lens.height) == (640, 480)


def test_a_messy_folder_is_used_with_warnings(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in range(6):
        cv2.imwrite(f"{seed}.PNG", photograph(seed))
    cv2.imwrite("again.png", photograph(0))
    cv2.imwrite("large.png", cv2.resize(photograph(7), (640, 480)))
    (tmp_path / "torn.jpg").write_bytes(b"torn")
    status, said = calibrate(capsys, ".")
    assert status == 0
    for words in ("again.png, which repeats", "large.png, which is 640x480", "torn.jpg is damaged", "only 6 views"):
        assert words in said
    assert load_calibration("camera.yaml").fx == pytest.approx(LENS.fx, rel=0.01)
    assert "camera.yaml exists" in calibrate(capsys, ".")[1]
    assert "one of the inputs" in calibrate(capsys, "0.PNG", "-o", "0.PNG")[1]
    assert "too few" in calibrate(capsys, "0.PNG", "-o", "other.yaml")[1]
    assert "try --board 9x6" in calibrate(capsys, "0.PNG", "--board", "10x7", "-o", "other.yaml")[1]
    assert not (tmp_path / "other.yaml").exists()


def test_a_board_that_is_never_tilted_is_refused():
    views = {str(seed): find_corners(photograph(seed, tilt_rad=0), BOARD) for seed in range(5)}
    with pytest.raises(InputError, match="tilt the board"):
        fit_lens(views, BOARD, (480, 360))


def test_a_spoilt_view_is_left_out():
    views = {str(seed): find_corners(photograph(seed), BOARD) for seed in range(6)}
    views["2"] += np.random.default_rng(0).normal(0, 3, (54, 2)).astype(np.float32)
    fit = fit_lens(views, BOARD, (480, 360))
    assert fit.calibration.fx == pytest.approx(LENS.fx, rel=0.01)
    assert "left out 2" in weaknesses(fit, views, (480, 360))[0]


def test_a_video(tmp_path, capsys):
    video = cv2.VideoWriter(str(tmp_path / "board.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 4, (480, 360), False)
    for index in range(12):
        video.write(photograph(index // 2))
    video.release()
    assert calibrate(capsys, tmp_path / "board.avi", "-o", tmp_path / "lens.yaml")[0] == 0
    assert load_calibration(tmp_path / "lens.yaml").fx == pytest.approx(LENS.fx, rel=0.01)


def test_a_live_camera_takes_only_still_views_and_ctrl_c_keeps_them(tmp_path, capsys, monkeypatch):
    class Camera:
        seeds, times_s = iter([0, 0, 0, 9, 1, 1, 2, 2, 8, 3, 3, 5, 5]), itertools.count()

        def read(self):
            if (seed := next(self.seeds, None)) is None:
                raise KeyboardInterrupt
            return Frame(next(self.times_s), photograph(seed))

        def close(self):
            pass

    monkeypatch.setattr("cli.calibrate.open_camera", lambda *_: Camera())
    (tmp_path / "agent.yaml").write_text("name: a\ncamera: {kind: opencv, device: none}\n")
    status, said = calibrate(capsys, "--config", tmp_path / "agent.yaml", "-o", tmp_path / "lens.yaml")
    assert (status, "going on with 5 views" in said) == (0, True)
    assert load_calibration(tmp_path / "lens.yaml").fx == pytest.approx(LENS.fx, rel=0.01)
