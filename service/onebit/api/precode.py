"""The interactive calls. Parsing, solving and encoding are one piece of work, for `admission` to run."""

import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from fastapi import APIRouter, Request, Response

from onebit import calls, wire
from onebit.api.body import read_body
from onebit.api.in_flight import Call
from onebit.api.openapi import BODY_STATUSES, problems, request_body
from onebit.wire.answer import Answer
from onebit.wire.convert import check_synchronous
from onebit.wire.parse import parse_body
from onebit_client.schemas import (
    EstimateRequest,
    EstimateResponse,
    EvaluateRequest,
    EvaluateResponse,
    PrecodeRequest,
    PrecodeResponse,
)

Asked = TypeVar("Asked")

router = APIRouter(prefix="/v1", tags=["precoding"], responses=problems(*BODY_STATUSES))


@router.post(
    "/precode",
    operation_id="precode",
    response_model=PrecodeResponse,
    openapi_extra=request_body(PrecodeRequest),
)
async def precode(request: Request) -> Response:
    """Design a one-bit transmit block and the surface's coefficients, for PSK, QAM or any waveform."""
    return await _answer(request, _parse_synchronous, calls.precode)


@router.post(
    "/evaluate",
    operation_id="evaluate",
    response_model=EvaluateResponse,
    openapi_extra=request_body(EvaluateRequest),
)
async def evaluate(request: Request) -> Response:
    """The margins and error probabilities of any design, on any channel."""
    return await _answer(request, wire.parse_evaluate_request, calls.evaluate)


@router.post(
    "/estimate",
    operation_id="estimate",
    response_model=EstimateResponse,
    openapi_extra=request_body(EstimateRequest),
)
async def estimate(request: Request) -> Response:
    """The channel and its error, from measurements under a sweep of surface patterns."""
    return await _answer(request, partial(parse_body, EstimateRequest), calls.estimate)


def _parse_synchronous(body: bytes, limits: wire.Limits) -> PrecodeRequest:
    asked = wire.parse_request(body, limits)
    check_synchronous(asked, limits)
    return asked


async def _answer(
    request: Request,
    parse: Callable[[bytes, wire.Limits], Asked],
    compute: Callable[[Asked, calls.Context], Answer],
) -> Response:
    arrived = time.perf_counter()
    state = request.app.state
    limits: wire.Limits = state.settings.limits
    body = await read_body(request, limits.max_body_bytes)

    def work(call: Call) -> bytes:
        asked = parse(body, limits)  # before the wait for a turn, which the time limit bounds
        # An evaluation may carry its design's time limit, but has none itself.
        if isinstance(asked, PrecodeRequest) and not isinstance(asked, EvaluateRequest):
            call.declare(asked.time_limit_ms, asked.method, asked.effort)
        call.checkpoint()
        return compute(asked, calls.Context(limits, call.workers, call.checkpoint, arrived)).encode()

    return Response(await state.solver.run(request, arrived, len(body), work), media_type="application/json")
