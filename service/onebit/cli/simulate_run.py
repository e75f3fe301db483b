"""Runs `onebit simulate` with a progress bar, and writes whatever was done, however it ends."""

import contextlib
import tempfile
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from typer import Exit

from onebit.precoding import core_count
from onebit.simulation import report
from onebit.simulation.experiment import Experiment, Outcome
from onebit.simulation.own_scheme import SchemeError
from onebit.simulation.summary import summarise
from onebit.simulation.sweep import run_draws

INTERRUPTED = 130


def run(experiment: Experiment, draws: int, processes: int | None, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()  # fails now, not after the work
    messages, outcomes = Console(stderr=True, soft_wrap=True, markup=False, highlight=False), list[Outcome]()
    try:
        with (
            Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=messages) as progress,
            contextlib.closing(run_draws(experiment, draws, processes or core_count())) as running,
        ):
            bar = progress.add_task("Draws", total=draws)
            for outcome in running:
                outcomes.append(outcome)
                progress.advance(bar)
                if len(outcomes).bit_count() == 1:  # so that even a power cut loses under half
                    report.write_tables(summarise(experiment, outcomes), folder)
    except KeyboardInterrupt:
        messages.print(f"Interrupted after {len(outcomes)} of {draws} draws.")
        raise Exit(INTERRUPTED) from None
    except SchemeError as error:
        messages.print(f"onebit: {error}")
        raise Exit(1) from None
    finally:
        if outcomes:
            _finish(experiment, outcomes, folder, messages)


def _finish(experiment: Experiment, outcomes: list[Outcome], folder: Path, messages: Console) -> None:
    summary, written = summarise(experiment, outcomes), [report.RATES_FILE, report.RUNTIMES_FILE]
    report.write_tables(summary, folder)
    Console(markup=False).print(report.runtime_table(summary))
    for row, (scheme, flags) in enumerate(zip(experiment.schemes, summary.flags, strict=True)):
        if draws := [draw for draw, outcome in enumerate(outcomes, 1) if outcome.flags[row]]:
            share = f"{len(draws)} of {len(outcomes)} draws, first in draw {draws[0]}"
            messages.print(f"warning: {scheme.name} is flagged in {share}: {flags}.")
    try:
        report.write_picture(summary, folder)
        written.append(report.PICTURE_FILE)
    except ImportError:
        messages.print("The plot needs matplotlib: run `pip install matplotlib`.")
    messages.print(f"Wrote {', '.join(written)} in {folder}")
