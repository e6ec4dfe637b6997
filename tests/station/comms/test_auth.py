"""Real sockets on loopback, with keys."""

from contextlib import ExitStack, closing

import pytest
import zmq
from msgspec.structs import replace

import agent.link
import station.comms.auth
from agent.doctor import link_check
from agent.link import AgentLink
from hal.findings import Verdict
from pilotage.errors import InputError
from pilotage.link.keys import load_robot_key, make_keys, public_key, revoke_key, robot_key_path
from pilotage.link.messages import MAX_COMMAND_BYTES, MAX_STATUS_BYTES, Assign, Notice, State, Status, encode
from station.comms.auth import BURST_MESSAGES, MESSAGES_PER_S, RateLimit
from station.comms.robot_link import StationLink
from tests.agent.rover import Rover, assignment
from tests.station.comms.test_robot_link import ANY_PORT
from tests.waiting import wait_for


def status_of(name, **fields):
    return Status(robot=name, boot_id="b", time_s=1, state=State.IDLE, **fields)


class Lab:
    def __init__(self, folder, resources):
        self.keys, self.other_keys, self.resources = folder / "keys", folder / "other", resources
        make_keys(self.keys, ["alpha", "beta"])
        make_keys(self.other_keys, ["alpha"])
        self.station = self.listen(self.keys)
        self.heard, self.told = [], []

    def listen(self, keys, address=ANY_PORT):
        return self.resources.enter_context(StationLink(address, keys))

    def key(self, name="alpha", folder=None):
        return load_robot_key(robot_key_path(folder or self.keys, name))

    def robot(self, key):
        return self.resources.enter_context(closing(AgentLink(self.station.address, key)))

    def raw_robot(self):
        context, key = zmq.Context(), self.key()
        self.resources.callback(context.destroy, linger=0)
        self.raw = socket = context.socket(zmq.DEALER)
        socket.curve_secretkey, socket.curve_publickey = key.secret_key.encode(), public_key(key.secret_key).encode()
        socket.curve_serverkey = key.station_public_key.encode()
        socket.connect(self.station.address)
        return socket

    def talk(self, robot, until_true, name="alpha"):
        def exchange():
            robot.send(status_of(name))
            self.heard += self.station.receive(0.005)
            self.told += robot.receive()
            return until_true()

        wait_for(exchange)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setattr(agent.link, "_REBUILD_AFTER_S", 0.1)
    with ExitStack() as resources:
        yield Lab(tmp_path, resources)


def test_a_robot_with_its_key_is_heard_and_takes_the_largest_command(lab):
    robot = lab.robot(lab.key())
    lab.talk(robot, lambda: lab.heard)
    largest = Notice(text="x" * (MAX_COMMAND_BYTES - len(encode(Notice(text="")))))
    lab.station.send([("alpha", largest)])
    lab.talk(robot, lambda: lab.told)
    assert (lab.heard[0], lab.told, lab.station.refused_connections) == (("alpha", status_of("alpha")), [largest], 0)


@pytest.mark.parametrize(
    ("case", "station_says", "robot_says"),
    [
        ("none", "it has no key", "asks for a key"),
        ("unknown", "refused a connection from 127.0.0.1: key", "the station refused this robot's key"),
        ("revoked", "the key of 'alpha' was revoked", "the station refused this robot's key"),
        ("false station", "made for another station", "did not prove to be this robot's station"),
        ("keyless station", "started without --keys", "did not prove to be this robot's station"),
    ],
)
def test_nothing_passes_either_way_and_both_ends_say_why(lab, caplog, case, station_says, robot_says):
    key = lab.key()
    if case == "none":
        key = None
    elif case == "unknown":
        key = replace(key, secret_key=lab.key(folder=lab.other_keys).secret_key)
    elif case == "revoked":
        revoke_key(lab.keys, "alpha")
        lab.station = lab.listen(lab.keys)
    else:
        lab.station = lab.listen(lab.other_keys if case == "false station" else None)
    robot = lab.robot(key)

    def refused_again():
        lab.station.send([("alpha", Notice(text="obey"))])
        return lab.station.refused_connections >= 2 and robot_says in robot.refusal

    lab.talk(robot, refused_again)
    assert (lab.heard, lab.told, robot.connected) == ([], [], False)
    assert caplog.text.count(station_says) == 1 and robot_says in caplog.text


def test_another_robots_name_neither_speaks_for_it_nor_diverts_its_commands(lab, caplog):
    alpha, beta, status = lab.robot(lab.key()), lab.robot(lab.key("beta")), Rover().status
    wait_for(lambda: alpha.send(status) or lab.station.receive(0.005))
    wait_for(
        lambda: (
            beta.send(replace(status, reason="forged"))
            or lab.heard.extend(lab.station.receive(0.005))
            or beta.receive()
        )
    )
    assert all(message == status for _, message in lab.heard) and lab.station.drops["name"]
    stamp = replace(Rover().stamp(), boot_id=status.boot_id)
    command = Assign(stamp=stamp, plan_id="p", assignment=assignment((0, 0)))
    lab.station.send([("alpha", command)])
    assert wait_for(alpha.receive) == [command]
    assert caplog.text.count("the key of 'beta' is being used under the name 'alpha'") == 2


def test_revoking_cuts_off_a_connected_robot_and_a_new_key_lets_it_back(lab, caplog):
    robot = lab.robot(lab.key())
    lab.talk(robot, lambda: lab.heard)
    revoke_key(lab.keys, "alpha")
    lab.talk(robot, lambda: lab.told)
    lab.heard.clear()
    unsent, dropped = lab.station.unsent, lab.station.drops["key"]
    lab.station.send([("alpha", Notice(text="obey"))])
    lab.talk(robot, lambda: lab.station.drops["key"] > dropped + 5)
    assert (lab.heard, lab.station.unsent) == ([], unsent + 1)
    assert "no longer allowed" in caplog.text and "was revoked" in lab.station.complaints[0]
    make_keys(lab.keys, ["alpha"])
    lab.talk(lab.robot(lab.key()), lambda: lab.heard)


