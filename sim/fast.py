"""The fast fidelity: the real Pilot and Dispatcher in one loop, on a simulated clock."""

import math
from collections import defaultdict
from contextlib import closing

from agent.pilot import CONTROL_PERIOD_S, Pilot
from hal.interfaces import BaseReading, View
from pilotage.messages import Message, Status
from sim.body import MOUNT, TRACK_M, Body
from sim.geometric_camera import GeometricCamera
from sim.recorder import Recorder, overtime, unfinished
from sim.scoring import Recording
from sim.settings import FRAME_PERIOD_S, Settings
from sim.world import World
from station.dispatcher import Dispatcher

_PERIODS_PER_FRAME = round(FRAME_PERIOD_S / CONTROL_PERIOD_S)


class _Robot:
    """A pilot, wired straight to its body."""

    def __init__(self, world: World, body: Body, settings: Settings) -> None:
        self.name = body.robot.name
        self._body = body
        self._frame_age_s = world.imperfections.frame_age_s
        self._camera = None if settings.blind else GeometricCamera(world, body)
        self._pilot = Pilot(self.name, control=settings.control, mount=MOUNT)
        self._readings: list[BaseReading] = []

    def sense(self, now_s: float) -> None:
        body = self._body
        self._readings.append(
            BaseReading(
                time_s=now_s,
                left_m=body.left_m,
                right_m=body.right_m,
                gyro_heading_rad=body.gyro_heading_rad,
                bumper=body.bumper,
            )
        )

    def control(self, period: int, inbox: list[Message]) -> list[Message]:
        now_s = period * CONTROL_PERIOD_S
        views = []
        if period % _PERIODS_PER_FRAME == 0 and (taken_s := now_s - self._frame_age_s) >= 0:
            views.append(self._camera.look(taken_s) if self._camera else View(taken_s, ()))
        readings, self._readings = self._readings, []
        output = self._pilot.step(now_s, readings, views, inbox)
        spin_mps = output.turn_rate_radps * TRACK_M / 2
        self._body.command(now_s, output.speed_mps - spin_mps, output.speed_mps + spin_mps)
        return output.outbox


def run_fast(world: World, settings: Settings, progress: bool) -> Recording:
    robots = [_Robot(world, body, settings) for body in world.bodies.values()]
    dispatcher = Dispatcher(world.plan)
    limit_s = settings.time_limit_s(world.plan)
    to_robots: defaultdict[str, list[Message]] = defaultdict(list)
    with closing(Recorder(world, progress)) as recorder:
        for period in range(math.ceil(limit_s / CONTROL_PERIOD_S) + 1):
            now_s = period * CONTROL_PERIOD_S
            for stepped_s in world.steps_until(now_s):
                for robot in robots:
                    robot.sense(stepped_s)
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
                return recorder.recording(unfinished(dispatcher))
        return recorder.recording([overtime(limit_s), *unfinished(dispatcher)])
