"""The faults that a scenario file can name. Each is described in docs/reference/faults.md."""

import math
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct

from pilotage.io.typed_reader import NonNegative
from pilotage.mission import Name

Duration = Annotated[float, Meta(ge=0.02)]
"""At least one step of the world, or the fault could fall between two."""
Share = Annotated[float, Meta(ge=0, le=1)]
Offset = Annotated[float, Meta(ge=-1000, le=1000)]


def _kind(class_name: str) -> str:
    return "".join(f"_{letter.lower()}" if letter.isupper() else letter for letter in class_name).lstrip("_")


class Fault(Struct, frozen=True, kw_only=True, tag_field="kind", tag=_kind):
    at_s: NonNegative = 0.0
    for_s: Duration | None = None
    """None: to the end of the run."""

    only_at: ClassVar[tuple[str, str] | None] = None
    """The one fidelity that can model it, and why the other cannot."""

    @property
    def kind(self) -> str:
        return _kind(type(self).__name__)

    @property
    def until_s(self) -> float:
        return math.inf if self.for_s is None else self.at_s + self.for_s


class RobotFault(Fault, frozen=True, kw_only=True):
    robot: Name | None = None
    """None: every robot."""

    needs: ClassVar[str | None] = None
    """The field of `Platform` that says whether a robot has the sensor."""


class Bumper(RobotFault, frozen=True, kw_only=True):
    needs = "has_bumper"


class Cliff(RobotFault, frozen=True, kw_only=True):
    needs = "has_cliff_sensors"


class WheelDrop(RobotFault, frozen=True, kw_only=True):
    needs = "has_wheel_drop"


class Overcurrent(RobotFault, frozen=True, kw_only=True): ...


class Charger(RobotFault, frozen=True, kw_only=True): ...


class Battery(RobotFault, frozen=True, kw_only=True):
    volts: Annotated[float, Meta(ge=0, le=25.5)]
    """The emulated Kobuki sends tenths of a volt in one byte."""

    needs = "has_battery_voltage"


class Stuck(RobotFault, frozen=True, kw_only=True):
    wheels: Literal["jammed", "spinning"] = "jammed"


class WheelSlip(RobotFault, frozen=True, kw_only=True):
    turn_share: Share = 0.3
    travel_share: Share = 0.03


class FrozenGyro(RobotFault, frozen=True, kw_only=True):
    needs = "has_gyro"


class Displacement(RobotFault, frozen=True, kw_only=True):
    dx_m: Offset = 0.0
    dy_m: Offset = 0.0
    turn_deg: Annotated[float, Meta(ge=-360, le=360)] = 0.0


class WrongStart(Displacement, frozen=True, kw_only=True):
    def __post_init__(self) -> None:
        if self.at_s or self.for_s:
            raise ValueError("wrong_start takes no at_s or for_s; to move a robot later, use carried")


class Carried(Displacement, frozen=True, kw_only=True):
    for_s: Duration = 3.0
    lifted: bool = True
    """If not, it is slid along the floor, and no switch tells it."""


class SerialFault(RobotFault, frozen=True, kw_only=True):
    """Needs the real driver and the base's bytes."""


class UsbLatency(SerialFault, frozen=True, kw_only=True): ...


class MalformedFrames(SerialFault, frozen=True, kw_only=True):
    share: Share = 0.01


class LostBytes(SerialFault, frozen=True, kw_only=True):
    share: Share = 0.05


class StaleBytes(SerialFault, frozen=True, kw_only=True): ...


class SilentBase(SerialFault, frozen=True, kw_only=True): ...


class PowerCycle(SerialFault, frozen=True, kw_only=True): ...


class BaseUnplugged(SerialFault, frozen=True, kw_only=True): ...


class PermissionDenied(SerialFault, frozen=True, kw_only=True):
    only_at = "fast", "the agent runs as the user who owns its port"


class TinyReverseSpeed(SerialFault, frozen=True, kw_only=True):
    only_at = "fast", "the commands inside an agent's process cannot be altered"


class HugeRadius(SerialFault, frozen=True, kw_only=True):
    only_at = TinyReverseSpeed.only_at


class CameraStall(RobotFault, frozen=True, kw_only=True): ...


class CameraUnplugged(RobotFault, frozen=True, kw_only=True):
    only_at = "full", "there is no camera driver to fail; camera_stall is the nearest"


class Blur(RobotFault, frozen=True, kw_only=True):
    exposure_s: Annotated[float, Meta(gt=0, le=0.1)] = 0.033


class WrongIds(RobotFault, frozen=True, kw_only=True):
    share: Share = 0.1


class FleetFault(RobotFault, frozen=True, kw_only=True):
    only_at = "fast", "the agents and the station run by themselves"


class RobotOff(FleetFault, frozen=True, kw_only=True):
    """The wheels stop and the agent is gone. When it ends, a new agent starts."""


class Paused(FleetFault, frozen=True, kw_only=True):
    """The operator pauses the robot, and resumes it when this ends."""


class GivenUp(FleetFault, frozen=True, kw_only=True):
    def __post_init__(self) -> None:
        if self.robot is None or self.for_s:
            raise ValueError("given_up needs a robot, and takes no for_s")


class MarkerFault(Fault, frozen=True, kw_only=True):
    marker: Annotated[int, Meta(ge=0)] | None = None
    """Its id. None: every marker."""


class MarkerMoved(MarkerFault, frozen=True, kw_only=True):
    dx_m: Offset = 0.0
    dy_m: Offset = 0.0


class MarkerCovered(MarkerFault, frozen=True, kw_only=True): ...


AnyFault = (
    Bumper
    | Cliff
    | WheelDrop
    | Overcurrent
    | Charger
    | Battery
    | Stuck
    | WheelSlip
    | FrozenGyro
    | WrongStart
    | Carried
    | UsbLatency
    | MalformedFrames
    | LostBytes
    | StaleBytes
    | SilentBase
    | PowerCycle
    | BaseUnplugged
    | PermissionDenied
    | TinyReverseSpeed
    | HugeRadius
    | CameraStall
    | CameraUnplugged
    | Blur
    | WrongIds
    | RobotOff
    | Paused
    | GivenUp
    | MarkerMoved
    | MarkerCovered
)
