"""On the robot: takes a plan from the station and drives it."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agent.config import load_config
    from agent.loop import run_agent

__all__ = ["load_config", "run_agent"]


def __getattr__(name: str) -> object:
    """Imports on first use, since the pure parts of this package need neither OpenCV nor a serial port."""
    if name in __all__:
        return getattr(import_module("agent.config" if name == "load_config" else "agent.loop"), name)
    raise AttributeError(f"module 'agent' has no attribute '{name}'")
