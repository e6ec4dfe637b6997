"""Serves a session's page from threads of its own."""

import ipaddress
import logging
import math
import socket
import threading
import time
from contextlib import suppress
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from pilotage.errors import InputError
from station.web.app import MAX_MISSION_BYTES, make_app
from station.web.auth import HttpAuth
from station.web.session import Session

DEFAULT_HOST, DEFAULT_PORT = "127.0.0.1", 8577

_THREADS = 16
"""An order holds one until it is confirmed, and a stop must find another."""
_POLL_S = 0.05
"""The longest that the server takes to notice that it is being closed."""
_WATCHED_S = 2.0
"""A page that polled this recently is taken to be open."""
_FAREWELL_S = 0.7
"""Long enough for an open page to poll again."""


class PageServer:
    def __init__(self, session: Session, address: str | None) -> None:
        """Listens at `HOST:PORT`, where a port of `*` picks a free one, but answers only after `start`."""
        host, listener = _listen(address)
        bound, port = listener.getsockname()[:2]
        number = ipaddress.ip_address(bound)
        self.is_loopback = number.is_loopback
        auth = HttpAuth(host, is_loopback=self.is_loopback)
        shown = socket.gethostname() if number.is_unspecified else f"[{host}]" if ":" in host else host
        self.url = f"http://{shown}:{port}/#{auth.token}"
        self._polled_s = -math.inf
        self._closing = threading.Event()
        self._sockets: dict[int, Any] = {}
        logging.getLogger("waitress").setLevel(logging.ERROR)
        self._server = create_server(
            make_app(session, auth, self._note_poll),
            map=self._sockets,
            sockets=[listener],
            threads=_THREADS,
            ident="pilotage",
            max_request_body_size=MAX_MISSION_BYTES,
            max_request_header_size=2**15,
            channel_timeout=20,
            cleanup_interval=5,
        )
        self._thread = threading.Thread(target=self._serve, name="page", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        if time.monotonic() - self._polled_s < _WATCHED_S:
            time.sleep(_FAREWELL_S)  # So that an open page learns how the run ended.
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        self._server.task_dispatcher.shutdown()
        wasyncore.close_all(self._sockets)

    def _note_poll(self) -> None:
        self._polled_s = time.monotonic()

    def _serve(self) -> None:
        # Waitress's own `run` cannot be ended from another thread.
        while not self._closing.is_set():
            wasyncore.loop(_POLL_S, use_poll=True, map=self._sockets, count=1)


def _listen(address: str | None) -> tuple[str, socket.socket]:
    if address is None:
        with suppress(OSError):  # Another station may have it.
            return DEFAULT_HOST, socket.create_server((DEFAULT_HOST, DEFAULT_PORT))
        address = f"{DEFAULT_HOST}:*"
    host, _, port = address.rpartition(":")
    host = host.strip("[]")
    if not host or "/" in host or not (port == "*" or (port.isdecimal() and len(port) <= 5 and int(port) < 2**16)):
        raise InputError(f"cannot serve the page at '{address}'; write it as HOST:PORT, such as 127.0.0.1:8577")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return host, socket.create_server((host, 0 if port == "*" else int(port)), family=family)
    except (OSError, TypeError) as error:
        raise InputError(f"cannot serve the page at {address}: {getattr(error, 'strerror', error)}") from None
