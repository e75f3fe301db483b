"""`onebit jobs`."""

import itertools
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Context, Option, Typer

if TYPE_CHECKING:
    from onebit_client import Client

IMPATIENT_SECONDS = 5.0  # someone is at the keyboard; only `fetch` rides out a restart

app = Typer(help="List, fetch and cancel a service's jobs. Alone, it lists them.")

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Url = Annotated[str | None, Option(help="The service.", show_default="$ONEBIT_URL or http://127.0.0.1:8000")]
JobIds = Annotated[list[str], Argument(metavar="ID", help="One job or several.")]


@app.callback(invoke_without_command=True)
def _options(context: Context, url: Url = None) -> None:
    context.obj = url
    if context.invoked_subcommand is None:
        list_jobs(context)


@app.command("list")
def list_jobs(
    context: Context,
    status: Annotated[Status | None, Option(help="Only jobs in this state.")] = None,
    limit: Annotated[int, Option(min=1, help="The most jobs to show.")] = 50,
    as_json: Annotated[bool, Option("--json", help="One JSON object a line.")] = False,
    url: Url = None,
) -> None:
    """List jobs, newest first."""
    with _connect(context, url) as client:
        jobs = [job.info for job in itertools.islice(client.jobs(status=status), limit + 1)]
    if as_json:
        print(*(f"{job.model_dump_json()}\n" for job in jobs[:limit]), sep="", end="")
        return
    print(f"{'ID':32}  {'STATUS':9}  DONE  SUBMITTED" if jobs else "No jobs.")
    for job in jobs[:limit]:
        submitted = f"{job.created_at.astimezone():%Y-%m-%d %H:%M:%S}" if job.created_at else ""
        print(f"{job.id}  {job.status:9}  {job.progress:4.0%}  {submitted}  {job.error or ''}".rstrip())
    if len(jobs) > limit:
        print("There are more: raise --limit.")


@app.command()
def fetch(
    context: Context,
    job_id: Annotated[str, Argument(metavar="ID", help="The job.")],
    output: Annotated[Path, Option("--output", "-o", help="The result: .mat, .npz or .json.")],
    url: Url = None,
) -> None:
    """Wait for a job and save its result."""
    from onebit_client import Client
    from onebit_client.files.outputs import check_result_path, write_result

    check_result_path(output, samples=0)  # before a wait that may take all night
    with Client(url or context.obj) as client:
        result = client.job(job_id).result(progress=sys.stderr.isatty())
    write_result(output, result)
    for warning in result.info.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    antennas, slots = result.transmit.shape
    figures = [f"{antennas} antennas", f"{slots:,} slots"]
    if result.margin is not None:
        figures.append(f"margin {result.margin:.4g}")
    if result.evm_per_user is not None and result.margin_upper_bound is None:
        figures.append(f"worst EVM {result.evm_per_user.max():.2%}")
    print(f"Wrote {output}: {', '.join(figures)}.")


@app.command()
def cancel(context: Context, job_ids: JobIds, url: Url = None) -> None:
    """Stop jobs. Those that have finished stay as they are."""
    with _connect(context, url) as client:
        for job in [client.job(job_id) for job_id in job_ids]:
            print(job.id, job.cancel().status)


@app.command()
def delete(context: Context, job_ids: JobIds, url: Url = None) -> None:
    """Stop jobs, and remove them and their results."""
    with _connect(context, url) as client:
        for job in [client.job(job_id) for job_id in job_ids]:
            job.delete()
            print(job.id, "deleted")


def _connect(context: Context, url: str | None) -> "Client":
    from onebit_client import Client

    return Client(url or context.obj, retry_seconds=IMPATIENT_SECONDS)
