"""A video file, frame by frame or played as a camera."""

import logging
import math
from collections.abc import Generator
from pathlib import Path

import cv2
import numpy as np

from hal.cameras.frame_reader import FrameReader
from hal.interfaces import Clock, Frame
from pilotage.errors import DeviceError, InputError
from pilotage.io.files import StrPath

_LONGEST_SLEEP_S = 0.1
"""So that closing does not wait out a pause in the recording."""

_log = logging.getLogger(__name__)


def video_frames(path: StrPath, fps: float = 30.0) -> Generator[Frame, None, None]:
    """Each frame, with its time in the file. `fps` spaces the frames of a file that holds no times."""
    # Absolute, so that FFmpeg never takes a name with a colon for a network address.
    video = cv2.VideoCapture(str(Path(path).absolute()))
    try:
        delivered, image = video.read()
        if not delivered:
            raise InputError(f"cannot read {path} as a video; check that it plays, or convert it to MP4 or AVI")
        time_s = 0.0
        while delivered:
            yield Frame(time_s, np.asarray(image, dtype=np.uint8))
            delivered, image = video.read()
            position_s = video.get(cv2.CAP_PROP_POS_MSEC) / 1000
            time_s = position_s if time_s < position_s < math.inf else time_s + 1 / fps
    finally:
        video.release()


class VideoFileCamera(FrameReader):
    """Plays at the recorded speed. The end of the file is to the reader what an unplugged camera would be."""

    def __init__(self, path: str, clock: Clock, *, width: int, height: int, fps: float) -> None:
        self._path = path
        self._clock = clock
        self._frames = video_frames(path, fps)
        first = next(self._frames)
        rows, columns = first.image.shape[:2]
        if (columns, rows) != (width, height):
            self._frames.close()
            raise InputError(f"{path} holds {columns}x{rows} frames; set the camera's width and height to that")
        _log.warning("the camera is the recording %s, so it does not show where the robot is now", path)
        self._waiting: Frame | None = first
        self._start_s = clock.now_s()
        super().__init__(self._next_frame, self._frames.close)

    def _next_frame(self) -> Frame | None:
        frame = self._waiting or next(self._frames, None)
        if frame is None:
            raise DeviceError(f"the video {self._path} has ended")
        due_s, now_s = self._start_s + frame.time_s, self._clock.now_s()
        if now_s < due_s:
            self._waiting = frame
            self._clock.sleep_until(min(due_s, now_s + _LONGEST_SLEEP_S))
            return None
        self._waiting = None
        return Frame(due_s, frame.image)
