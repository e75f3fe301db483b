"""The job calls and their retries, written once for both clients.

A call is a generator that does no I/O. It yields a `Send` and is given the response, or yields seconds to
sleep. Each client's `_run` does the sending and the sleeping, and throws in whatever they raise.
"""

import contextlib
import math
import random
import time
import uuid
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar
from urllib.parse import quote

import httpx

from onebit_client import errors
from onebit_client._http.connection import raise_for_status, read_answer
from onebit_client._result import PrecodeResult
from onebit_client.schemas import JobInfo, JobList, JobStatus, PrecodeResponse

DEFAULT_RETRY_SECONDS = 300.0  # long enough for a reboot
FIRST_CONTACT_SECONDS = 2.0  # a service that has never answered is more likely a wrong URL than a restart
FIRST_BACKOFF_SECONDS = 0.1
LAST_BACKOFF_SECONDS = 5.0
PASSING_STATUSES = (408, 429, 502, 503, 504)

LONG_POLL_SECONDS = 20.0  # under the idle limit of common proxies
PROGRESS_POLL_SECONDS = 0.5
POLL_GRACE_SECONDS = 20.0  # a poll this late was sent to a machine that has gone
DISCARD_SECONDS = 2.0
FINISHED = ("succeeded", "failed", "cancelled")


@dataclass(frozen=True)
class Send:
    method: str
    path: str
    options: dict[str, Any] = field(default_factory=dict)


Result = TypeVar("Result")
Call: TypeAlias = Generator[Send | float, Any, Result]


def needs_a_job(response: httpx.Response) -> bool:
    try:
        raise_for_status(response)
    except errors.StatusError as error:
        return error.code == "use_jobs"
    return False


class JobCalls:
    def __init__(self, retry_seconds: float) -> None:
        self._retry_seconds = retry_seconds
        self._has_answered = False

    def submit(self, body: dict[str, Any], key: str | None) -> Call[JobInfo]:
        # With a key, a retry after a lost answer finds the job instead of making a second.
        key = uuid.uuid4().hex if key is None else key
        if not (0 < len(key) <= 255 and key.isascii() and key.isprintable() and key == key.strip()):
            raise errors.InvalidRequestError(
                "idempotency_key: expected 1 to 255 printable ASCII characters, with no space at either end."
            )
        options = body | {"headers": body["headers"] | {"Idempotency-Key": key}}
        return read_answer((yield from self._retrying(Send("POST", "/v1/jobs", options))), JobInfo)

    def get(self, job_id: str) -> Call[JobInfo]:
        return read_answer((yield from self._retrying(Send("GET", _path(job_id)))), JobInfo)

    def page(self, status: JobStatus | None, cursor: str | None) -> Call[JobList]:
        query = {name: value for name, value in (("status", status), ("cursor", cursor)) if value}
        return read_answer((yield from self._retrying(Send("GET", "/v1/jobs", {"params": query}))), JobList)

    def cancel(self, job_id: str) -> Call[JobInfo]:
        return read_answer((yield from self._retrying(Send("POST", f"{_path(job_id)}/cancel"))), JobInfo)

    def delete(self, job_id: str) -> Call[None]:
        try:
            yield from self._retrying(Send("DELETE", _path(job_id)))
        except errors.NotFoundError:  # perhaps by an earlier try, whose answer was lost
            return

    def wait(
        self, job: JobInfo, timeout: float | None, report: Callable[[JobInfo], None], *, often: bool
    ) -> Call[JobInfo]:
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        report(job)
        while job.status not in FINISHED:
            seconds = PROGRESS_POLL_SECONDS if often else LONG_POLL_SECONDS
            job = yield from self._poll(job.id, seconds, deadline)
            report(job)
            if job.status not in FINISHED and time.monotonic() >= deadline:
                raise errors.RequestTimeoutError(
                    f"Job {job.id} is still {job.status} after {timeout:g} s. It goes on."
                )
        return job

    def result(self, job: JobInfo) -> Call[PrecodeResult]:
        """Of a finished job."""
        if job.status == "failed":
            raise errors.JobFailedError(f"Job {job.id} failed. {job.error}")
        if job.status == "cancelled":
            raise errors.JobFailedError(f"Job {job.id} was cancelled.")
        response = yield from self._retrying(Send("GET", f"{_path(job.id)}/result"))
        return PrecodeResult.from_response(read_answer(response, PrecodeResponse))

    def solve(self, body: dict[str, Any], timeout: float | None) -> Call[PrecodeResult]:
        """A `precode` that is too large for one call."""
        job = yield from self.submit(body, None)
        try:
            result = yield from self._follow(job, timeout)
        except (errors.TransportError, errors.UnavailableError) as error:
            error.args = (f"{error} The job is kept: client.job({job.id!r}).result() fetches it.",)
            raise
        except BaseException as error:  # also Ctrl-C or a cancelled task: nobody else knows of this job
            if not isinstance(error, GeneratorExit):
                yield from _discard(job.id)
            raise
        yield from _discard(job.id)
        return result

    def _follow(self, job: JobInfo, timeout: float | None) -> Call[PrecodeResult]:
        """As with a download, only a stall times out."""
        while job.status not in FINISHED:
            before = job.status, job.progress
            deadline = time.monotonic() + (math.inf if timeout is None else timeout)
            while (job.status, job.progress) == before:
                if time.monotonic() >= deadline:
                    raise errors.RequestTimeoutError(
                        f"The {job.status} job made no progress in {timeout:g} s."
                    )
                job = yield from self._poll(job.id, LONG_POLL_SECONDS, deadline)
        return (yield from self.result(job))

    def _poll(self, job_id: str, seconds: float, deadline: float) -> Call[JobInfo]:
        def send() -> Send:
            wait = max(min(seconds, deadline - time.monotonic()), 0)
            options = {"params": {"wait": f"{wait:.3f}"}, "timeout": wait + POLL_GRACE_SECONDS}
            return Send("GET", _path(job_id), options)

        return read_answer((yield from self._retrying(send, deadline)), JobInfo)

    def _retrying(self, send: Send | Callable[[], Send], deadline: float = math.inf) -> Call[httpx.Response]:
        backoff, failing_since = FIRST_BACKOFF_SECONDS, math.inf
        while True:
            try:
                response: httpx.Response = yield send() if callable(send) else send
                self._has_answered = True
                raise_for_status(response)
                return response
            except (errors.TransportError, errors.StatusError) as error:
                if isinstance(error, errors.StatusError) and error.status not in PASSING_STATUSES:
                    raise
                now = time.monotonic()
                failing_since = min(failing_since, now)
                patience = self._retry_seconds
                if not self._has_answered:
                    patience = min(patience, FIRST_CONTACT_SECONDS)
                left = min(failing_since + patience, deadline) - now
                if left <= 0:
                    raise
                pause = max(backoff, getattr(error, "retry_after", None) or 0)
            # SystemRandom, so that the caller's seeded `random` is not disturbed.
            yield min(pause * random.SystemRandom().uniform(1, 1.25), left)
            backoff = min(2 * backoff, LAST_BACKOFF_SECONDS)


def _discard(job_id: str) -> Call[None]:
    """One quick try. A job that is left behind expires."""
    with contextlib.suppress(errors.OnebitError):
        yield Send("DELETE", _path(job_id), {"timeout": DISCARD_SECONDS})


def _path(job_id: str) -> str:
    if not job_id.strip(". \t\r\n"):  # the path would name another route
        raise errors.InvalidRequestError(f"Expected a job's ID, got {job_id!r}.")
    return f"/v1/jobs/{quote(job_id.strip(), safe='')}"
