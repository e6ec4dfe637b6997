"""The Kobuki base of a TurtleBot 2, over its serial port."""

from hal.kobuki.driver import KobukiBase

__all__ = ["KobukiBase"]
