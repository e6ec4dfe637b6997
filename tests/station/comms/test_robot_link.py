import signal
import subprocess
import sys
from contextlib import closing

import pytest
import zmq

from agent.link import AgentLink
from pilotage.errors import InputError
from pilotage.link.messages import Notice, State, decode, encode
from pilotage.plan import save_plan
from station.comms.robot_link import StationLink
from tests.agent.rover import Rover
from tests.sim.plans import make_plan
from tests.waiting import wait_for

ANY_PORT = "tcp://127.0.0.1:*"


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(linger=0)


def test_the_station_counts_what_it_cannot_read_and_carries_on(context):
    status = Rover().status
    with StationLink(ANY_PORT) as link:
        robot = context.socket(zmq.DEALER)
        robot.connect(link.address)
        for frames in [[b"junk"], [encode(status), b"more"], [encode(Notice(text=""))], [b'{"version":7,"robot":"x"}']]:
            robot.send_multipart(frames)
        robot.send(encode(status))
        assert wait_for(lambda: link.receive(0.1)) == [("alpha", status)]
        assert link.dropped == 4
        assert "robot 'x' speaks version 7" in link.version_mismatch
        assert robot.poll(30_000) and decode(robot.recv()).version == 1


def test_the_agent_counts_what_it_cannot_read_and_says_so_once(context, caplog):
    station = context.socket(zmq.ROUTER)
    station.bind(ANY_PORT)
    with closing(AgentLink(station.last_endpoint.decode())) as link:
        wait_for(lambda: link.send(Rover().status) or station.poll(10))
        peer, _ = station.recv_multipart()
        for data in [b"junk", b'{"version":7}', b'{"version":7}', encode(Notice(text="hello"))]:
            station.send_multipart([peer, data])
        assert wait_for(link.receive) == [Notice(text="hello")]
        assert link.dropped == 3
    assert caplog.text.count("speaks version 7") == 1


def test_a_port_in_use_is_explained():
    with StationLink(ANY_PORT) as link, pytest.raises(InputError, match="another station"):
        StationLink(link.address)


def listening_at(process):
    return next(line for line in process.stderr if line.startswith("Listening at")).split()[2]


@pytest.mark.parametrize(
    ("event", "exit_status", "words"),
    [
        (None, 0, "Mission completed: 1 of 1 targets"),
        ("ctrl-c", 1, "alpha: stopped (stopped from the station)"),
        ("bump", 1, "alpha: failed (bumper"),
    ],
)
def test_the_command(tmp_path, event, exit_status, words):
    save_plan(make_plan({"alpha": [(0, 0), (1000 if event else 0.1, 0)]}), tmp_path / "plan.json")
    command = [sys.executable, "-m", "pilotage", "station", tmp_path / "plan.json", "--bind", ANY_PORT]
    rover = Rover()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as station:
        try:
            with closing(AgentLink(listening_at(station))) as link:

                def exchange():
                    link.send(rover.step(*link.receive()))
                    return rover.status.state

                wait_for(lambda: exchange() is State.DRIVING)
                if event == "ctrl-c":
                    station.send_signal(signal.SIGINT)
                rover.flags = {"bumper": event == "bump"}
                wait_for(lambda: exchange() and station.poll() is not None)
        finally:
            station.kill()
        assert (station.wait(), rover.commands[-1]) == (exit_status, (0, 0))
        assert words in station.stdout.read()
