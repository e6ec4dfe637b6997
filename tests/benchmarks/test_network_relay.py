import time
from contextlib import closing

import pytest

import agent.link
import station.comms.robot_link
from agent.link import AgentLink
from benchmarks.network_relay import Relay
from pilotage.link.keys import load_robot_key, make_keys
from pilotage.link.messages import Notice
from station.comms.robot_link import StationLink
from tests.station.comms.test_auth import status_of
from tests.station.comms.test_robot_link import ANY_PORT
from tests.waiting import wait_for


@pytest.fixture
def ends(tmp_path):
    key = load_robot_key(make_keys(tmp_path, ["alpha"])["alpha"])
    with (
        StationLink(ANY_PORT, tmp_path) as ground,
        closing(Relay(int(ground.address.rpartition(":")[2]))) as relay,
        closing(AgentLink(relay.address, key)) as robot,
    ):
        wait_for(lambda: robot.send(status_of("alpha")) or ground.receive(0.005))
        yield ground, relay, robot


def test_a_stall_loses_nothing_and_a_delay_is_kept(ends):
    ground, relay, robot = ends
    relay.stall_to_robots = True
    ground.send([("alpha", Notice(text="x" * 3_000_000))])
    wait_for(lambda: robot.send(status_of("alpha", reason="up")) or any(m.reason for _, m in ground.receive(0.005)))
    assert robot.receive() == []
    relay.mend()
    assert wait_for(robot.receive) == [Notice(text="x" * 3_000_000)]
    relay.delay_s, sent_s = 0.2, time.monotonic()
    ground.send([("alpha", Notice(text="late"))])
    assert wait_for(robot.receive) == [Notice(text="late")] and time.monotonic() - sent_s >= 0.2


def test_what_was_on_its_way_at_a_cut_never_arrives(ends):
    ground, relay, robot = ends
    relay.stall_to_robots = True
    ground.send([("alpha", Notice(text="lost"))])
    relay.cut = True
    wait_for(lambda: robot.receive() or not robot.connected)
    relay.mend()
    wait_for(lambda: robot.send(status_of("alpha", reason="back")) or any(m.reason for _, m in ground.receive(0.005)))
    ground.send([("alpha", Notice(text="new"))])
    assert wait_for(robot.receive) == [Notice(text="new")]


def test_the_pulse_keeps_a_connection_and_long_silence_replaces_it(ends, monkeypatch):
    ground, relay, robot = ends
    monkeypatch.setattr(station.comms.robot_link, "_PULSE_PERIOD_S", 0.0)
    monkeypatch.setattr(agent.link, "_LONGEST_SILENCE_S", 0.3)

    def exchange():
        robot.send(status_of("alpha"))
        ground.receive(0.005)
        assert robot.receive() == []

    robot.receive()
    deadline_s = robot._rebuild_at_s
    wait_for(lambda: exchange() or robot._rebuild_at_s != deadline_s)
    relay.stall_to_robots, before = True, relay.connections
    wait_for(lambda: exchange() or relay.connections > before)
    relay.mend()
    wait_for(lambda: exchange() or robot.connected)
    assert robot.dropped == 0
