"""What can go wrong with the queue, as the HTTP status and message that a caller gets."""

from onebit.wire import Refusal

RETRY_SOON = {"Retry-After": "2"}


class StoreUnavailable(Refusal):
    """The database cannot be reached or written just now. Trying again may work."""

    def __init__(self, cause: str) -> None:
        detail = f"The job store is unavailable: {cause}. Accepted jobs are kept; try again shortly."
        super().__init__(503, detail, headers=RETRY_SOON)


class StoreUnusable(Refusal):
    """This process must not use the store, and trying again will not help."""

    def __init__(self, detail: str) -> None:
        super().__init__(503, detail)


class UnknownJob(Refusal):
    def __init__(self, job_id: str) -> None:
        super().__init__(404, f"No job has the id {job_id[:64]!r}. It may have expired or been deleted.")


class QueueFull(Refusal):
    def __init__(self, capacity: int) -> None:
        detail = f"The queue is full: it holds {capacity} unfinished jobs (ONEBIT_MAX_QUEUED_JOBS)."
        super().__init__(429, detail, headers=RETRY_SOON)


class KeyReused(Refusal):
    def __init__(self, job_id: str) -> None:
        detail = (
            f"Idempotency-Key already belongs to job {job_id}, which came with another body. "
            "Send the same bytes again, or use a new key."
        )
        super().__init__(409, detail)


class NoResult(Refusal):
    def __init__(self, job_id: str, status: str, error: str | None) -> None:
        if status == "failed":
            code, detail = "job_failed", f"Job {job_id} failed. {error}"
        elif status == "cancelled":
            code, detail = "job_cancelled", f"Job {job_id} was cancelled."
        else:
            code = "job_unfinished"
            detail = f"Job {job_id} is still {status}. GET /v1/jobs/{job_id}?wait=60 waits for it."
        super().__init__(409, detail, code=code)


class Interrupted(BaseException):
    """This process must let go of a job: it was cancelled or taken over, or the process is stopping.

    Not an Exception, which DBOS would record as the job's outcome.
    """
