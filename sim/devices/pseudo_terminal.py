"""A serial port with a program, not a device, at the far end."""

import contextlib
import os
import tty


class PseudoTerminal:
    """A driver opens `path` as it would a real port. Neither `read` nor `write` blocks."""

    def __init__(self) -> None:
        # Holding the driver's end open as well lets a driver come and go without hanging up the line.
        self._device_end, self._driver_end = os.openpty()
        self._open = True
        tty.setraw(self._driver_end)
        os.set_blocking(self._device_end, False)
        self.path = os.ttyname(self._driver_end)

    def read(self) -> bytes:
        data = b""
        with contextlib.suppress(BlockingIOError):
            while chunk := os.read(self._device_end, 4096):
                data += chunk
        return data

    def write(self, data: bytes) -> None:
        """As on a real line, what the driver leaves no room for is lost."""
        with contextlib.suppress(BlockingIOError):
            os.write(self._device_end, data)

    def close(self) -> None:
        """To the driver, this is the cable being pulled out."""
        if self._open:
            self._open = False
            os.close(self._device_end)
            os.close(self._driver_end)
