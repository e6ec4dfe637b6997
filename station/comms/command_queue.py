"""Where other threads hand work to the station's loop, which alone touches the dispatcher."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

from pilotage.errors import PilotageError
from station.fleet.dispatcher import Dispatcher
from station.fleet.operator_commands import CONFIRM_S, LET_MOVE, Order, Pending, Reply

_NOT_RUNNING = "the station is no longer running"


class CommandQueue:
    def __init__(self, dispatcher: Dispatcher, before_reply: Callable[[], None]) -> None:
        self._before_reply = before_reply
        self._dispatcher = dispatcher
        self._requests: queue.SimpleQueue[tuple[Order, float, Future[Reply]]] = queue.SimpleQueue()
        self._open: list[tuple[Pending, Future[Reply]]] = []
        self._lock = threading.Lock()
        self._is_closed = self._has_new_orders = False

    def command(self, order: Order, given_s: float) -> Reply:
        """From any thread. `given_s` is by `time.monotonic`."""
        future: Future[Reply] = Future()
        with self._lock:
            if self._is_closed:
                raise PilotageError(_NOT_RUNNING)
            self._requests.put((order, given_s, future))
        return future.result()

    @property
    def is_busy(self) -> bool:
        return bool(self._open) or not self._requests.empty()

    def is_urgent(self) -> bool:
        """An order is waiting, or has just been taken and is yet to be sent."""
        return self._has_new_orders or not self._requests.empty()

    def take_orders(self, now_s: float) -> None:
        self._has_new_orders = False
        while not self._requests.empty():
            self._has_new_orders = True
            order, given_s, future = self._requests.get()
            try:
                if order.action in LET_MOVE and now_s - given_s > CONFIRM_S:
                    raise PilotageError(f"the station was too busy for '{order.action}', which has lapsed; try again")
                self._open.append((Pending(self._dispatcher, order, now_s), future))
            except Exception as error:  # A caller's mistake is the caller's: it must not end the run.
                future.set_exception(error)

    def answer(self, now_s: float) -> None:
        for pending, future in self._open:
            if (answer := pending.reply(now_s)) is not None:
                self._before_reply()
                future.set_result(answer)
        self._open = [pair for pair in self._open if not pair[1].done()]

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        self.answer(time.monotonic())
        while not self._requests.empty():
            self._requests.get()[2].set_exception(PilotageError(_NOT_RUNNING))
        for _, future in self._open:
            future.set_exception(PilotageError(_NOT_RUNNING))
        self._open = []
