"""The localizer's fixed inputs. They are stored with each checkpoint in the log."""

from msgspec import Struct

from hal.interfaces import CameraMount
from pilotage.markers import Marker
from pilotage.noise import NoiseConfig


class LocalizerConfig(Struct, frozen=True, kw_only=True, omit_defaults=True):
    markers: tuple[Marker, ...]
    camera_range_m: float
    mount: CameraMount
    noise: NoiseConfig
    all_round: bool
    """The markers can be read from any side."""
    gyroless_track_m: float | None = None
    """The track of a base whose heading comes from its wheels. None if it has a gyro."""
    use_range: bool = False