def test_a_list_that_cannot_be_read_allows_nobody_until_it_is_mended(lab):
    connected, path = lab.robot(lab.key()), lab.keys / "allowed.json"
    lab.talk(connected, lambda: lab.heard)
    whole = path.read_bytes()
    path.write_bytes(whole[:50])
    lab.talk(connected, lambda: lab.station.drops["key"])
    lab.heard.clear()
    late = lab.robot(lab.key("beta"))
    lab.talk(late, lambda: late.denied, "beta")
    assert not lab.heard and "until the list can be read" in lab.station.complaints[0]
    path.write_bytes(whole)
    lab.talk(late, lambda: lab.heard, "beta")  # Left to itself, ZeroMQ would not try again.


def test_a_connection_that_was_admitted_unasked_is_still_not_heard(lab):
    lab.station._authenticator.requests.unbind("inproc://zeromq.zap.01")
    lab.talk(lab.robot(lab.key()), lambda: lab.station.drops["key"])
    assert not lab.heard


def test_what_is_too_large_or_in_pieces_is_counted(lab):
    robot, good = lab.raw_robot(), encode(status_of("alpha"))
    for frames in [[good.ljust(MAX_STATUS_BYTES + 1)], [good] * 5, [b""], [good.ljust(MAX_STATUS_BYTES)]]:
        robot.send_multipart(frames)
    assert wait_for(lambda: lab.station.receive(0.01)) == [("alpha", status_of("alpha"))]
    assert lab.station.drops == {"malformed": 3}


def test_a_robot_that_talks_too_fast_is_thinned_out_and_the_others_are_not(lab, monkeypatch):
    monkeypatch.setattr(station.comms.auth, "MESSAGES_PER_S", 0)
    robot = lab.raw_robot()
    for _ in range(BURST_MESSAGES + 50):
        robot.send(encode(status_of("alpha")))
    wait_for(lambda: lab.heard.extend(lab.station.receive(0.01)) or lab.station.drops["rate"] == 50)
    assert len(lab.heard) == BURST_MESSAGES
    lab.talk(lab.robot(lab.key("beta")), lambda: lab.heard[-1][0] == "beta", "beta")


def test_the_rate_limit_is_as_stated():
    limit = RateLimit()
    admitted = sum(limit.admits("alpha", tick / 1000) for tick in range(10_000))
    assert admitted == pytest.approx(BURST_MESSAGES + 10 * MESSAGES_PER_S, abs=2)


def test_a_robot_that_does_not_read_or_has_gone_never_blocks_the_station(lab):
    robot = lab.raw_robot()
    robot.send(encode(status_of("alpha")))
    wait_for(lambda: lab.station.receive(0.01))
    lab.station.send([("alpha", Notice(text="x" * 2**16))] * 200)
    wait_for(lambda: lab.station.send([("alpha", Notice(text="x" * 2**16))] * 50) or lab.station.unsent)
    robot.close(linger=0)
    lab.talk(lab.robot(lab.key("beta")), lambda: lab.heard, "beta")


def test_a_status_that_is_too_long_is_shortened_rather_than_lost(lab):
    robot, wordy = lab.robot(lab.key()), status_of("alpha", warnings=("w" * 1000,) * 100)
    ((_, heard), *_) = wait_for(lambda: robot.send(wordy) or lab.station.receive(0.01))
    assert heard.warnings[0].startswith("www")


def test_the_robot_connects_again_after_an_oversized_frame_and_after_a_restart(lab, monkeypatch):
    monkeypatch.setattr(agent.link, "MAX_COMMAND_BYTES", 1000)
    robot = lab.robot(lab.key())
    lab.talk(robot, lambda: lab.heard)
    lab.station.send([("alpha", Notice(text="x" * 2000))])
    lab.talk(robot, lambda: not robot.connected)
    lab.talk(robot, lambda: robot.connected)
    lab.station.close()
    wait_for(lambda: robot.receive() or not robot.connected)
    robot.send(status_of("alpha", reason="stale"))
    lab.station, lab.heard = lab.listen(lab.keys, lab.station.address), []
    lab.talk(robot, lambda: lab.heard)
    assert (lab.heard[0][1].reason, lab.told) == ("", [])


def test_without_keys_both_ends_refuse_the_network_before_they_make_a_socket(monkeypatch):
    monkeypatch.setattr(zmq, "Context", lambda: pytest.fail("a socket was about to be made"))
    with pytest.raises(InputError, match="needs keys"):
        StationLink("tcp://0.0.0.0:5577")
    with pytest.raises(InputError, match="needs a key"):
        AgentLink("tcp://station.invalid:5577")


def test_the_doctor_tries_the_key(lab, monkeypatch):
    monkeypatch.setattr(link_check.time, "sleep", lambda _: lab.heard.extend(lab.station.receive(0.005)))
    monkeypatch.setattr(link_check, "_PATIENCE_MS", 30_000)
    revoke_key(lab.keys, "beta")
    lab.station = lab.listen(lab.keys)

    def check(key, name):
        return link_check.check_link(lab.station.address, str(robot_key_path(lab.keys, key)), name)

    assert check("alpha", "alpha").verdict is Verdict.OK
    for finding, words in [(check("beta", "beta"), "refused this robot's key"), (check("alpha", "beta"), "its own")]:
        assert finding.verdict is Verdict.FAIL and words in finding.detail
    assert not lab.heard
