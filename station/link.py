"""The station's end of the link: a ROUTER socket that turns frames into messages from named robots."""

import ipaddress
from collections.abc import Iterable
from typing import Self

import zmq

from pilotage.errors import InputError
from pilotage.messages import (
    MAX_STATUS_BYTES,
    Command,
    MalformedMessageError,
    Message,
    Notice,
    Status,
    VersionMismatchError,
    decode,
    encode,
)

_MOST_PER_CALL = 2000
_MOST_PEERS = 4096
_SEND_QUEUE_LENGTH = 8
_FAREWELL_MS = 200


class StationLink:
    def __init__(self, address: str) -> None:
        """Listen at `address`. A port of `*` picks a free one."""
        self.dropped = 0
        """How many messages could not be read."""
        self.version_mismatch = ""
        """The latest, in plain words."""
        self._peers: dict[tuple[str, str | None], bytes] = {}
        self._context = zmq.Context()
        self._socket: zmq.Socket[bytes] = self._context.socket(zmq.ROUTER)
        self._socket.sndhwm = _SEND_QUEUE_LENGTH
        self._socket.maxmsgsize = MAX_STATUS_BYTES
        self._socket.heartbeat_ivl = 2000
        self._socket.heartbeat_timeout = 15000
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            hint = "write it as tcp://IP:PORT, with an address of this computer"
            if error.errno == zmq.EADDRINUSE:
                hint = "is another station running?"
            raise InputError(f"cannot listen at '{address}' ({zmq.strerror(error.errno or 0)}); {hint}") from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def receive(self, wait_s: float) -> list[tuple[str, Message]]:
        """What has arrived, waiting this long if nothing has."""
        inbox: list[tuple[str, Message]] = []
        self._socket.poll(round(wait_s * 1000))
        for _ in range(_MOST_PER_CALL):
            try:
                peer, *frames = self._socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                break
            if (status := self._read(peer, frames)) is None:
                self.dropped += 1
                continue
            # Peers are anonymous, so a restarted robot never has to wait for its old connection to die.
            for key in ((status.robot, status.boot_id), (status.robot, None)):
                self._peers.pop(key, None)
                self._peers[key] = peer
            while len(self._peers) > _MOST_PEERS:
                del self._peers[next(iter(self._peers))]
            inbox.append((status.robot, status))
        return inbox

    def send(self, outbox: Iterable[tuple[str, Message]]) -> None:
        """Never blocks. What a robot cannot take now is lost, and the dispatcher will repeat it."""
        for name, message in outbox:
            boot_id = message.stamp.boot_id if isinstance(message, Command) else None
            if peer := self._peers.get((name, boot_id)):
                self._socket.send_multipart([peer, encode(message)], zmq.DONTWAIT)

    def close(self) -> None:
        self._context.destroy(linger=_FAREWELL_MS)

    def _read(self, peer: bytes, frames: list[bytes]) -> Status | None:
        try:
            message = decode(frames[0] if len(frames) == 1 else b"")
        except VersionMismatchError as error:
            self.version_mismatch = str(error)
            # Any message in our own version shows the robot the mismatch too.
            self._socket.send_multipart([peer, encode(Notice(text="wrong protocol version"))], zmq.DONTWAIT)
            return None
        except MalformedMessageError:
            return None
        return message if isinstance(message, Status) else None


def reaches_network(bound_address: str) -> bool:
    """Whether other computers could connect to an address as ZeroMQ reports it after binding."""
    transport, _, place = bound_address.partition("://")
    if transport in ("ipc", "inproc"):
        return False
    try:
        return not ipaddress.ip_address(place.rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:
        return True
