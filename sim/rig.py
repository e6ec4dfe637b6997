"""The emulated hardware of one robot: a serial port and a camera stream that a real agent can open."""

import math
from collections import deque
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from hal.calibration import Calibration, save_calibration
from hal.config import StreamCameraConfig
from hal.frame_stream import FramePublisher
from sim.body import MOUNT, Body
from sim.kobuki_emulator import KobukiEmulator
from sim.pseudo_terminal import PseudoTerminal
from sim.render import Image, Renderer
from sim.settings import FRAME_PERIOD_S
from sim.world import World

WIDTH, HEIGHT = 640, 480

_LATEST_S = 0.02
"""A frame is dropped if a busy machine has held it up this long: the agent would take it to be newer than it is."""


class EmulatedBase:
    def __init__(self, body: Body, resources: ExitStack) -> None:
        self.terminal = resources.enter_context(closing(PseudoTerminal()))
        self._body = body
        self._firmware = KobukiEmulator()

    def listen(self, now_s: float) -> None:
        self._firmware.receive(self.terminal.read(), now_s)

    def report(self, now_s: float) -> None:
        """Call it after each step of the world."""
        body, firmware = self._body, self._firmware
        body.command(now_s, *firmware.wheel_targets_mps(now_s))
        self.terminal.write(
            firmware.feedback(
                now_s, body.left_m, body.right_m, body.gyro_heading_rad, body.gyro_rate_radps, body.bumper
            )
        )


class EmulatedCamera:
    def __init__(self, world: World, body: Body, resources: ExitStack, *, blind: bool, phase_s: float) -> None:
        """Cameras with different phases take their frames at different times, which spreads the work."""
        camera = body.robot.camera
        self._world, self._body = world, body
        self._publisher = resources.enter_context(closing(FramePublisher("tcp://127.0.0.1:*")))
        self._calibration = Calibration.from_fov(WIDTH, HEIGHT, camera.fov_deg)
        self._renderer = None
        if not blind:
            self._renderer = Renderer(
                world.plan.mission.markers,
                world.markers,
                world.posts,
                self._calibration,
                camera.range_m,
                camera.min_range_m,
                world.new_rng(),
            )
        self._next_frame_s = phase_s
        self._on_the_way: deque[tuple[float, Image]] = deque()

    @property
    def next_delivery_s(self) -> float:
        return self._on_the_way[0][0] if self._on_the_way else math.inf

    def config(self, calibration_path: Path) -> StreamCameraConfig:
        """As an owner who has calibrated the lens and timed the frames would write it. The mount is the nominal one."""
        save_calibration(self._calibration, calibration_path)
        return StreamCameraConfig(
            address=self._publisher.address,
            width=WIDTH,
            height=HEIGHT,
            calibration=str(calibration_path),
            latency_s=self._world.imperfections.frame_age_s,
            mount=MOUNT,
        )

    def expose(self) -> None:
        """Take the latest frame that is due, skipping any that the machine was too slow for."""
        behind_s = self._world.now_s - self._next_frame_s
        if behind_s < 0:
            return
        taken_s = self._next_frame_s + behind_s // FRAME_PERIOD_S * FRAME_PERIOD_S
        self._next_frame_s = taken_s + FRAME_PERIOD_S
        if self._renderer:
            image = self._renderer.render(self._body.lens_at(taken_s), MOUNT.z_m)
        else:
            image = np.zeros((HEIGHT, WIDTH), dtype=np.uint8)
        self._on_the_way.append((taken_s + self._world.imperfections.frame_age_s, image))

    def deliver(self, now_s: float) -> None:
        while self.next_delivery_s <= now_s:
            due_s, image = self._on_the_way.popleft()
            if now_s - due_s <= _LATEST_S:
                self._publisher.publish(image)
