"""`pilotage station` and `pilotage fleet` as an operator uses them, and the file that the station keeps."""

import json
import sqlite3
import stat
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from agent.link import AgentLink
from cli.main import main
from pilotage import InputError, PilotageError, save_plan
from pilotage.link.messages import State
from station import Station
from station.fleet.dispatcher import Dispatcher
from station.fleet.operator_commands import Order, Pending
from station.store import Store
from tests.agent.rover import Rover
from tests.sim.plans import make_plan
from tests.station.comms.test_robot_link import ANY_PORT, listening_at
from tests.station.fleet.harness import Fleet
from tests.waiting import wait_for

PLAN = make_plan({"alpha": [(0, 0), (0.3, 0), (2, 0)]}, speed_mps=0.5)


@pytest.fixture
def runtime(monkeypatch):
    with tempfile.TemporaryDirectory() as folder:  # A socket's path must be short.
        monkeypatch.setenv("XDG_RUNTIME_DIR", folder)
        yield Path(folder)


def test_a_station_takes_orders_and_carries_on_after_it_is_killed(tmp_path, runtime, capsys):
    save_plan(PLAN, tmp_path / "plan.json")
    command = [sys.executable, "-m", "pilotage", "station", tmp_path / "plan.json", "--wait", "--bind"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    rover = Rover()

    def exchange():
        link.send(rover.step(*link.receive()))
        return rover.status

    def fleet(*words):
        with ThreadPoolExecutor(1) as pool:
            asked = pool.submit(main, ["fleet", *words])
            wait_for(lambda: exchange() and asked.done())
        return asked.result(), capsys.readouterr().out

    with subprocess.Popen([*command, ANY_PORT], **pipes) as first:
        try:
            address = listening_at(first)
            with closing(AgentLink(address)) as link:
                wait_for(lambda: json.loads(fleet("status", "--json")[1])["robots"][0]["condition"] == "ready")
                (socket,) = runtime.glob("*/*.sock")
                assert [stat.S_IMODE(path.stat().st_mode) for path in (socket, socket.parent)] == [0o600, 0o700]
                assert fleet("pause", "alfa")[0] == 2
                assert set(rover.commands) == {(0, 0)}
                assert fleet("start") == (0, "alpha: confirmed\n")
                wait_for(lambda: exchange().progress.targets_visited)
                assert fleet("stop") == (0, "alpha: confirmed\n")
        finally:
            first.kill()
    with subprocess.Popen([*command, address], **pipes) as second, closing(AgentLink(address)) as link:
        try:
            listening_at(second)
            assert "Carrying on" in second.stderr.readline()
            wait_for(lambda: "e-stop" in fleet("status")[1])
            assert [fleet(action)[0] for action in ("resume", "reset", "resume")] == [1, 0, 0]
            wait_for(lambda: exchange() and second.poll() is not None)
        finally:
            second.kill()
        assert "Mission completed: 2 of 2 targets" in second.stdout.read()
    assert rover.status.state is State.DONE
    assert main(["fleet", "stop"]) == 1
    assert "no station" in capsys.readouterr().err


def test_python_can_give_orders_from_another_thread():
    with Station(PLAN, ANY_PORT) as station, ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(station.run)
        assert station.command("start").problems == {"alpha": "it is not heard"}
        station.command("cancel")
        assert not outcome.result(60).completed
        assert station.snapshot().headline == "ended"
        with pytest.raises(PilotageError, match="no longer running"):
            station.command("stop")


def test_the_store_refuses_what_it_would_spoil(tmp_path):
    path = tmp_path / "run.sqlite"
    with closing(Store(path, PLAN)) as store:
        store.save(Fleet(PLAN).run(1).saved)
        with pytest.raises(InputError, match="another station"):
            Store(path, PLAN)
    with pytest.raises(InputError, match="unfinished run of another plan"):
        Station(make_plan({"alpha": [(0, 0), (1, 1)]}), ANY_PORT, state=path)
    for pragma, words in [("user_version = 3", "format 3"), ("application_id = 7", "another program")]:
        with closing(sqlite3.connect(path)) as database:
            database.execute(f"PRAGMA {pragma}")
        with pytest.raises(InputError, match=words):
            Store(path, PLAN)
    path.write_text("notes " * 100)
    with pytest.raises(InputError, match="not a database"):
        Store(path, PLAN)
    assert path.read_text() == "notes " * 100


@pytest.mark.parametrize("action", ["pause", "cancel", "home"])
def test_an_order_given_before_the_start_outlives_the_station(tmp_path, action):
    path, fleet = tmp_path / "run.sqlite", Fleet(PLAN)
    Pending(fleet.dispatcher, Order(action, "alpha"), 0)
    with closing(Store(path, PLAN)) as store:
        store.save(fleet.dispatcher.saved)
        fleet.dispatcher = Dispatcher(PLAN, saved=store.unfinished())
    assert not fleet.moves("alpha", 3)
    with Station(make_plan({"alpha": [(0, 0), (1, 1)]}), ANY_PORT, state=path) as other:
        assert not other.resumed
