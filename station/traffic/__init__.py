"""Keeps robots apart by releasing each route a stretch at a time, in an order that cannot deadlock."""

from planner.traffic.conflict_zones import Course
from planner.traffic.pull_over import UnorderableError
from station.traffic.reservations import Traffic, arrange

__all__ = ["Course", "Traffic", "UnorderableError", "arrange"]
