"""`onebit precode`: read, solve here or by a service, write, and say what was done."""

import sys
import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from onebit.cli.precode_outputs import Outputs
from onebit_client import Client, PrecodeRequest, PrecodeResult
from onebit_client.files._inputs import load_request
from onebit_client.files._names import Variable
from onebit_client.schemas import SolveInfo


def run(
    paths: Sequence[Path],
    names: Mapping[str, str],
    ignore: Collection[str],
    hermitian: bool,
    fields: Mapping[str, Any],
    url: str | None,
    outputs: Outputs,
) -> None:
    with warnings.catch_warnings(record=True, action="always") as doubts:
        request, sources = load_request(paths, names, ignore, hermitian, fields)
    for field, variable in sources.items():
        _show(field, _describe(variable))
    for doubt in doubts or ():
        _warn(str(doubt.message))
    # The last result may be both the warm start and the place for the next. Measurements may not.
    outputs.check(request, keep={v.file for field, v in sources.items() if field not in ("initial", "fixed")})

    waiting = f"Solving on {url}" if url else "Solving (the first run compiles, for a minute or two)"
    with Console(stderr=True).status(waiting):
        result = _solve_by_service(request, url) if url else _solve_here(request)
    _report(result)
    for written in outputs.write(request, result):
        _show("wrote", written)


def _solve_by_service(request: PrecodeRequest, url: str) -> PrecodeResult:
    with Client(url) as client:
        return client.precode(request)


def _solve_here(request: PrecodeRequest) -> PrecodeResult:
    from onebit import precoding, wire
    from onebit.settings import load_settings

    settings = load_settings()
    # No answer is encoded here, so the block may be as long as the most compact answer's.
    limits = settings.limits.model_copy(update={"max_unpacked_samples": settings.limits.max_samples})
    problem, options = wire.to_problem(request, limits)
    if options.time_limit_ms is not None:
        precoding.warm_up()  # or loading the kernels would use up the limit
    workers = precoding.Workers(settings.threads)
    try:
        solution = precoding.solve(problem, options, workers)
    finally:
        workers.close()
    quality = solution.quality
    return PrecodeResult(
        transmit=solution.transmit,
        coefficients=solution.coefficients,
        phases=None if solution.coefficients is None else np.angle(solution.coefficients),
        state_indices=None if solution.state_indices is None else solution.state_indices.astype(np.int64),
        margin=quality.margin,
        margin_per_user=quality.margin_per_user,
        margin_upper_bound=solution.margin_upper_bound,
        sep_bound=quality.sep_bound,
        sep_per_user=quality.sep_per_user,
        info=SolveInfo(
            status=solution.status,
            method=solution.method,
            iterations=solution.iterations,
            solve_ms=round(solution.solve_ms, 3),
            warnings=[*quality.warnings, *wire.find_cautions(request)],
        ),
    )


def _describe(variable: Variable) -> str:
    """A workspace may hold a `power` or `seed` that was meant for something else, so values are shown."""
    value = variable.value
    if isinstance(value, np.ndarray) and value.size == 1:
        return f"{variable.name} = {value.item():g} in {variable.file}"
    if isinstance(value, str):
        return f"{variable.name} = {value!r} in {variable.file}"
    return f"{variable} in {variable.file}"


def _report(result: PrecodeResult) -> None:
    info = result.info
    _show(
        "solved",
        f"by {info.method} in {info.solve_ms:,.0f} ms" + ", at the time limit" * (info.status != "solved"),
    )
    _show("margin", f"{result.margin:.4g} (one-bit upper bound {result.margin_upper_bound:.4g})")
    if result.sep_per_user is not None:
        _show(
            "symbol errors",
            f"{result.sep_per_user.mean():.3g} mean, {result.sep_per_user.max():.3g} worst user",
        )
    for warning in info.warnings:
        _warn(warning)


def _show(label: str, text: str) -> None:
    # A name in a legacy code page is held as surrogates, which no terminal takes.
    print(f"{label:<14} {text}".encode(errors="replace").decode(), flush=True)


def _warn(message: str) -> None:
    print(f"onebit: warning: {message}", file=sys.stderr)
