"""`onebit worker`."""

from typing import Annotated

from typer import Option


def worker(
    threads: Annotated[int | None, Option(help="Threads to solve with.", show_default="all cores")] = None,
    log_level: Annotated[
        str | None, Option(help="debug, info, warning or error.", show_default="info")
    ] = None,
) -> None:
    """Run jobs from a shared queue, sharing long ones with other workers. Serves no HTTP.

    ONEBIT_DATABASE_URL names the PostgreSQL database that `onebit serve` uses. See docs/jobs.md.
    """
    from onebit.jobs.worker_process import run_worker
    from onebit.settings import load_settings

    run_worker(load_settings(threads=threads, log_level=log_level, run_jobs=True))
