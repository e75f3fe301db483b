"""The durable job queue: the only package that imports the job engine.

`JobQueue` loads on first use, because the settings import this package and must not wait for SQLAlchemy.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from onebit.jobs.queue import JobQueue

__all__ = ["JobQueue"]

if not TYPE_CHECKING:

    def __getattr__(name):
        if name != "JobQueue":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from onebit.jobs.queue import JobQueue

        return JobQueue
