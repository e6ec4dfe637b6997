"""The errors of range by a marker's size, in real recordings: python -m benchmarks.ranging

Each error is a share of the range, split as the filter splits it: what changes from frame to frame, what stays with a
marker, and what stays for the run. Spreads are robust (1.4826 x MAD), since the truth has its own blunders.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from numpy.typing import ArrayLike

from benchmarks.instances import SHARED
from hal.calibration import Calibration
from hal.fiducials.detector import angular_size_rad, centre_ray
from pilotage.geometry import Floats
from pilotage.noise import NoiseConfig

_TAGSLAM_SIZE_M = 0.15
_FEWEST_FRAMES = 5


class RangeErrors(NamedTuple):
    frames: int
    groups: int
    per_frame: float
    per_frame_rms: float
    """With the outliers."""
    per_marker: float
    scale: float


def _spread(values: ArrayLike) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(np.asarray(values)))))


def _split(groups: Mapping[Any, Sequence[float]], gain: float = 1.0) -> RangeErrors:
    """`gain` turns the spread of these errors into that of one marker's."""
    kept = [np.array(errors) for errors in groups.values() if len(errors) >= _FEWEST_FRAMES]
    medians = [np.median(errors) for errors in kept]
    within = gain * np.concatenate([errors - median for errors, median in zip(kept, medians, strict=True)])
    rms = math.sqrt(np.mean(within**2))
    return RangeErrors(len(within), len(kept), _spread(within), rms, gain * _spread(medians), float(np.median(medians)))


def _table(path: Path) -> Any:
    return np.genfromtxt(path, delimiter=",", names=True)


def turtlebot_errors(folder: Path) -> RangeErrors:
    """Against the true poses. The ranges are the recording's own, since it has no corners.

    They are depths along the camera's axis: as they stand, they fall short by the bearing's cosine. The camera's place
    on the robot is not given, so it is fitted.
    """
    seen, truth = _table(folder / "sightings.csv"), _table(folder / "truth.csv.gz")
    places = {row["id"]: complex(row["x_m"], row["y_m"]) for row in _table(folder / "markers.csv")}
    position = np.interp(seen["t_s"], truth["t_s"], truth["x_m"] + 1j * truth["y_m"])
    heading_rad = np.interp(seen["t_s"], truth["t_s"], np.unwrap(truth["heading_rad"]))
    sight = (np.array([places[each] for each in seen["id"]]) - position) * np.exp(-1j * heading_rad)
    by_mount = -np.column_stack([sight.real, sight.imag]) / np.abs(sight[:, None]) ** 2
    errors = np.log(seen["range_m"] / np.cos(seen["bearing_rad"]) / np.abs(sight))
    mount = np.linalg.lstsq(np.column_stack([by_mount, np.ones(len(errors))]), errors)[0][:2]
    errors -= by_mount @ mount
    return _split({marker_id: errors[seen["id"] == marker_id] for marker_id in places})


def _rays(camera: dict[str, Any], pixels: Floats) -> Floats:
    fx, fy, cx, cy = camera["intrinsics"]
    distortion, fisheye = tuple(camera["distortion_coeffs"]), camera["distortion_model"] == "equidistant"
    return Calibration(fx=fx, fy=fy, cx=cx, cy=cy, distortion=distortion, fisheye=fisheye).rays(pixels)


def tagslam_errors(folder: Path, shortest_baseline_m: float) -> RangeErrors:
    """There is no true trajectory, so the distance between two tags of one frame is set against the measured one.

    That distance's error is about the mean of the two ranges', so its spread is one tag's over the root of two.
    The tags' places are some 3 cm off, which counts as their own error, and the more so the closer they are together.
    """
    cameras = yaml.safe_load((folder / "cameras.yaml").read_text())
    tags = _table(folder.parent / "tags.csv")
    places = {row["id"]: (row["x_m"], row["y_m"], row["z_m"]) for row in tags if row["hand_measured"]}
    frames = defaultdict[tuple[float, float], dict[float, Floats]](dict)
    for time_s, camera, tag, _hamming, *pixels in _table(folder / "detections.csv.gz").tolist():
        if tag in places:
            quad = _rays(cameras[f"cam{camera:.0f}"], np.reshape(pixels, (4, 2)))
            frames[time_s, camera][tag] = centre_ray(quad) * _TAGSLAM_SIZE_M / angular_size_rad(quad)
    pairs = defaultdict(list)
    for seen in frames.values():
        for first, second in combinations(sorted(seen), 2):
            if (measured_m := math.dist(places[first], places[second])) >= shortest_baseline_m:
                pairs[first, second].append(math.log(math.dist(seen[first], seen[second]) / measured_m))
    return _split(pairs, gain=math.sqrt(2))


def recorded_errors(data: Path) -> dict[str, RangeErrors]:
    return {
        "tagslam, pinhole, tags over 1 m apart": tagslam_errors(data / "tagslam/mapping", 1.0),
        "tagslam, pinhole, tags over 3 m apart": tagslam_errors(data / "tagslam/mapping", 3.0),
        "tagslam, fisheye, tags over 1 m apart": tagslam_errors(data / "tagslam/odometry", 1.0),
        "turtlebot_aruco": turtlebot_errors(data / "turtlebot_aruco"),
    }


def main() -> None:
    print("| recording | samples | markers or pairs | per frame | its RMS | per marker | scale of the run |")
    print("|---|---|---|---|---|---|---|")
    for name, errors in recorded_errors(SHARED / "data").items():
        print("| {} | {} | {} | {:.2%} | {:.2%} | {:.2%} | {:+.2%} |".format(name, *errors))
    noise = NoiseConfig()
    print(f"| assumed | | | {noise.range_share:.2%} | | {noise.marker_range_share:.2%} | {noise.range_scale:.2%} |")


if __name__ == "__main__":
    main()
