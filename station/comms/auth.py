"""Who may speak to the station, and how often."""

import math
from collections.abc import Callable
from pathlib import Path

import zmq
from zmq.utils import z85

from pilotage.errors import InputError
from pilotage.link.keys import ALLOW_LIST_FILE, Grant, fingerprint, list_keys, load_station_key
from pilotage.link.messages import printable

MESSAGES_PER_S = 200
BURST_MESSAGES = 400
"""An agent sends 20 statuses a second. These leave room for the backlog after an outage."""
MOST_PEERS = 4096
"""Bounds every table that a peer can add to."""

_RECHECK_S = 0.1
"""How soon a revoked key stops working. Each check is one `stat`."""
_HANDSHAKES_PER_CALL = 64
"""So that a flood of connections cannot starve the station's loop."""


class ZapAuthenticator:
    """The allow-list. It answers ZeroMQ's question about each new connection (ZAP), and is asked about each message.

    The second test is what makes it fail closed: a message with no key in force behind it is never passed on,
    whether its key was revoked after the handshake or ZeroMQ admitted it without asking.
    """

    def __init__(self, router: zmq.Socket[bytes], folder: Path, on_refusal: Callable[[str], None]) -> None:
        """Call it before `router` is bound."""
        self._folder = folder
        self._on_refusal = on_refusal
        self._checked_s = -math.inf
        self._fault = ""
        router.curve_secretkey = load_station_key(folder).secret_key.encode()
        router.curve_server = True
        router.zap_domain = b"pilotage"
        self._version = self._version_on_disk()
        self._grants = self._read()
        self.requests: zmq.Socket[bytes] = router.context.socket(zmq.REP)
        self.requests.linger = 0
        self.requests.bind("inproc://zeromq.zap.01")

    def refresh(self, now_s: float) -> None:
        """Take up any change to the list. While it cannot be read, nobody is allowed."""
        if now_s - self._checked_s < _RECHECK_S:
            return
        self._checked_s = now_s
        version = self._version_on_disk()
        if version != self._version or self._fault:
            self._version = version
            try:
                self._grants, self._fault = self._read(), ""
            except InputError as error:
                self._grants, self._fault = {}, str(error)

    def answer_handshakes(self) -> None:
        for _ in range(_HANDSHAKES_PER_CALL):
            try:
                version, request_id, _, origin, _, mechanism, *credentials = self.requests.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                return
            key = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
            if self.name_of(key) is None:
                self._on_refusal(f"refused a connection from {origin.decode() or 'this computer'}: {self.why_not(key)}")
                self.requests.send_multipart([version, request_id, b"400", b"refused", b"", b""])
            else:
                # The key comes back as the User-Id of each message on this connection, and no peer can set that.
                self.requests.send_multipart([version, request_id, b"200", b"OK", key.encode(), b""])

    def name_of(self, key: str) -> str | None:
        """The one name under which this key may speak."""
        grant = self._grants.get(key)
        return grant.robot if grant and not grant.revoked else None

    def why_not(self, key: str) -> str:
        if self._fault:
            return f"no key is allowed until the list can be read: {self._fault}"
        if grant := self._grants.get(key):
            return f"the key of '{printable(grant.robot)}' was revoked"
        return f"key {fingerprint(key)} is not on the station's list" if key else "it has no key"

    def _read(self) -> dict[str, Grant]:
        return {grant.public_key: grant for grant in list_keys(self._folder)}

    def _version_on_disk(self) -> tuple[int, ...]:
        try:
            facts = (self._folder / ALLOW_LIST_FILE).stat()
        except OSError:
            return ()
        return facts.st_ino, facts.st_ctime_ns, facts.st_size


class RateLimit:
    """A token bucket for each sender."""

    def __init__(self) -> None:
        self._buckets: dict[str | bytes, tuple[float, float]] = {}

    def admits(self, sender: str | bytes, now_s: float) -> bool:
        tokens, then_s = self._buckets.pop(sender, (BURST_MESSAGES, now_s))
        tokens = min(BURST_MESSAGES, tokens + (now_s - then_s) * MESSAGES_PER_S)
        admitted = tokens >= 1
        self._buckets[sender] = tokens - admitted, now_s
        if len(self._buckets) > MOST_PEERS:
            del self._buckets[next(iter(self._buckets))]
        return admitted
