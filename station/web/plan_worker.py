"""Plans in a process of its own, since a solver can hold Python's lock for longer than an emergency stop may wait.

A request comes as one line on standard input, and the end of that input asks for the best plan so far.
"""

import math
import os
import sys
import threading

import msgspec
from msgspec import Struct

from pilotage.errors import PilotageError
from pilotage.mission import Mission
from pilotage.plan import Plan


class Request(Struct):
    mission: Mission
    time_limit_s: float


class News(Struct, kw_only=True):
    """One line of standard output. The last has a plan or a refusal."""

    best: float | None = None
    bound: float | None = None
    plan: Plan | None = None
    refusal: str = ""


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a solver prints must not get among the answers.
    request = msgspec.json.decode(sys.stdin.buffer.readline(), type=Request)
    stop = threading.Event()

    def listen() -> None:
        os.read(0, 1)
        stop.set()

    def tell(news: News) -> None:
        try:
            answers.write(msgspec.json.encode(news) + b"\n")
            answers.flush()
        except BrokenPipeError:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    from planner import plan_mission

    try:
        plan = plan_mission(
            request.mission,
            time_limit_s=request.time_limit_s,
            on_progress=lambda now: tell(News(best=now.cost if now.cost < math.inf else None, bound=now.lower_bound)),
            should_stop=stop.is_set,
        )
        tell(News(plan=plan))
    except PilotageError as error:
        tell(News(refusal=str(error)))


if __name__ == "__main__":
    main()
