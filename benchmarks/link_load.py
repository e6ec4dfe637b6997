"""One station and many light agents, over loopback TCP with keys: losses, memory, and the time to an emergency stop.

python -m benchmarks.link_load [--robots 100] [--seconds 60]

The agents share a second process. Each has the real link, but no filter or devices. Like a real agent it looks for
commands every 50 ms. It reports every 100 ms, and in any period in which it took a command.
"""

import argparse
import math
import multiprocessing
import re
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from agent.link import AgentLink
from agent.pilot import CONTROL_PERIOD_S
from pilotage import Plan
from pilotage.link.keys import load_robot_key, make_keys
from pilotage.link.messages import (
    Ack,
    Assign,
    Cancel,
    Command,
    EmergencyStop,
    Estimate,
    Pause,
    Release,
    Reset,
    Resume,
    RouteProgress,
    State,
    Status,
)
from station import Station
from tests.sim.plans import make_plan

_STOPS_PER_MINUTE = 100
_LEG_M = 8.0
_COVARIANCE = ((4e-4, 0.0, 0.0), (0.0, 4e-4, 0.0), (0.0, 0.0, 1e-4))


class LightAgent:
    """Slides along its route as far as it is released."""

    def __init__(self, address: str, key_file: Path) -> None:
        key = load_robot_key(key_file)
        self.name, self.link = key.robot, AgentLink(address, key)
        self.sent = self._periods = 0
        self._plan: Assign | None = None
        self._ack: Ack | None = None
        self._along_m = self._released_m = 0.0
        self._started = self._paused = self._cancelled = False
        self._emergency_stop = ""

    def step(self, now_s: float) -> None:
        commands = [message for message in self.link.receive() if isinstance(message, Command)]
        for command in commands:
            self._obey(command)
        if self._plan and self._state() is State.DRIVING:
            self._along_m = min(self._released_m, self._along_m + self._plan.assignment.speed_mps * CONTROL_PERIOD_S)
        self._periods += 1
        if self.link.connected and (commands or self._periods % 2):
            self.link.send(self._status(now_s))
            self.sent += 1

    def _obey(self, command: Command) -> None:
        self._ack = Ack(session=command.stamp.session, sequence=command.stamp.sequence)
        match command:
            case Assign():
                self._plan = command
                points = np.array([(point.x, point.y) for point in command.assignment.waypoints])
                self._corners_m = np.concatenate([[0], np.hypot(*np.diff(points, axis=0).T).cumsum()])
                self._axes = points.T.copy()
            case Release():
                self._started, self._released_m = True, command.up_to_m
            case EmergencyStop():
                self._emergency_stop, self._paused = command.reason, True
            case Reset():
                self._emergency_stop = ""
            case Pause() | Resume():
                self._paused = isinstance(command, Pause)
            case Cancel():
                self._cancelled = True

    def _state(self) -> State:
        if self._cancelled:
            return State.STOPPED
        if not self._started:
            return State.READY if self._plan else State.IDLE
        if self._paused:
            return State.PAUSED
        return State.DRIVING if self._along_m < self._released_m else State.WAITING

    def _status(self, now_s: float) -> Status:
        estimate, state = None, self._state()
        if self._plan:
            x, y = (float(np.interp(self._along_m, self._corners_m, axis)) for axis in self._axes)
            estimate = Estimate(time_s=now_s, x=x, y=y, heading_rad=0.0, covariance=_COVARIANCE)
        return Status(
            robot=self.name,
            boot_id=self.name,
            time_s=now_s,
            state=state,
            plan_id=self._plan.plan_id if self._plan else None,
            ack=self._ack,
            progress=RouteProgress(along_m=self._along_m, released_m=self._released_m),
            estimate=estimate,
            battery_v=16.0,
            at_rest=state is not State.DRIVING,
            paused=self._paused,
            emergency_stop=self._emergency_stop,
        )


def run_agents(address: str, key_files: list[Path], parent: Connection) -> None:
    """Their periods are spread evenly. When the parent speaks they fall silent, and answer with what they sent."""
    agents = [LightAgent(address, path) for path in key_files]
    due_s = time.monotonic()
    while not parent.poll():
        due_s = max(due_s, time.monotonic() - CONTROL_PERIOD_S)
        for agent in agents:
            due_s += CONTROL_PERIOD_S / len(agents)
            if (early_s := due_s - time.monotonic()) > 0:
                time.sleep(early_s)
            agent.step(time.monotonic())
    parent.send((sum(agent.sent for agent in agents), sum(agent.link.dropped for agent in agents)))
    time.sleep(1)  # The last statuses are still on their way.
    for agent in agents:
        agent.link.close()


