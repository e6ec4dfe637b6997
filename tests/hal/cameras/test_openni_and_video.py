"""Video files, and OpenNI2 as far as a stand-in for its bindings can show."""

import ctypes
import sys
from contextlib import closing, contextmanager
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from hal.config import OpenCVCameraConfig, OpenNICameraConfig, open_camera
from pilotage.errors import DeviceError, InputError
from tests.waiting import ManualClock, wait_for


class SteppedClock(ManualClock):
    def sleep_until(self, time_s):
        wait_for(lambda: self.time_s >= time_s - 1e-9)


@pytest.fixture
def video(tmp_path):
    writer = cv2.VideoWriter(str(tmp_path / "run.avi"), cv2.VideoWriter.fourcc(*"MJPG"), 4, (64, 48))
    for shade in (50, 100, 150):
        writer.write(np.full((48, 64, 3), shade, np.uint8))
    writer.release()
    return str(tmp_path / "run.avi")


def test_a_video_plays_at_its_own_speed_and_then_ends(video):
    clock = SteppedClock(10.0)
    with closing(open_camera(OpenCVCameraConfig(device=video, width=64, height=48), clock)) as camera:
        for time_s, shade in [(10.0, 50), (10.25, 100), (10.5, 150)]:
            clock.time_s = time_s
            frame = wait_for(camera.read)
            assert (frame.time_s, frame.image.mean()) == (time_s, pytest.approx(shade, abs=3))
        with pytest.raises(DeviceError, match="has ended"):
            wait_for(camera.read)


def test_a_video_of_another_size_and_a_file_that_is_none(video, tmp_path):
    with pytest.raises(InputError, match="holds 64x48 frames"):
        open_camera(OpenCVCameraConfig(device=video), ManualClock())
    (tmp_path / "torn.mp4").write_bytes(b"torn")
    with pytest.raises(InputError, match="as a video"):
        open_camera(OpenCVCameraConfig(device=str(tmp_path / "torn.mp4")), ManualClock())


class OpenNI:
    """Module, device and stream in one. It gives one red and blue frame with padded rows, and then falls silent."""

    SENSOR_COLOR, PIXEL_FORMAT_RGB888 = 2, 200
    OpenNIError = type("OpenNIError", (Exception,), {})

    def __init__(self):
        self.Device = self
        self.open_handles, self.frames, self.mirrored = 0, 1, True

    def initialize(self):
        pass

    def has_sensor(self, sensor):
        return sensor == self.SENSOR_COLOR

    @contextmanager
    def open_any(self):
        self.open_handles += 1
        try:
            yield self
        finally:
            self.open_handles -= 1

    create_color_stream = open_any

    def configure_mode(self, *mode):
        if mode != (2, 2, 30, self.PIXEL_FORMAT_RGB888):
            raise self.OpenNIError(1, b"\tno such mode\n", None)

    def set_mirroring_enabled(self, enabled):
        self.mirrored = enabled

    start = stop = initialize

    def wait_for_any_stream(self, streams, timeout):
        return streams[0] if self.frames else None

    @contextmanager
    def read_frame(self):
        self.frames -= 1
        buffer = (ctypes.c_uint8 * 16)(*[255, 0, 0, 0, 0, 255, 9, 9] * 2)
        yield SimpleNamespace(width=2, height=2, stride=8, get_buffer_as_uint8=lambda: buffer)
        ctypes.memset(buffer, 0, 16)


@pytest.fixture
def openni(monkeypatch):
    monkeypatch.setitem(sys.modules, "openni", SimpleNamespace(openni2=(library := OpenNI())))
    yield library
    wait_for(lambda: library.open_handles == 0)


def test_openni_frames_are_unmirrored_copies_and_silence_is_reported(openni):
    with closing(open_camera(OpenNICameraConfig(width=2, height=2), ManualClock(5.0))) as camera:
        frame = wait_for(camera.read)
        assert (frame.image.tolist(), frame.time_s, openni.mirrored) == ([[76, 29]] * 2, pytest.approx(4.94), False)
        with pytest.raises(DeviceError, match="unplugged"):
            wait_for(camera.read)


def test_openni_refuses_a_mode(openni):
    with pytest.raises(DeviceError, match=r"may not offer 9x9 .*\(no such mode\)"):
        open_camera(OpenNICameraConfig(width=9, height=9), ManualClock())


def test_openni_says_which_extra_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "openni", None)
    with pytest.raises(InputError, match="astra"):
        open_camera(OpenNICameraConfig(), ManualClock())
