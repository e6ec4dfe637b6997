"""A base's readings, as far as its platform has the sensors for them."""

from msgspec.structs import replace

from hal.interfaces import BaseReading
from pilotage.platform import Platform


def without_absent_sensors(reading: BaseReading, platform: Platform) -> BaseReading:
    """A switch that is not fitted never trips. With no gyro, the heading is the differential drive's own."""
    if platform.has_gyro and not (reading.bumper or reading.cliff or reading.wheel_drop):
        return reading
    wheel_heading_rad = (reading.right_m - reading.left_m) / platform.track_m
    return replace(
        reading,
        gyro_heading_rad=reading.gyro_heading_rad if platform.has_gyro else wheel_heading_rad,
        bumper=reading.bumper and platform.has_bumper,
        cliff=reading.cliff and platform.has_cliff_sensors,
        wheel_drop=reading.wheel_drop and platform.has_wheel_drop,
    )
