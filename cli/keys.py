"""`pilotage keys make | list | revoke`."""

import argparse
import sys

from pilotage.errors import InputError
from pilotage.link.keys import fingerprint, list_keys, load_station_key, make_keys, public_key, revoke_key
from pilotage.plan import load_plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    make = actions.add_parser("make", help="make keys for the station and for robots that have none")
    make.add_argument("robots", metavar="ROBOT", nargs="*", help="a name, as in the mission")
    make.add_argument("--plan", metavar="FILE", help="take the names from this plan")
    show = actions.add_parser("list", help="show whose keys are allowed, and whose were revoked")
    revoke = actions.add_parser("revoke", help="refuse a robot's key from now on, even on a running station")
    revoke.add_argument("robot", metavar="ROBOT")
    for action, work in ((make, _make), (show, _list), (revoke, _revoke)):
        action.add_argument("--keys", metavar="DIR", default="keys", help="the key folder (default: %(default)s)")
        action.set_defaults(work=work)


def run(arguments: argparse.Namespace) -> int:
    arguments.work(arguments)
    return 0


def _make(arguments: argparse.Namespace) -> None:
    names = list(arguments.robots)
    if arguments.plan is not None:
        names += [robot.name for robot in load_plan(arguments.plan).mission.fleet]
    if not names:
        raise InputError("name the robots, or give --plan")
    made = make_keys(arguments.keys, names)
    revoked = {grant.robot for grant in list_keys(arguments.keys) if grant.revoked}
    for name, path in made.items():
        print(f"{name}: made {path}{', in place of its revoked key' if name in revoked else ''}")
    for name in dict.fromkeys(names):
        if name.strip() not in made:
            print(f"{name}: keeps the key that it has; to change it, revoke it first")
    if made:
        print(
            "Copy each robot its own file (scp -p), and name it as `key` in that robot's settings.\n"
            f"Then start the station with --keys {arguments.keys}",
            file=sys.stderr,
        )


def _list(arguments: argparse.Namespace) -> None:
    rows = [("the station", public_key(load_station_key(arguments.keys).secret_key), "")]
    for grant in list_keys(arguments.keys):
        standing = f"revoked {grant.revoked}" if grant.revoked else f"allowed since {grant.made}"
        rows.append((grant.robot, grant.public_key, standing))
    width = max(len(name) for name, _, _ in rows)
    for name, key, standing in rows:
        print(f"{name:{width}}  {fingerprint(key)}  {standing}".rstrip())


def _revoke(arguments: argparse.Namespace) -> None:
    revoke_key(arguments.keys, arguments.robot)
    print(f"{arguments.robot}: its key is revoked")
    print("If it is under way, it drives to the end of its released stretch and waits there.", file=sys.stderr)
