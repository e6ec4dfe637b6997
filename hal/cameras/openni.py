"""The colour camera of an Orbbec Astra or an Asus Xtion, through OpenNI2.

UNTRIED on a real camera. It is written against the source of the `openni` 2.3.0 bindings.
"""

import time
from contextlib import ExitStack, suppress
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from hal.cameras.frame_reader import FrameReader
from hal.interfaces import Clock, Frame
from pilotage.errors import DeviceError, InputError

_POLL_S = 0.1
_MAX_EMPTY_POLLS = 50
"""In a row. An unplugged camera may merely fall silent, and `read_frame` would then block for ever."""


class OpenNICamera(FrameReader):
    """Opens the first device. Frames are stamped on arrival, since the camera's own stamps are on its own clock."""

    def __init__(self, clock: Clock, *, width: int, height: int, fps: int, latency_s: float) -> None:
        self._clock = clock
        self._latency_s = latency_s
        self._empty_polls = 0
        self._openni = openni = _load_library()
        with ExitStack() as opened:
            advice = "plug it in, install its maker's udev rule, and stop any ROS camera node"
            try:
                device = opened.enter_context(openni.Device.open_any())
                if not device.has_sensor(openni.SENSOR_COLOR):
                    raise DeviceError("the OpenNI2 device has no colour sensor; for an Astra Pro use `kind: opencv`")
                self._stream = opened.enter_context(device.create_color_stream())
                advice = f"it may not offer {width}x{height} colour at {fps} frames a second; try 640x480 at 30"
                self._stream.configure_mode(width, height, fps, openni.PIXEL_FORMAT_RGB888)
                self._stream.set_mirroring_enabled(False)  # It is on by default, and mirrored markers cannot be read.
                self._stream.start()
                opened.callback(self._stop)
            except openni.OpenNIError as error:
                raise DeviceError(f"cannot open the OpenNI2 camera: {advice} ({_explain(error)})") from None
            super().__init__(self._next_frame, opened.pop_all().close)

    def _stop(self) -> None:
        with suppress(self._openni.OpenNIError):
            self._stream.stop()
        # A driver's thread may outlast `stop`. OpenNI2's dummy driver crashes if the stream is destroyed at once.
        time.sleep(_POLL_S)

    def _next_frame(self) -> Frame | None:
        try:
            if self._openni.wait_for_any_stream([self._stream], _POLL_S) is None:
                self._empty_polls += 1
                if self._empty_polls >= _MAX_EMPTY_POLLS:
                    raise DeviceError("the OpenNI2 camera gives no frames; is it unplugged?")
                return None
            self._empty_polls = 0
            with self._stream.read_frame() as frame:
                return Frame(self._clock.now_s() - self._latency_s, _grey_copy(frame))
        except self._openni.OpenNIError as error:
            raise DeviceError(f"lost the OpenNI2 camera; check its cable ({_explain(error)})") from None


def _load_library() -> Any:
    try:
        from openni import openni2
    except ImportError:
        raise InputError(
            "`kind: openni2` needs the astra extra. In the Pilotage folder, run: pip install '.[astra]'"
        ) from None
    try:
        openni2.initialize()
    except openni2.InitializationError as error:
        raise InputError(
            "set OPENNI2_REDIST to the folder that holds libOpenNI2.so; an Astra needs Orbbec's own build of it. "
            f"{error}"
        ) from None
    return openni2


def _grey_copy(frame: Any) -> NDArray[np.uint8]:
    """The buffer is the library's again once the frame is closed, and its rows may be padded."""
    pixels = np.ndarray((frame.height, frame.width, 3), np.uint8, frame.get_buffer_as_uint8(), 0, (frame.stride, 3, 1))
    return np.asarray(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), dtype=np.uint8)


def _explain(error: Any) -> str:
    code, message, _ = error.args
    text = message.decode(errors="replace") if isinstance(message, bytes) else message
    return " ".join(str(text or code).split())
