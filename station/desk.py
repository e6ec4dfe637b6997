"""Where other threads hand work to the station's loop, which alone touches the dispatcher."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from pilotage.errors import PilotageError
from station.dispatcher import Dispatcher
from station.orders import CONFIRM_S, LET_MOVE, Order, Pending, Reply

_Answer = TypeVar("_Answer")
_Awaiting = Callable[[float], _Answer | None]
"""Given the time after a step; None until it has its answer."""

_NOT_RUNNING = "the station is no longer running"


class Desk:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._requests: queue.SimpleQueue[tuple[Callable[[float], _Awaiting[Any]], Future[Any]]] = queue.SimpleQueue()
        self._open: list[tuple[_Awaiting[Any], Future[Any]]] = []
        self._lock = threading.Lock()
        self._is_closed = False

    def command(self, order: Order, given_s: float) -> Reply:
        """From any thread. `given_s` is by `time.monotonic`."""

        def begin(now_s: float) -> _Awaiting[Reply]:
            if order.action in LET_MOVE and now_s - given_s > CONFIRM_S:
                raise PilotageError(f"the station was too busy to {order.action} in time, so it did not; try again")
            return Pending(self._dispatcher, order, now_s).reply

        future: Future[Reply] = Future()
        with self._lock:
            if self._is_closed:
                raise PilotageError(_NOT_RUNNING)
            self._requests.put((begin, future))
        return future.result()

    @property
    def is_busy(self) -> bool:
        return bool(self._open) or not self._requests.empty()

    def take_orders(self, now_s: float) -> None:
        while not self._requests.empty():
            begin, future = self._requests.get()
            try:
                self._open.append((begin(now_s), future))
            except Exception as error:  # A caller's mistake is the caller's: it must not end the run.
                future.set_exception(error)

    def answer(self, now_s: float) -> None:
        for awaiting, future in self._open:
            if (answer := awaiting(now_s)) is not None:
                future.set_result(answer)
        self._open = [pair for pair in self._open if not pair[1].done()]

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        self.answer(time.monotonic())
        while not self._requests.empty():
            self._requests.get()[1].set_exception(PilotageError(_NOT_RUNNING))
        for _, future in self._open:
            future.set_exception(PilotageError(_NOT_RUNNING))
        self._open = []
