"""What the robot and the ground share: missions, plans and errors."""

from pilotage.errors import DeviceError, InputError, NoPlanError, PilotageError
from pilotage.mission import Mission, load_mission
from pilotage.plan import Plan, load_plan, save_plan

__all__ = [
    "DeviceError",
    "InputError",
    "Mission",
    "NoPlanError",
    "PilotageError",
    "Plan",
    "load_mission",
    "load_plan",
    "save_plan",
]
