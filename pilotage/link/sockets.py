"""What both ends of the link need of ZeroMQ: addresses, common options, and news of connections."""

import ipaddress
import secrets
import struct
from collections.abc import Iterator

import zmq

CURVE_OVERHEAD_BYTES = 64
"""ZeroMQ applies its size limit to the encrypted frame."""
FAREWELL_MS = 200
"""How long a closing socket may take to deliver its last message."""
PULSE = b""
"""What the station sends now and then to each robot that it hears, to show that the connection works."""

_EVENT = struct.Struct("=HI")


def is_address(address: str) -> bool:
    transport, _, place = address.partition("://")
    if transport != "tcp":
        return transport == "ipc" and bool(place)
    host, _, port = place.rpartition(":")
    # ZeroMQ would take port 70000 for 4464.
    return bool(host) and (port == "*" or (port.isdecimal() and len(port) <= 5 and int(port) < 2**16))


def reaches_network(address: str) -> bool:
    """Whether it may lead beyond this computer. No name is looked up, so all but `localhost` count as outside."""
    transport, _, place = address.partition("://")
    host = place.rpartition(":")[0].strip("[]")
    if transport == "ipc" or (transport, host) == ("tcp", "localhost"):
        return False
    try:
        return transport != "tcp" or not ipaddress.ip_address(host).is_loopback
    except ValueError:
        return True


def link_socket(context: zmq.Context[zmq.Socket[bytes]], kind: int, address: str) -> zmq.Socket[bytes]:
    """Not yet bound or connected, since most options have to be set before that."""
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = "[" in address
    socket.handshake_ivl = 10_000
    # TCP clears dead connections away. ZeroMQ's own heartbeats stay off: if one falls due while the receive queue
    # is full, libzmq 4.3 can abort the process (zeromq/libzmq issue 3937).
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = socket.tcp_keepalive_cnt = 4
    socket.tcp_maxrt = 15_000
    return socket


class Monitor:
    """The only way to learn of a failed handshake: no send or receive reports one."""

    def __init__(self, watched: zmq.Socket[bytes], events: int) -> None:
        address = f"inproc://monitor-{secrets.token_hex(8)}"
        watched.monitor(address, events)
        self._watched = watched
        self.socket: zmq.Socket[bytes] = watched.context.socket(zmq.PAIR)
        self.socket.rcvhwm = 0  # A full queue of events would block ZeroMQ's own thread, and with it the link.
        self.socket.connect(address)

    def events(self) -> Iterator[tuple[int, int]]:
        """Each waiting event, with its detail."""
        while True:
            try:
                frames = self.socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                return
            yield _EVENT.unpack(frames[0])

    def close(self) -> None:
        """Call it before closing the watched socket, which would otherwise wait for ever to report that."""
        if not self.socket.closed:
            self._watched.disable_monitor()
            self.socket.close(linger=0)
