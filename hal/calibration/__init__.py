"""A camera's lens model, and the files that hold one."""

from hal.calibration.files import load_calibration, save_calibration
from hal.calibration.model import DEFAULT_FOV_DEG, Calibration

__all__ = ["DEFAULT_FOV_DEG", "Calibration", "load_calibration", "save_calibration"]
