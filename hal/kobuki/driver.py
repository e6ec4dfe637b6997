"""The Kobuki's serial port."""

import contextlib
import errno
import math
import threading
from collections.abc import Callable
from typing import Protocol

import serial

from hal.interfaces import BaseReading, Clock
from hal.kobuki.odometry import KobukiOdometry
from hal.kobuki.parser import FeedbackParser
from hal.kobuki.protocol import REQUEST_VERSIONS, STOP, TRACK_M, encode_velocity
from pilotage.errors import DeviceError

MAX_WHEEL_SPEED_MPS = 0.7
MAX_TURN_RATE_RADPS = math.pi

_STOPS = STOP * 5
"""The firmware completes a cut-off frame from whatever comes next, so a single stop may be swallowed."""
_WRITE_TIMEOUT_S = 0.5
_READ_BYTES = 65536
_VERSION_RETRY_S = 1.0

_IN_USE = "another program is using it. Stop the other agent, or the ROS Kobuki node"
_OPEN_ADVICE: dict[int | None, str] = {
    errno.ENOENT: "there is no such port. Plug in the USB cable and look in /dev/serial/by-id for a name with 'Kobuki'",
    errno.EACCES: "no permission. Run `sudo usermod -aG dialout $USER`, then log in again",
    errno.EAGAIN: _IN_USE,
    errno.EBUSY: _IN_USE,
}


class Port(Protocol):
    """Its failures are OSErrors, and `read` does not block."""

    def read(self, size: int, /) -> bytes: ...

    def write(self, data: bytes, /) -> object: ...

    def close(self) -> None: ...


def _open_serial(port: str) -> Port:
    return serial.Serial(port, 115200, timeout=0, write_timeout=_WRITE_TIMEOUT_S, exclusive=True)


class KobukiBase:
    """`read` and `drive` raise DeviceError once the port has gone. A base that is switched off is merely silent."""

    def __init__(self, port: str, clock: Clock, *, open_port: Callable[[str], Port] = _open_serial) -> None:
        self.hardware_version: str | None = None
        self.firmware_version: str | None = None
        self._port = port
        self._clock = clock
        self._open_port = open_port
        self._odometry = KobukiOdometry()
        self._next_version_request_s = -math.inf
        self._may_be_mid_frame = False
        # Re-entrant, because a signal handler may call `stop` in the middle of `drive`.
        self._lock = threading.RLock()
        self._open()

    def reopen(self) -> None:
        """Open the port again after `close`. The readings' totals carry on from where they were."""
        with self._lock:
            self._open()

    def _open(self) -> None:
        self._parser = FeedbackParser()
        self._odometry.expect_old_bytes()
        try:
            self._serial = self._open_port(self._port)
        except OSError as error:
            advice = _OPEN_ADVICE.get(error.errno, f"it is not a working serial port ({error})")
            raise DeviceError(f"cannot open the base at {self._port}: {advice}") from None
        try:
            self._write(_STOPS)
            self._request_versions()
        except BaseException:
            self._serial.close()
            raise

    def read(self) -> list[BaseReading]:
        data = b""
        try:
            # One read gives at most 4 kB, less than a second of feedback.
            while len(data) < _READ_BYTES and (chunk := self._serial.read(_READ_BYTES)):
                data += chunk
        except OSError as error:
            raise self._lost(error) from None
        frames = self._parser.feed(data)
        for frame in frames:
            self.hardware_version = frame.hardware_version or self.hardware_version
            self.firmware_version = frame.firmware_version or self.firmware_version
        return self._odometry.update(frames, self._clock.now_s())

    def drive(self, speed_mps: float, turn_rate_radps: float) -> None:
        """Slows to the base's rated limits along the same arc. NaN or infinity stops it and raises ValueError."""
        wheel_speed_mps = abs(speed_mps) + abs(turn_rate_radps) * TRACK_M / 2
        if not math.isfinite(wheel_speed_mps):
            self.stop()
            raise ValueError(f"cannot drive at {speed_mps} m/s and {turn_rate_radps} rad/s")
        excess = max(1.0, wheel_speed_mps / MAX_WHEEL_SPEED_MPS, abs(turn_rate_radps) / MAX_TURN_RATE_RADPS)
        self._write(encode_velocity(speed_mps / excess, turn_rate_radps / excess))
        # Not from `read`: any command restarts the base's own timeout, which would keep an old speed alive.
        self._request_versions()

    def stop(self) -> None:
        with contextlib.suppress(DeviceError):
            self._write(_STOPS)

    def close(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            self.stop()
            self._serial.close()

    def _request_versions(self) -> None:
        now_s = self._clock.now_s()
        if self.firmware_version is None and now_s >= self._next_version_request_s:
            self._next_version_request_s = now_s + _VERSION_RETRY_S
            self._write(REQUEST_VERSIONS)

    def _write(self, frames: bytes) -> None:
        with self._lock:
            if self._may_be_mid_frame:
                frames = _STOPS + frames
            self._may_be_mid_frame = True
            try:
                self._serial.write(frames)
            except OSError as error:
                raise self._lost(error) from None
            self._may_be_mid_frame = False

    def _lost(self, error: OSError) -> DeviceError:
        return DeviceError(f"lost the base at {self._port}; check its USB cable ({error})")
