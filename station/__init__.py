"""On the ground: sends a plan to the robots and follows the run."""

from station.loop import Outcome, dispatch

__all__ = ["Outcome", "dispatch"]
