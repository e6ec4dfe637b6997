"""Keeps robots apart by releasing each route a stretch at a time, in an order that cannot deadlock."""

from station.traffic.control import Traffic, UnorderableError
from station.traffic.lanes import Course
from station.traffic.mending import arrange

__all__ = ["Course", "Traffic", "UnorderableError", "arrange"]
