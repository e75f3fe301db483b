"""Admission control for interactive calls: a few solve at once, a few more wait briefly, the rest get 503."""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from starlette.requests import Request

from onebit.api.metrics import Metrics
from onebit.precoding import Workers
from onebit.settings import Settings
from onebit.wire import Refusal

Result = TypeVar("Result")
Work = Callable[[Workers, Callable[[], None]], Result]

STARTING = (
    "The service is starting. Its first start on a machine compiles the kernels, which can take minutes."
)


class HungUpError(Exception):
    """Ends a solve whose answer nobody is waiting for."""


def unavailable(detail: str, seconds: float = 1) -> Refusal:
    return Refusal(status=503, detail=detail, headers={"Retry-After": str(math.ceil(seconds))})


class Solver:
    """Runs solves off the event loop. Call its methods on the loop; `idle` may be read from any thread."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.ready = False
        self.idle = threading.Event()  # set while no call is in flight; jobs wait on it
        self.idle.set()
        self._settings = settings
        self._metrics = metrics
        self._workers = Workers(settings.threads)
        self._threads = ThreadPoolExecutor(settings.max_concurrent_solves, "onebit-solve")
        self._turns = asyncio.Semaphore(0)  # none until the kernels are compiled
        self._in_flight = 0
        self._running = 0
        metrics.solves_running.set_function(lambda: self._running)
        metrics.solves_waiting.set_function(lambda: self._in_flight - self._running)

    def open(self) -> None:
        self.ready = True
        for _ in range(self._settings.max_concurrent_solves):
            self._turns.release()

    async def run(self, request: Request, work: Work[Result]) -> Result:
        """Returns work(workers, checkpoint). The checkpoint raises once the caller has hung up.

        Read the request's body first: watching for the hang-up consumes what is left of it.
        """
        if self._in_flight >= self._settings.max_concurrent_solves + self._settings.max_waiting_solves:
            raise self._overloaded()
        hung_up = False

        def checkpoint() -> None:
            if hung_up:
                raise HungUpError

        async def watch() -> None:
            nonlocal hung_up
            while (await request.receive())["type"] != "http.disconnect":
                pass
            hung_up = True

        def timed_work() -> Result:
            checkpoint()
            started = time.perf_counter()
            result = work(self._workers, checkpoint)
            self._metrics.solve_seconds.observe(time.perf_counter() - started)
            return result

        watcher = asyncio.create_task(watch())
        self._in_flight += 1
        self.idle.clear()
        try:
            await self._wait_for_turn(watcher)
            return await self._use_turn(timed_work)
        except HungUpError:
            request.state.hung_up = True
            raise unavailable("The caller hung up.") from None
        finally:
            hung_up = True  # stops the thread too if this task was cancelled
            watcher.cancel()
            self._in_flight -= 1
            if not self._in_flight:
                self.idle.set()

    async def _wait_for_turn(self, watcher: asyncio.Task[None]) -> None:
        if not self._turns.locked():  # the usual case, which needs no timer
            await self._turns.acquire()
            return
        turn = asyncio.create_task(self._turns.acquire())
        try:
            await asyncio.wait(
                [turn, watcher], timeout=self._settings.max_wait_seconds, return_when=asyncio.FIRST_COMPLETED
            )
        finally:
            missed = turn.cancel()  # False once it has been taken
        if missed:
            raise HungUpError if watcher.done() else self._overloaded()

    async def _use_turn(self, work: Callable[[], Result]) -> Result:
        self._running += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        finally:
            self._running -= 1
            self._turns.release()

    def _overloaded(self) -> Refusal:
        if not self.ready:
            return unavailable(STARTING, 2)
        return unavailable("The service is busy. Try again shortly, or queue the work at /v1/jobs.")
