"""`pilotage detect`: the markers in one picture."""

import argparse
import json
import math
import sys

from hal.calibration import DEFAULT_FOV_DEG, Calibration, load_calibration
from hal.cameras.images import read_grey
from hal.fiducials.detector import MarkerDetector
from hal.interfaces import CameraMount
from pilotage.errors import InputError
from pilotage.markers import MarkerStyle


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("image", metavar="IMAGE", help="a PNG, JPEG or other picture")
    parser.add_argument(
        "--dictionary",
        metavar="NAME",
        default=MarkerStyle().dictionary,
        help="one of OpenCV's marker dictionaries, or a custom dictionary file (default: %(default)s)",
    )
    parser.add_argument(
        "--calibration",
        metavar="FILE",
        help=f"a ROS, OpenCV, Kalibr or .npz file (default: an ideal lens with a {DEFAULT_FOV_DEG:g} degree view)",
    )
    parser.add_argument("--size-m", metavar="M", type=float, help="the side of the black square: adds each range_m")
    parser.add_argument("--json", action="store_true", help='print [{"id", "bearing_deg"}] instead of a table')
    parser.epilog = "Bearings are in degrees from the camera's axis, positive to the left."


def run(arguments: argparse.Namespace) -> int:
    size_m = arguments.size_m
    if size_m is not None and not 0 < size_m < math.inf:
        raise InputError(f"--size-m must be a length above zero, not {size_m:g}")
    image = read_grey(arguments.image)
    if arguments.calibration is None:
        calibration = Calibration.from_fov(image.shape[1], image.shape[0], DEFAULT_FOV_DEG)
    else:
        calibration = load_calibration(arguments.calibration)
    sightings = MarkerDetector(arguments.dictionary, calibration, CameraMount(), size_m).detect(image)
    rows = [{"id": each.marker_id, "bearing_deg": round(math.degrees(each.bearing_rad), 3)} for each in sightings]
    for row, sighting in zip(rows, sightings, strict=True):
        if sighting.range_m:
            row["range_m"] = round(sighting.range_m, 3)
    if not rows:
        print(f"no markers of {arguments.dictionary}: another dictionary, or a mirrored picture?", file=sys.stderr)
    elif arguments.calibration is None:
        print(f"no --calibration: the bearings assume a {DEFAULT_FOV_DEG:g} degree view", file=sys.stderr)
    if arguments.json:
        print(json.dumps(rows))
    elif rows:
        print("  id  bearing_deg" + ("  range_m" if size_m else ""))
        for row in rows:
            print(f"{row['id']:4}  {row['bearing_deg']:11.2f}" + (f"  {row['range_m']:7.2f}" if size_m else ""))
    return 0
