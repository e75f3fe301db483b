"""Handles to queued solves."""

from typing import Generic, Protocol, TypeVar

from onebit_client._http.job_calls import Call, JobCalls, Result
from onebit_client._http.progress import Progress, reporter
from onebit_client._result import PrecodeResult
from onebit_client.schemas import JobInfo, JobStatus


class Run(Protocol):
    def __call__(self, call: Call[Result], /) -> Result: ...


class AsyncRun(Protocol):
    async def __call__(self, call: Call[Result], /) -> Result: ...


Runner = TypeVar("Runner", Run, AsyncRun)


class _Handle(Generic[Runner]):
    def __init__(self, calls: JobCalls, run: Runner, info: JobInfo) -> None:
        self._calls = calls
        self._run: Runner = run
        self.info = info  # as last heard from the service

    @property
    def id(self) -> str:
        return self.info.id

    @property
    def status(self) -> JobStatus:
        """As last heard from the service: `refresh` asks again."""
        return self.info.status

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id} {self.status} {self.info.progress:.0%}>"

    def _wait(self, timeout: float | None, progress: Progress) -> Call[JobInfo]:
        with reporter(progress) as report:

            def note(info: JobInfo) -> None:
                self.info = info
                report(info)

            return (yield from self._calls.wait(self.info, timeout, note, often=bool(progress)))


class Job(_Handle[Run]):
    """A queued solve, from a `Client`'s `submit`, `job` or `jobs`."""

    def refresh(self) -> JobInfo:
        """Ask for the job's present state."""
        self.info = self._run(self._calls.get(self.id))
        return self.info

    def wait(self, *, timeout: float | None = None, progress: Progress = False) -> JobInfo:
        """Wait until the job has succeeded, failed or been cancelled, through restarts of the service.

        After `timeout` seconds it raises RequestTimeoutError, and the job goes on. `progress` is True for
        a bar on standard error, or a function to call with each `JobInfo`.
        """
        return self._run(self._wait(timeout, progress))

    def result(self, *, timeout: float | None = None, progress: Progress = False) -> PrecodeResult:
        """`wait`, then fetch the answer. Raises JobFailedError if the job failed or was cancelled."""
        return self._run(self._calls.result(self.wait(timeout=timeout, progress=progress)))

    def cancel(self) -> JobInfo:
        """Stop the job. One that has finished stays as it is."""
        self.info = self._run(self._calls.cancel(self.id))
        return self.info

    def delete(self) -> None:
        """Stop the job, and remove it and its result from the service."""
        self._run(self._calls.delete(self.id))


class AsyncJob(_Handle[AsyncRun]):
    """`Job` for asyncio: the same calls, awaited."""

    async def refresh(self) -> JobInfo:
        self.info = await self._run(self._calls.get(self.id))
        return self.info

    async def wait(self, *, timeout: float | None = None, progress: Progress = False) -> JobInfo:
        return await self._run(self._wait(timeout, progress))

    async def result(self, *, timeout: float | None = None, progress: Progress = False) -> PrecodeResult:
        finished = await self.wait(timeout=timeout, progress=progress)
        return await self._run(self._calls.result(finished))

    async def cancel(self) -> JobInfo:
        self.info = await self._run(self._calls.cancel(self.id))
        return self.info

    async def delete(self) -> None:
        await self._run(self._calls.delete(self.id))
