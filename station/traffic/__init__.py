"""Keeps robots apart by releasing each route a stretch at a time, in an order that cannot deadlock."""

from station.traffic.conflict_zones import Course
from station.traffic.pull_over import arrange
from station.traffic.reservations import Traffic, UnorderableError

__all__ = ["Course", "Traffic", "UnorderableError", "arrange"]
