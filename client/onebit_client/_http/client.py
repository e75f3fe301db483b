"""The blocking client, and the same for asyncio."""

import asyncio
import contextlib
import os
import time
from collections.abc import AsyncIterator, Iterator
from typing import Self, Unpack

import httpx
from numpy.typing import ArrayLike

from onebit_client._estimate import ChannelEstimate
from onebit_client._http.connection import DEFAULT_TIMEOUT, Route, json_body, read_answer
from onebit_client._http.job import AsyncJob, Job
from onebit_client._http.job_calls import DEFAULT_RETRY_SECONDS, Call, JobCalls, Result, Send, needs_a_job
from onebit_client._http.sessions import AsyncSession, Session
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


class Client:
    """Calls a precoding service. Keep one for many calls: it reuses its connections. Thread- and fork-safe.

    `url` defaults to $ONEBIT_URL, else http://127.0.0.1:8000, and `api_key` to $ONEBIT_API_KEY.
    `timeout` is the seconds to wait for an answer; None waits for ever. `retry_seconds` is how long
    job calls keep trying a service that is restarting, busy or out of reach. `verify` may be the path of
    a certificate to trust.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float | None = DEFAULT_TIMEOUT,
        retry_seconds: float = DEFAULT_RETRY_SECONDS,
        verify: bool | str | os.PathLike[str] = True,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._session = Session(Route(url, api_key, timeout, verify, use_proxy=transport is None), transport)
        self._timeout = timeout
        self._jobs = JobCalls(retry_seconds)

    def precode(
        self, request: PrecodeRequest | None = None, /, **fields: Unpack[RequestFields]
    ) -> PrecodeResult:
        """Design a transmit block and the surface's setting, from a request or `build_request`'s keywords.

        A block too large for one call is solved as a job.
        """
        body = json_body(as_request(request, fields))
        response = self._session.send("POST", "/v1/precode", **body)
        if needs_a_job(response):
            return self._run(self._jobs.solve(body, self._timeout))
        return PrecodeResult.from_response(read_answer(response, PrecodeResponse))

    def submit(
        self,
        request: PrecodeRequest | None = None,
        /,
        *,
        idempotency_key: str | None = None,
        **fields: Unpack[RequestFields],
    ) -> Job:
        """Queue what `precode` takes. Once this returns, the job is on the service's disk.

        The same `idempotency_key` and request give the same job, so a script can be run again.
        """
        body = json_body(as_request(request, fields))
        return Job(self._jobs, self._run, self._run(self._jobs.submit(body, idempotency_key)))

    def job(self, job_id: str, /) -> Job:
        """The job with this ID, whichever process submitted it."""
        return Job(self._jobs, self._run, self._run(self._jobs.get(job_id)))

    def jobs(self, *, status: JobStatus | None = None) -> Iterator[Job]:
        """The service's jobs, newest first."""
        cursor = None
        while True:
            page = self._run(self._jobs.page(status, cursor))
            for info in page.jobs:
                yield Job(self._jobs, self._run, info)
            if (cursor := page.next_cursor) is None:
                return

    def evaluate(
        self,
        request: PrecodeRequest | None = None,
        /,
        *,
        transmit: ArrayLike,
        coefficients: ArrayLike | None = None,
        **fields: Unpack[RequestFields],
    ) -> Evaluation:
        """Judge any (M, T) block and (N,) coefficients on the request's channel and symbols."""
        body = json_body(as_evaluation(request, fields, transmit, coefficients))
        response = self._session.send("POST", "/v1/evaluate", **body)
        return Evaluation.from_response(read_answer(response, EvaluateResponse))

    def estimate(self, **fields: Unpack[SweepFields]) -> ChannelEstimate:
        """The channel and its error, from (P, K, M) `measurements` under (P, N) `patterns`.

        `pattern_indices`, with `states` or `phase_bits`, may stand for the patterns. `groups` are control
        lines.
        """
        response = self._session.send("POST", "/v1/estimate", **json_body(as_sweep(fields)))
        return ChannelEstimate.from_response(read_answer(response, EstimateResponse))

    def capabilities(self) -> Capabilities:
        """The service's version, methods and limits."""
        return read_answer(self._session.send("GET", "/v1/capabilities"), Capabilities)

    def close(self) -> None:
        self._session.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _run(self, call: Call[Result]) -> Result:
        with contextlib.closing(call):
            try:
                step, response = next(call), None
                while True:
                    try:
                        if isinstance(step, Send):
                            response = self._session.send(step.method, step.path, **step.options)
                        else:
                            time.sleep(step)
                    except BaseException as error:
                        step = call.throw(error)
                    else:
                        step = call.send(response)
            except StopIteration as finished:
                result: Result = finished.value
                return result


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