def crossing_pairs(robots: int, seconds: float) -> Plan:
    """Each pair has a square of its own, in which its routes cross. They are too long to be finished."""
    columns, leg_m = math.ceil(math.sqrt(robots / 2)), max(_LEG_M, 0.15 * seconds)
    routes = {}
    for number in range(robots):
        x, y = ((leg_m + 4) * index for index in divmod(number // 2, columns))
        routes[f"r{number}-"] = [(x + 2, y), (x + 2, y + leg_m)] if number % 2 else [(x, y + 2), (x + leg_m, y + 2)]
    plan: Plan = make_plan(routes)
    return plan


def resident_mb() -> float:
    return int(re.findall(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def exercise(station: Station, seconds: float) -> tuple[list[float], list[float], int]:
    """Stop, reset and resume the fleet again and again. Returns each stop's time, the memory, and the failures."""
    stops = max(1, round(_STOPS_PER_MINUTE * seconds / 60))
    rng, began_s = np.random.default_rng(0), time.monotonic()
    times_ms, memory_mb, unconfirmed = [], [], 0
    for number in range(1, stops + 1):
        time.sleep(max(0.0, began_s + number * seconds / stops - rng.uniform(0, 0.1) - time.monotonic()))
        given_s = time.monotonic()
        replies = [station.command("stop")]
        times_ms.append(1000 * (time.monotonic() - given_s))
        replies += [station.command("reset"), station.command("resume")]
        unconfirmed += sum(len(station.snapshot().robots) - len(reply.confirmed) for reply in replies)
        memory_mb.append(resident_mb())
    return times_ms, memory_mb, unconfirmed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--robots", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    plan = crossing_pairs(arguments.robots, arguments.seconds)
    heard: Counter[str] = Counter()
    stop, (ours, theirs) = threading.Event(), multiprocessing.Pipe()
    with TemporaryDirectory() as folder, ThreadPoolExecutor(1) as pool:
        key_files = list(make_keys(folder, [robot.name for robot in plan.mission.fleet]).values())
        with Station(plan, "tcp://127.0.0.1:*", keys=folder, state=Path(folder, "state")) as station:
            agents = multiprocessing.get_context("spawn").Process(
                target=run_agents, args=(station.address, key_files, theirs), daemon=True
            )
            agents.start()
            running = pool.submit(station.run, on_status=lambda status: heard.update([status.robot]), stop=stop)
            try:
                deadline_s = time.monotonic() + 60
                while not all(robot.along_m for robot in station.snapshot().robots):
                    if running.done() or time.monotonic() > deadline_s:
                        sys.exit(f"the fleet did not set off: {station.snapshot().headline}")
                    time.sleep(0.1)
                began_s, cpu_s, heard_before = time.monotonic(), time.process_time(), heard.total()
                times_ms, memory_mb, unconfirmed = exercise(station, arguments.seconds)
                took_s, cpu_s = time.monotonic() - began_s, time.process_time() - cpu_s
                rate_hz = (heard.total() - heard_before) / took_s / arguments.robots
                ours.send("finish")
                sent, unreadable = ours.recv()
                agents.join()
                lost, driven_m = sent - heard.total(), [robot.along_m for robot in station.snapshot().robots]
            finally:
                stop.set()
                agents.kill()
                running.result()
    median_ms, p99_ms = np.percentile(times_ms, [50, 99])
    print(f"{arguments.robots} robots for {took_s:.0f} s, at {rate_hz:.1f} statuses a second each")
    print(f"driven: {min(driven_m):.1f} to {max(driven_m):.1f} m; the station used {cpu_s / took_s:.0%} of a core")
    print(f"statuses: {sent} sent, {lost} lost; commands: {unconfirmed} unconfirmed, {unreadable} unreadable")
    print(f"station memory: {memory_mb[len(memory_mb) // 2]:.1f} MB halfway, {memory_mb[-1]:.1f} MB at the end")
    print(
        f"emergency stop confirmed by all, {len(times_ms)} times: "
        f"median {median_ms:.0f} ms, 99th percentile {p99_ms:.0f} ms, worst {max(times_ms):.0f} ms"
    )
    return int(bool(lost or unconfirmed or unreadable or p99_ms > 100))


if __name__ == "__main__":
    sys.exit(main())
