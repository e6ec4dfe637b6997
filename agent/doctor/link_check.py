"""Whether a station listens. No message is sent: the station would take it for a second robot of the same name."""

import zmq

from agent.doctor.findings import Finding, Verdict

_PATIENCE_MS = 2000


def check_link(address: str) -> Finding:
    context = zmq.Context()
    try:
        socket: zmq.Socket[bytes] = context.socket(zmq.DEALER)
        monitor = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
        socket.connect(address)
        answered = monitor.poll(_PATIENCE_MS)
        socket.disable_monitor()
    except zmq.ZMQError:
        return Finding("link", Verdict.FAIL, f"'{address}' is not an address", "write `station` as tcp://HOST:PORT")
    finally:
        context.destroy(linger=0)
    if answered:
        return Finding("link", Verdict.OK, f"ZeroMQ answers at {address}")
    remedy = (
        "an agent waits for its station, so this matters only if `pilotage station` is running. "
        "If it is, check the address and any firewall; from another computer it needs a tunnel or --bind (docs/link.md)"
    )
    return Finding("link", Verdict.WARN, f"no station answers at {address}", remedy)
