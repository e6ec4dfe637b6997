import math

from benchmarks.ranging import recorded_errors
from pilotage.noise import NoiseConfig


def test_the_assumed_noise_covers_that_of_real_recordings(shared):
    noise = NoiseConfig()
    for name, errors in recorded_errors(shared / "data").items():
        assert errors.frames > 100 and errors.per_frame_rms < noise.range_share, name
        assert abs(errors.scale) < noise.range_scale / 2, name
        # The truth's own error is in this figure, so only what stays in all is held to the model.
        assert errors.per_marker < math.hypot(noise.marker_range_share, noise.range_scale), name
