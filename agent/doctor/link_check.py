"""Whether the station lets this robot in. No message is sent: it would be taken for a second robot of the same name."""

import time
from contextlib import closing

from agent.link import AgentLink
from hal.findings import Finding, Verdict
from pilotage.errors import InputError
from pilotage.link.keys import load_robot_key

_PATIENCE_MS = 3000
_PERIOD_S = 0.01


def check_link(address: str, key_path: str | None = None, robot: str | None = None) -> Finding:
    try:
        key = None if key_path is None else load_robot_key(key_path, robot)
        link = AgentLink(address, key, quiet=True)
    except InputError as error:
        return Finding("link", Verdict.FAIL, str(error), "correct `station` or `key` (docs/guides/security.md)")
    with closing(link):
        deadline_s = time.monotonic() + _PATIENCE_MS / 1000
        while not (link.connected or link.denied) and time.monotonic() < deadline_s:
            time.sleep(_PERIOD_S)
            link.receive()
    if link.connected:
        detail = f"the station at {address} proved itself, and accepts this robot's key"
        return Finding("link", Verdict.OK, detail if key else f"ZeroMQ answers at {address}, without keys")
    if link.refusal:
        remedy = (
            "check the address. Then compare with `pilotage keys list` on the station, which must run with that "
            "folder as --keys; `pilotage keys make` gives this robot a new `key`"
        )
        return Finding("link", Verdict.FAIL if key or link.denied else Verdict.WARN, link.refusal, remedy)
    remedy = (
        "an agent waits for its station, so this matters only if `pilotage station` is running. "
        "If it is, check the address and any firewall; from another computer it needs --bind and --keys"
    )
    return Finding("link", Verdict.WARN, f"no station answers at {address}", remedy)
