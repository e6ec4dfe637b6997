"""The robot's devices. Implement these interfaces to run the agent on other hardware."""

from hal.interfaces import Base, BaseReading, Camera, CameraMount, Clock, Frame

__all__ = ["Base", "BaseReading", "Camera", "CameraMount", "Clock", "Frame"]
