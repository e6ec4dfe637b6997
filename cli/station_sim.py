"""`pilotage station`: the station's own command, with `--sim` added, since the station cannot import the simulator."""

import argparse
from functools import partial

from cli import station as command
from cli.arguments import positive_number
from pilotage.errors import InputError

_TOP_SPEED = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    command.add_arguments(parser)
    parser.add_argument("--sim", action="store_true", help="use simulated robots")
    parser.add_argument(
        "--speed", metavar="X", type=positive_number, help=f"with --sim, run X times as fast, up to {_TOP_SPEED:g}"
    )


def run(arguments: argparse.Namespace) -> int:
    if not arguments.sim:
        if arguments.speed:
            raise InputError("--speed is for simulated robots; add --sim")
        return command.run(arguments)
    for flag in ("bind", "keys", "state", "fresh"):
        if getattr(arguments, flag):
            raise InputError(f"--{flag} is for real robots, and cannot be used with --sim")
    speed = arguments.speed or 1.0
    if not 1 / _TOP_SPEED <= speed <= _TOP_SPEED:
        raise InputError(f"--speed must be from {1 / _TOP_SPEED:g} to {_TOP_SPEED:g}, not {speed:g}")
    from sim.fast.realtime import live_fleet

    return command.run(arguments, partial(live_fleet, speed=speed))
