"""The fast fidelity: the real Pilot and Dispatcher in one loop, on a simulated clock."""

import math
from collections import defaultdict
from contextlib import closing

from msgspec.structs import replace

from agent.pilot import CONTROL_PERIOD_S, Pilot
from hal.interfaces import View
from pilotage.messages import Message, Status
from sim.body import MOUNT, Body
from sim.fast_bases import DirectBase, SerialBase, SteppedClock
from sim.faults import CameraStall, SerialFault
from sim.geometric_camera import GeometricCamera
from sim.recorder import Recorder, overtime
from sim.scoring import Recording
from sim.settings import FRAME_PERIOD_S, Settings
from sim.world import World
from station.dispatcher import Dispatcher

_PERIODS_PER_FRAME = round(FRAME_PERIOD_S / CONTROL_PERIOD_S)


class _Robot:
    """A pilot and its devices. The serial driver is slow, so only a robot whose faults need it has one."""

    def __init__(self, world: World, body: Body, settings: Settings) -> None:
        self.name = body.robot.name
        self._body = body
        self._frame_age_s = world.imperfections.frame_age_s
        self._camera = None if settings.blind else GeometricCamera(world, body)
        self._pilot = Pilot(self.name, control=settings.control, mount=MOUNT)
        self._clock = SteppedClock()
        serial = world.schedule.of(SerialFault, self.name)
        self.base = SerialBase(world, body, self._clock) if serial else DirectBase(body, self._clock)

    def control(self, period: int, inbox: list[Message]) -> list[Message]:
        now_s = period * CONTROL_PERIOD_S
        self._clock.sleep_until(now_s)
        views = []
        taken_s = now_s - self._frame_age_s
        if period % _PERIODS_PER_FRAME == 0 and taken_s >= 0 and not self._body.suffers(CameraStall, taken_s):
            views.append(self._camera.look(taken_s) if self._camera else View(taken_s, ()))
        output = self._pilot.step(now_s, self.base.read(), views, inbox)
        self.base.drive(output.speed_mps, output.turn_rate_radps)
        if isinstance(self.base, SerialBase) and (problem := self.base.driver.problem):
            return [replace(m, warnings=(*m.warnings, problem)) if isinstance(m, Status) else m for m in output.outbox]
        return output.outbox


def run_fast(world: World, settings: Settings, progress: bool) -> Recording:
    robots = [_Robot(world, body, settings) for body in world.bodies.values()]
    world.schedule.begin(0.0)
    dispatcher = Dispatcher(world.plan)
    limit_s = settings.time_limit_s(world.plan)
    to_robots: defaultdict[str, list[Message]] = defaultdict(list)
    with closing(Recorder(world, progress)) as recorder:
        for period in range(math.ceil(limit_s / CONTROL_PERIOD_S) + 1):
            now_s = period * CONTROL_PERIOD_S
            for stepped_s in world.steps_until(now_s):
                for robot in robots:
                    robot.base.report(stepped_s)
            to_station = [
                (robot.name, message)
                for robot in robots
                for message in robot.control(period, to_robots.pop(robot.name, []))
            ]
            for _, message in to_station:
                if isinstance(message, Status):
                    recorder.hear(message)
            for name, message in dispatcher.step(now_s, to_station):
                to_robots[name].append(message)
            if dispatcher.finished:
                break
        recorder.conclude(dispatcher)
        return recorder.recording([] if dispatcher.finished else [overtime(limit_s)])
