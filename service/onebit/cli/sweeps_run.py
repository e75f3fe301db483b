"""`onebit patterns` and `onebit estimate`: read, work, write, and say what was done."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console

from onebit.cli.precode_run import connect, show, shown_warnings, warn
from onebit.cli.refusals import in_users_terms, warning_in_users_terms
from onebit.cli.sweeps_inputs import SweepFiles
from onebit_client import OnebitError, hardware
from onebit_client.contract.arrays import Array
from onebit_client.files.outputs import check_result_path, write_arrays, write_together
from onebit_client.files.workspace import Workspace
from onebit_client.schemas.sweep_keywords import as_sweep


def write_patterns(
    shape: tuple[int, int],
    options: Mapping[str, Any],
    *,
    groups: Path | None,
    table: Path | None,
    words: Path | None,
    order: Any,
    first: Any,
) -> None:
    _check_distinct([path for path in (table, words) if path], keep=[groups] if groups else [])
    labels = None
    if groups:
        with shown_warnings():
            workspace = Workspace([], usual={"groups": ()}, names={"groups": groups})
            labels = np.asarray(workspace.found["groups"].numbers("groups"))
    try:
        indices = hardware.sweep_patterns(shape[0] * shape[1], groups=labels, **options)
    except ValueError as error:
        raise OnebitError(
            re.sub(r"^\w+(?=:)", lambda name: f"--{name[0].replace('_', '-')}", str(error))
        ) from None
    bits = options["phase_bits"] or (len(options["states"]) - 1).bit_length()

    def word(pattern: Array) -> bytes:
        laid_out = hardware.grid(pattern, *shape, order=order)
        return f"{hardware.hex_word(laid_out, bits_per_element=bits, first=first)}\n".encode()

    writers: dict[Path, Any] = {}
    if table:
        writers[table] = lambda file: np.savetxt(file, indices, fmt="%d", delimiter=",")
    if words:
        writers[words] = lambda file: file.writelines(map(word, indices))
    write_together(writers)
    lines = indices.shape[1] if labels is None else np.unique(labels).size
    need = f"so {len(indices) - lines - 1:,} spare"
    if options["refit"]:
        need = f"for a refit. With M antennas in rich scattering, it needs about {4 * lines:,} / M"
    elif not options["phase_locked"]:
        usual = len(hardware.sweep_patterns(lines, phase_bits=1, phase_locked=False))
        need = f"without a phase lock. That needs at least {usual // 2:,}, and {usual:,} in line of sight"
    show("patterns", f"{len(indices):,} for {lines:,} control lines, {need}")
    if table:
        show("wrote", f"{table} (state indices, a row for each pattern)")
    if words:
        show("wrote", f"{words} ({bits} bit{'s' * (bits > 1)} an element, the first at the {first})")
    if len(indices) == lines + 1 and not options["refit"]:
        warn("with no spare patterns, a sweep's noise and faults may not show. Ask for more with --count.")


def write_estimate(files: SweepFiles, given: Mapping[str, Any], url: str | None, output: Path) -> None:
    with shown_warnings():
        sources = files.search(given)
        for field, variable in sources.items():
            show(field, variable.describe())
        with in_users_terms(sources, given):
            fields, band = files.fields(sources, given)
            request = as_sweep(fields)
    if request.pattern_indices is not None:
        show("read as", "{:,} patterns of {:,} state indices".format(*request.pattern_indices.shape))
    # A refit may replace the estimate that it started from. Measurements may not be replaced.
    _check_distinct(
        [output], keep=[f for field, v in sources.items() if field != "previous" for f in v.files]
    )
    check_result_path(output, 0)

    with Console(stderr=True).status("Estimating"), connect(url) as client, in_users_terms(sources, given):
        found = client.estimate(**fields)
    users, elements, antennas, *last = found.cascaded.shape
    sizes = f"K = {users}, M = {antennas}, N = {elements}" + "".join(f", S = {size}" for size in last)
    show("estimated", f"{sizes}; {found.unexplained_db:.1f} dB of the measurements is unexplained")
    powers = (abs(request.measurements) ** 2).swapaxes(0, 1).reshape(users, -1).mean(axis=1, dtype=float)
    shares = np.maximum(found.csi_error_power[powers > 0] / powers[powers > 0], 1e-30)
    show("CSI error", f"{10 * np.log10(shares.max()):.1f} dB against the measurements, for the worst user")
    for warning in found.warnings:
        warn(warning_in_users_terms(warning, sources))

    # A design that did not know the states and lines could not be set on this surface.
    surface = {field: value for field, value in request.irs or () if value is not None}
    notes = {"unexplained_db": found.unexplained_db, "warnings": "\n".join(found.warnings)}
    write_arrays(output, {**found.keywords, **surface, **band, **notes})
    show("wrote", str(output))


def _check_distinct(outputs: Sequence[Path], keep: Collection[Path]) -> None:
    if len(set(map(os.path.realpath, outputs))) < len(outputs):
        raise OnebitError("two outputs have the same name: give each its own")
    for path in outputs:
        if path.exists() and any(kept.exists() and path.samefile(kept) for kept in keep):
            raise OnebitError(f"cannot write {path}: it is one of the inputs. Give the output another name")
