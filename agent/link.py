"""The robot's end of the link: a DEALER socket that never blocks and never saves messages up."""

import logging

import zmq

from pilotage.errors import InputError
from pilotage.messages import (
    MAX_COMMAND_BYTES,
    MalformedMessageError,
    Message,
    Notice,
    VersionMismatchError,
    decode,
    encode,
    printable,
)

_log = logging.getLogger(__name__)

_QUEUE_LENGTH = 16
_REBUILD_AFTER_FAILED_SENDS = 200
_FAREWELL_MS = 200


class AgentLink:
    def __init__(self, address: str) -> None:
        self.dropped = 0
        """How many messages could not be read."""
        self._address = address
        self._failed_sends = 0
        self._connected = False
        self._complaint = ""
        self._context = zmq.Context()
        try:
            self._socket = self._connect()
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(
                f"station: cannot use '{address}' ({zmq.strerror(error.errno or 0)}); write it as tcp://HOST:PORT"
            ) from None

    def receive(self) -> list[Message]:
        inbox = []
        for _ in range(_QUEUE_LENGTH):
            try:
                frames = self._socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                break
            try:
                message = decode(frames[0] if len(frames) == 1 else b"")
            except VersionMismatchError as error:
                self.dropped += 1
                self._complain(f"station: {error}")
            except MalformedMessageError:
                self.dropped += 1
                self._complain("dropping messages from the station that cannot be read")
            else:
                if isinstance(message, Notice):
                    self._complain(f"station: {printable(message.text)}")
                inbox.append(message)
        return inbox

    def send(self, message: Message) -> None:
        """With no station the message is lost, and rightly: the next status replaces it."""
        try:
            self._socket.send(encode(message), zmq.DONTWAIT)
        except zmq.Again:
            self._note_connected(False)
            self._failed_sends += 1
            if self._failed_sends % _REBUILD_AFTER_FAILED_SENDS == 0:
                # After a protocol error, such as an oversized frame, ZeroMQ never connects again by itself.
                self._socket.close(linger=0)
                self._socket = self._connect()
        else:
            self._note_connected(True)
            self._failed_sends = 0

    def close(self) -> None:
        self._context.destroy(linger=_FAREWELL_MS)

    def _connect(self) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = self._context.socket(zmq.DEALER)
        socket.linger = 0
        socket.immediate = 1
        socket.sndhwm = socket.rcvhwm = _QUEUE_LENGTH
        socket.maxmsgsize = MAX_COMMAND_BYTES
        socket.heartbeat_ivl = 2000
        socket.heartbeat_timeout = 15000
        socket.connect(self._address)
        return socket

    def _note_connected(self, connected: bool) -> None:
        if connected != self._connected:
            _log.info("connected to the station" if connected else "the station has gone; waiting for one")
            self._connected, self._complaint = connected, ""

    def _complain(self, text: str) -> None:
        if text != self._complaint:
            _log.warning("%s", text)
            self._complaint = text
