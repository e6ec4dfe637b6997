"""`pilotage calibrate`: a lens model from a chessboard, in pictures or before the robot's own camera."""

import argparse
import re
import sys
from contextlib import closing
from pathlib import Path

from agent.config import load_config
from hal.calibration import save_calibration
from hal.calibration.chessboard import Board, LensFit, fit_lens, weaknesses
from hal.calibration.views import Views, views_from_camera, views_from_files
from hal.clock import SystemClock
from hal.config import open_camera
from pilotage.errors import InputError
from pilotage.io.files import check_writable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pictures", metavar="PICTURE", nargs="*", type=Path, help="pictures, a folder of them, or a video"
    )
    parser.add_argument("--config", metavar="FILE", help="use the live camera of this robot's settings instead")
    parser.add_argument(
        "--board",
        metavar="COLUMNSxROWS",
        type=_board,
        default=Board(9, 6),
        help="the inner corners, one fewer each way than the squares (default: %(default)s)",
    )
    parser.add_argument("-o", "--out", metavar="FILE", type=Path, help="default: camera.yaml, unless that exists")
    parser.epilog = "The size of the squares does not matter. The result is a ROS camera_info file."


def run(arguments: argparse.Namespace) -> int:
    if bool(arguments.pictures) == bool(arguments.config):
        raise InputError("give either pictures of a chessboard, or --config FILE to use that robot's live camera")
    out = _output_path(arguments)
    views = _gather(arguments)
    fit = fit_lens(views.corners, arguments.board, views.size)
    save_calibration(fit.calibration, out)
    for weakness in weaknesses(fit, views.corners, views.size):
        _say(f"warning: {weakness}")
    print(_summary(fit, *views.size))
    print(f"Wrote {out}. Name it as camera.calibration in the robot's settings.")
    return 0


def _output_path(arguments: argparse.Namespace) -> Path:
    out: Path = arguments.out or Path("camera.yaml")
    check_writable(out)
    if arguments.out is None and out.exists():
        raise InputError(f"{out} exists; replace it with `-o {out}`, or choose another name")
    if out.resolve() in {Path(each).resolve() for each in arguments.pictures or [arguments.config]}:
        raise InputError(f"{out} is one of the inputs; choose another name for the calibration")
    return out


def _gather(arguments: argparse.Namespace) -> Views:
    if arguments.pictures:
        return views_from_files(arguments.pictures, arguments.board, _say)
    clock = SystemClock()
    with closing(open_camera(load_config(arguments.config).camera, clock)) as camera:
        return views_from_camera(camera, clock, arguments.board, _say)


def _summary(fit: LensFit, width: int, height: int) -> str:
    lens = fit.calibration
    return (
        f"focal length   fx {lens.fx:.1f} px, fy {lens.fy:.1f} px (standard deviation {fit.focal_relative_sigma:.1%})\n"
        f"centre         {lens.cx:.1f}, {lens.cy:.1f} of {width}x{height}\n"
        f"field of view  {lens.fov_deg(width):.1f} degrees across\n"
        f"error          {fit.error_px:.2f} px over {len(fit.errors_px)} views"
    )


def _board(text: str) -> Board:
    match = re.fullmatch(r"(\d{1,2}) *[x,*\N{MULTIPLICATION SIGN}] *(\d{1,2})", text.strip().lower())
    if not match or min(board := Board(int(match[1]), int(match[2]))) < 3:
        raise argparse.ArgumentTypeError(f"expected inner corners such as 9x6, at least 3 each way, not '{text}'")
    return board


def _say(text: str) -> None:
    print(text, file=sys.stderr)
