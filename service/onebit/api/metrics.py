"""Prometheus metrics, and the route that shows them."""

import asyncio
import contextlib
import math
from collections.abc import Callable

from fastapi import APIRouter, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest

from onebit.api.openapi import problems

SECONDS_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
DEPTH_TIMEOUT = 1.0
CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

router = APIRouter(tags=["service"], responses=problems(401, 403))


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "onebit_requests", "Requests answered.", ["method", "route", "status"], registry=registry
        )
        self.request_seconds = Histogram(
            "onebit_request_seconds",
            "Time from a request's headers to the end of its answer.",
            ["route"],
            buckets=SECONDS_BUCKETS,
            registry=registry,
        )
        self.solve_seconds = Histogram(
            "onebit_solve_seconds",
            "Time that an interactive call took to parse, solve and encode, without waiting.",
            buckets=SECONDS_BUCKETS,
            registry=registry,
        )
        self.solves_running = Gauge("onebit_solves_running", "Interactive calls running.", registry=registry)
        self.solves_waiting = Gauge("onebit_solves_waiting", "Interactive calls waiting.", registry=registry)
        self._queue_depth = Gauge(
            "onebit_job_queue_depth", "Unfinished jobs; NaN without the database.", registry=registry
        )
        self._counting: asyncio.Task[float] | None = None

    async def render(self, queue_depth: Callable[[], float]) -> bytes:
        # Scrapes share one query, so a hung database holds one thread, however often we are asked.
        if self._counting is None or self._counting.done():
            self._counting = asyncio.create_task(asyncio.to_thread(_or_nan, queue_depth))
        counted, _ = await asyncio.wait([self._counting], timeout=DEPTH_TIMEOUT)
        self._queue_depth.set(counted.pop().result() if counted else math.nan)
        return generate_latest(self._registry)


def _or_nan(measure: Callable[[], float]) -> float:
    with contextlib.suppress(Exception):  # the other metrics matter most when the database is down
        return float(measure())
    return math.nan


@router.get(
    "/metrics", response_class=PlainTextResponse, operation_id="metrics", summary="Prometheus metrics"
)
async def metrics(request: Request) -> PlainTextResponse:
    state = request.app.state
    return PlainTextResponse(await state.metrics.render(state.jobs.depth), media_type=CONTENT_TYPE)
