"""Two robots on crossing routes at full fidelity, through a bad network and with processes killed on the way.

python -m benchmarks.outages [--seed N] [NAME ...]
"""

import argparse
import math
import sys
import time
from collections.abc import Callable

from benchmarks.outage_trial import OutageTrial
from pilotage import Plan
from station.fleet.operator_commands import CONFIRM_S
from tests.sim.plans import make_plan


def walled_room(routes: dict[str, list[tuple[float, float]]], side_m: float, **options: object) -> Plan:
    """A square with a corner at the origin, and five markers on each wall."""
    places_m = [side_m * (i + 0.5) / 5 for i in range(5)]
    walls = [w for at in places_m for w in [(0, at, 0), (side_m, at, 180), (at, 0, 90), (at, side_m, -90)]]
    plan: Plan = make_plan(routes, walls=walls, speed_mps=0.3, **options)
    return plan


def drive(trial: OutageTrial, distance_m: float, robot: int | None = None) -> None:
    """Until some robot, or the given one, has really gone this far from where it is now."""
    before = trial.places()

    def gone_m() -> float:
        each_m = list(map(math.dist, before, trial.places()))
        return max(each_m) if robot is None else each_m[robot]

    trial.until(lambda: gone_m() >= distance_m, "a robot to drive")


def cuts(trial: OutageTrial) -> None:
    trial.order("start")
    for length_s in (0.3, 3, 10):
        drive(trial, 0.3)
        trial.relay.cut = True
        trial.wait(length_s)
        trial.relay.mend()


def stalls(trial: OutageTrial) -> None:
    trial.order("start")
    for to_station, to_robots, length_s in [(False, True, 5), (True, False, 5), (True, True, 20)]:
        drive(trial, 0.3)
        trial.relay.stall_to_station, trial.relay.stall_to_robots = to_station, to_robots
        trial.wait(length_s)
        trial.relay.mend()


def delays(trial: OutageTrial) -> None:
    """For a while too slow for any release to arrive in time, and then slow to the end."""
    trial.order("start")
    drive(trial, 0.3)
    trial.relay.delay_s = 1.5
    trial.wait(10)
    trial.relay.delay_s = 0.4


def late_start(trial: OutageTrial) -> None:
    """The station is frozen when the start arrives, so that no pause follows and the robot alone must judge its age."""
    trial.relay.stall_to_robots = True
    trial.order_without_waiting("start")
    trial.until(lambda: any(robot.released_m for robot in trial.robots()), "the start to be sent")
    with trial.station_frozen():
        time.sleep(CONFIRM_S)
        trial.relay.mend()
        trial.expect_no_movement(2)
    trial.expect_no_movement(2)
    _get_going(trial)


def late_resume(trial: OutageTrial) -> None:
    trial.order("start")
    drive(trial, 0.3)
    trial.order("pause")
    trial.wait(2)
    trial.relay.stall_to_robots = True
    trial.order("resume")
    trial.wait(1)
    trial.relay.mend()
    trial.expect_no_movement(4)
    _get_going(trial)


def station_killed(trial: OutageTrial) -> None:
    """Once between targets, and once just after it has recorded one."""
    trial.order("start")
    drive(trial, 0.3)
    trial.kill_station()
    trial.wait(5)
    trial.start_station()
    trial.until(lambda: any(robot.visited for robot in trial.robots()), "a target")
    trial.kill_station()
    trial.start_station()


def agent_killed(trial: OutageTrial) -> None:
    trial.order("start")
    kill_alpha_after_a_target(trial)
    trial.wait(2)
    trial.start_agent("alpha")


def both_killed(trial: OutageTrial) -> None:
    trial.order("start")
    kill_alpha_after_a_target(trial)
    trial.kill_station()
    trial.start_agent("alpha")
    trial.wait(4)
    trial.start_station()


def kill_alpha_after_a_target(trial: OutageTrial) -> None:
    trial.until(lambda: trial.robots()[0].visited, "a target")
    drive(trial, 0.1, robot=0)
    trial.kill_agent("alpha")


def _get_going(trial: OutageTrial) -> None:
    def obeyed() -> bool:
        replies = trial.order("start"), trial.order("resume")
        return all(reply and not reply.problems for reply in replies)

    trial.until(obeyed, "the robots to set off")


SCRIPTS: dict[str, Callable[[OutageTrial], None]] = {
    script.__name__: script
    for script in (cuts, stalls, delays, late_start, late_resume, station_killed, agent_killed, both_killed)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SCRIPTS))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(SCRIPTS):
        parser.error(f"there is no trial called {', '.join(unknown)}")
    routes = {"alpha": [(1.2, 2.3), (1.8, 2.6), (3.6, 2.4)], "beta": [(2.5, 1.1), (2.7, 1.6), (2.6, 3.6)]}
    plan = walled_room(routes, 4.8, headings_deg={"beta": 90})
    print("| trial | visited | recorded | collisions | stale commands | moved by them | station |\n" + "|---" * 7 + "|")
    all_good, total = True, len(plan.mission.targets)
    for name in arguments.names or SCRIPTS:
        with OutageTrial(plan, arguments.seed) as trial:
            SCRIPTS[name](trial)
            result = trial.finish()
        all_good &= result.is_good(plan) and (result.stale_commands > 0 or not name.startswith("late"))
        drift = "" if result.drift_m is None else f"{1000 * result.drift_m:.0f} mm"
        print(
            f"| `{name}` | {total - len(result.missed)} of {total} | {len(result.recorded)} | {result.collisions} "
            f"| {result.stale_commands} | {drift} | {' '.join(result.verdict.split())} |",
            flush=True,
        )
    return 0 if all_good else 1


if __name__ == "__main__":
    sys.exit(main())
