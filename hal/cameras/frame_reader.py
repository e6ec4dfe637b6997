"""The thread that every camera needs, since a device hands out its oldest frame first and may block for seconds."""

import threading
from collections.abc import Callable

from hal.interfaces import Frame
from pilotage.errors import DeviceError

_CLOSE_WAIT_S = 1.0


class FrameReader:
    """Calls `capture` constantly and keeps the newest frame. The same thread calls `release` at the end."""

    def __init__(self, capture: Callable[[], Frame | None], release: Callable[[], None]) -> None:
        self._capture = capture
        self._release = release
        self._lock = threading.Lock()
        self._newest: Frame | None = None
        self._failure: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="camera", daemon=True)
        self._thread.start()

    def read(self) -> Frame | None:
        """The newest frame, once. Raises DeviceError when the camera has failed."""
        with self._lock:
            frame, self._newest = self._newest, None
        if frame is None and self._failure is not None:
            raise DeviceError(str(self._failure)) from self._failure
        return frame

    def close(self) -> None:
        """Does not wait out a stalled device."""
        self._closing.set()
        self._thread.join(_CLOSE_WAIT_S)

    def _run(self) -> None:
        try:
            while not self._closing.is_set():
                if (frame := self._capture()) is not None:
                    with self._lock:
                        self._newest = frame
        except Exception as error:  # Whatever it is, `read` must tell the control loop.
            self._failure = error
        finally:
            self._release()
