"""Chooses routes and the places for landmarks together."""

from planner.planning import Progress, plan_mission
from planner.validation import plan_faults

__all__ = ["Progress", "plan_faults", "plan_mission"]
