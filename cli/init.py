"""`pilotage init`."""

import argparse
import re
import shlex
import sys
from pathlib import Path

from cli.arguments import positive_number
from pilotage.errors import InputError
from pilotage.io.files import check_writable, write_atomically
from planner.starter_mission import map_mission, room_mission

_LONGEST_SIDE_M = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    floor = parser.add_mutually_exclusive_group(required=True)
    floor.add_argument("--map", metavar="FILE", type=Path, help="a ROS map_server YAML file")
    floor.add_argument("--room", metavar="WxD", type=_room_size, help="an empty room in metres, such as 4x8")
    parser.add_argument(
        "-o", "--out", metavar="MISSION", type=Path, default=Path("mission.yaml"), help="default %(default)s"
    )
    parser.add_argument("--force", action="store_true", help="replace MISSION if it exists")


def run(arguments: argparse.Namespace) -> int:
    out: Path = arguments.out
    _check_free(arguments)
    print("Choosing stops, and checking that they have a plan", file=sys.stderr)
    text = map_mission(arguments.map, out.parent) if arguments.map else room_mission(*arguments.room)
    _check_free(arguments)
    write_atomically(out, text)
    print(f"Mission written to {out}. Edit it, then run:")
    print(f"  pilotage plan {shlex.quote(str(out))} -o plan.json --picture plan.png")
    return 0


def _check_free(arguments: argparse.Namespace) -> None:
    out: Path = arguments.out
    check_writable(out)
    if out.is_file():
        if arguments.map and arguments.map.exists() and out.samefile(arguments.map):
            raise InputError(f"{out} is the map itself; give the mission another name")
        if not arguments.force:
            raise InputError(f"{out} exists; choose another name with -o, or replace it with --force")


def _room_size(text: str) -> tuple[float, float]:
    sides = re.split(r"[x*\N{MULTIPLICATION SIGN}]", text.lower().strip().removesuffix("m"))
    if len(sides) != 2:
        raise argparse.ArgumentTypeError(f"expected width x depth in metres, such as 4x8, not '{text}'")
    width_m, depth_m = map(positive_number, sides)
    if max(width_m, depth_m) > _LONGEST_SIDE_M:
        raise argparse.ArgumentTypeError(f"a side may be {_LONGEST_SIDE_M} m at most; is '{text}' in metres?")
    return width_m, depth_m
