"""The asyncio client."""

import asyncio
import contextlib
import os
from collections.abc import AsyncIterator
from typing import Self, Unpack

import httpx
from numpy.typing import ArrayLike

from onebit_client._estimate import ChannelEstimate
from onebit_client._http.connection import DEFAULT_TIMEOUT, Route, json_body, read_answer
from onebit_client._http.job import AsyncJob
from onebit_client._http.job_calls import DEFAULT_RETRY_SECONDS, Call, JobCalls, Result, Send, needs_a_job
from onebit_client._http.sessions import AsyncSession
from onebit_client._result import Evaluation, PrecodeResult
from onebit_client.schemas import (
    Capabilities,
    EstimateResponse,
    EvaluateResponse,
    JobStatus,
    PrecodeRequest,
    PrecodeResponse,
)
from onebit_client.schemas.keywords import RequestFields, as_evaluation, as_request
from onebit_client.schemas.sweep_keywords import SweepFields, as_sweep


class AsyncClient:
    """`Client` for asyncio: the same arguments and calls, awaited."""

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float | None = DEFAULT_TIMEOUT,
        retry_seconds: float = DEFAULT_RETRY_SECONDS,
        verify: bool | str | os.PathLike[str] = True,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self._session = AsyncSession(
            Route(url, api_key, timeout, verify, use_proxy=transport is None), transport
        )
        self._timeout = timeout
        self._jobs = JobCalls(retry_seconds)

    async def precode(
        self, request: PrecodeRequest | None = None, /, **fields: Unpack[RequestFields]
    ) -> PrecodeResult:
        body = json_body(as_request(request, fields))
        response = await self._session.send("POST", "/v1/precode", **body)
        if needs_a_job(response):
            return await self._run(self._jobs.solve(body, self._timeout))
        return PrecodeResult.from_response(read_answer(response, PrecodeResponse))

    async def submit(
        self,
        request: PrecodeRequest | None = None,
        /,
        *,
        idempotency_key: str | None = None,
        **fields: Unpack[RequestFields],
    ) -> AsyncJob:
        body = json_body(as_request(request, fields))
        return AsyncJob(self._jobs, self._run, await self._run(self._jobs.submit(body, idempotency_key)))

    async def job(self, job_id: str, /) -> AsyncJob:
        return AsyncJob(self._jobs, self._run, await self._run(self._jobs.get(job_id)))

    async def jobs(self, *, status: JobStatus | None = None) -> AsyncIterator[AsyncJob]:
        cursor = None
        while True:
            page = await self._run(self._jobs.page(status, cursor))
            for info in page.jobs:
                yield AsyncJob(self._jobs, self._run, info)
            if (cursor := page.next_cursor) is None:
                return

    async def evaluate(
        self,
        request: PrecodeRequest | None = None,
        /,
        *,
        transmit: ArrayLike,
        coefficients: ArrayLike | None = None,
        **fields: Unpack[RequestFields],
    ) -> Evaluation:
        body = json_body(as_evaluation(request, fields, transmit, coefficients))
        response = await self._session.send("POST", "/v1/evaluate", **body)
        return Evaluation.from_response(read_answer(response, EvaluateResponse))

    async def estimate(self, **fields: Unpack[SweepFields]) -> ChannelEstimate:
        response = await self._session.send("POST", "/v1/estimate", **json_body(as_sweep(fields)))
        return ChannelEstimate.from_response(read_answer(response, EstimateResponse))

    async def capabilities(self) -> Capabilities:
        return read_answer(await self._session.send("GET", "/v1/capabilities"), Capabilities)

    async def aclose(self) -> None:
        await self._session.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def _run(self, call: Call[Result]) -> Result:
        with contextlib.closing(call):
            try:
                step, response = next(call), None
                while True:
                    try:
                        if isinstance(step, Send):
                            response = await self._session.send(step.method, step.path, **step.options)
                        else:
                            await asyncio.sleep(step)
                    except BaseException as error:
                        step = call.throw(error)
                    else:
                        step = call.send(response)
            except StopIteration as finished:
                result: Result = finished.value
                return result
