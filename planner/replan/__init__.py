"""New routes in the middle of a mission, on the markers that are already placed."""

from planner.replan.replanning import Replan, replan

__all__ = ["Replan", "replan"]
