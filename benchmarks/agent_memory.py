"""The memory of a real `pilotage agent` process, logging as it drives, over one run and over ten times as long.

    python -m benchmarks.agent_memory [--laps N]

Linux only. The agent shuttles between markers in a full-fidelity simulation.
"""

import argparse
import re
import threading
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from pilotage import Plan
from sim import simulate
from tests.sim.plans import make_plan


def shuttle(laps: int) -> Plan:
    walls = [(x, y, facing) for x, facing in [(2.4, 180), (-1.4, 0)] for y in (-0.6, 0.0, 0.6)]
    stops = [(float(1 - index % 2), 0.001 * (index + 1)) for index in range(2 * laps - 1)]
    return make_plan({"alpha": [(0, 0), *stops]}, walls=walls)


def agent_status() -> str | None:
    """Of the agent that this process has started."""
    for children in Path("/proc/self/task").glob("*/children"):
        try:
            for child in children.read_text().split():
                if b"\0agent\0" in Path(f"/proc/{child}/cmdline").read_bytes():
                    return Path(f"/proc/{child}/status").read_text()
        except OSError:
            continue
    return None


def watch(samples: list[tuple[float, float]], done: threading.Event) -> None:
    while not done.wait(0.25):
        if sizes_kib := re.findall(r"Vm(?:HWM|RSS):\s*(\d+)", agent_status() or ""):
            peak_mb, resident_mb = (int(size) * 1024 / 1e6 for size in sizes_kib)
            samples.append((resident_mb, peak_mb))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--laps", type=int, default=1, metavar="N", help="of the short run (default: %(default)s)")
    laps = parser.parse_args().laps
    print("| laps | driven, s | real, s | completed | resident at the end, MB | peak, MB | logs, MB |")
    print("|---|---|---|---|---|---|---|")
    for count in (laps, 10 * laps):
        samples: list[tuple[float, float]] = []
        done, start_s = threading.Event(), time.monotonic()
        watcher = threading.Thread(target=watch, args=(samples, done))
        watcher.start()
        with TemporaryDirectory() as out:
            try:
                summary = simulate(shuttle(count), out, fidelity="full")
            finally:
                done.set()
                watcher.join()
            logs_mb = sum(log.stat().st_size for log in Path(out).rglob("*.mcap")) / 1e6
        # The last samples may catch the process on its way out.
        resident_mb, peak_mb = max(each[0] for each in samples[-8:]), samples[-1][1]
        print(
            f"| {count} | {summary.duration_s:.0f} | {time.monotonic() - start_s:.0f} | {summary.completed} | "
            f"{resident_mb:.1f} | {peak_mb:.1f} | {logs_mb:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
