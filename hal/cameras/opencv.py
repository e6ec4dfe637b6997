"""A UVC webcam, through OpenCV."""

import os
import sys
import time
from pathlib import Path

import cv2
import numpy as np

from hal.cameras.frame_reader import FrameReader
from hal.interfaces import Clock, Frame
from pilotage.errors import DeviceError

_MAX_KERNEL_AGE_S = 1.0
_MAX_RAW_PIXELS = 640 * 480
"""USB 2 cannot carry more than this uncompressed at the full frame rate."""
_MAX_FAILED_READS = 3
"""In a row. One torn frame is not an unplugged camera."""


class OpenCVCamera(FrameReader):
    """Waits for a first frame, so that a camera that is open is one that works."""

    def __init__(self, device: str, clock: Clock, *, width: int, height: int, fps: float, latency_s: float) -> None:
        self._device = device
        self._clock = clock
        self._size = width, height
        self._latency_s = latency_s
        backend = cv2.CAP_V4L2 if sys.platform == "linux" else cv2.CAP_ANY
        self._video = cv2.VideoCapture(int(device) if device.isdecimal() else device, backend)
        try:
            if not self._video.isOpened():
                raise DeviceError(f"cannot open camera {device}: {_why_not_open(device)}")
            if width * height > _MAX_RAW_PIXELS:
                self._video.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*"MJPG"))
            self._video.set(cv2.CAP_PROP_FRAME_WIDTH, width)
            self._video.set(cv2.CAP_PROP_FRAME_HEIGHT, height)
            self._video.set(cv2.CAP_PROP_FPS, fps)
            self._next_frame()
        except BaseException:
            self._video.release()
            raise
        super().__init__(self._next_frame, self._video.release)

    def _next_frame(self) -> Frame:
        for _ in range(_MAX_FAILED_READS):
            delivered, image = self._video.read()
            if delivered:
                break
        else:
            raise DeviceError(f"camera {self._device} gives no frames; is it unplugged, or in use by another program?")
        height, width = image.shape[:2]
        if (width, height) != self._size:
            raise DeviceError(
                f"camera {self._device} gives {width}x{height} frames, not {self._size[0]}x{self._size[1]}; "
                "set width and height to a size that `v4l2-ctl --list-formats-ext` shows"
            )
        return Frame(self._clock.now_s() - self._age_s() - self._latency_s, np.asarray(image, dtype=np.uint8))

    def _age_s(self) -> float:
        """By the kernel's stamp on the frame, if that seems to be on the monotonic clock."""
        age_s = time.monotonic() - self._video.get(cv2.CAP_PROP_POS_MSEC) / 1000
        return age_s if 0 <= age_s <= _MAX_KERNEL_AGE_S else 0.0


def device_node(device: str) -> Path:
    return Path(f"/dev/video{device}" if device.isdecimal() else device)


def _why_not_open(device: str) -> str:
    node = device_node(device)
    if not os.access(node, os.F_OK):
        return (
            f"there is no {node}. Plug the camera in and look in /dev/v4l/by-id. "
            "A Kinect, Xtion or plain Astra is not a webcam and never appears there: see `kind: openni2`"
        )
    if not node.is_char_device():
        return "it is not a video device; look in /dev/v4l/by-id"
    if not os.access(node, os.R_OK | os.W_OK):
        return "no permission. Run `sudo usermod -aG video $USER`, then log in again"
    return "another program is using it, or it is a metadata node; use /dev/v4l/by-id/*-video-index0"
