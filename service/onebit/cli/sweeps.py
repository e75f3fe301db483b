"""The options of `onebit patterns` and `estimate`. The work is in sweeps_run.py, which is slow to import."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from onebit.cli.precode import (
    Controller,
    Groups,
    HexFirst,
    Input,
    Layout,
    Order,
    PhaseBits,
    States,
    Surface,
    read_names,
    read_numbers,
    read_ranges,
    read_shape,
)

Elements = Annotated[int | None, Surface(help="How many it has. Or give --grid.")]
NoPhaseLock = Annotated[bool, Option("--no-phase-lock", help="Each capture has its own unknown phase.")]


def patterns(
    output: Annotated[
        Path | None, Option("--output", "-o", help="CSV: a row of state indices for each pattern.")
    ] = None,
    count: Annotated[
        int | None, Option(help="More patterns lower the error.", show_default="the fewest")
    ] = None,
    no_phase_lock: NoPhaseLock = False,
    refit: Annotated[
        bool, Option("--refit", help="A short sweep, of --count patterns, for estimate --previous.")
    ] = False,
    elements: Elements = None,
    phase_bits: PhaseBits = None,
    states: States = None,
    groups: Annotated[Path | None, Surface(help="A file with each element's control line.")] = None,
    grid: Layout = None,
    grid_order: Order = "C",
    hex_path: Annotated[
        Path | None, Controller("--hex", help="A hex word for each pattern, one a line.")
    ] = None,
    hex_first: HexFirst = "msb",
) -> None:
    """Write the patterns to measure the channel under, for `onebit estimate`. See docs/hardware.md."""
    from onebit.cli.sweeps_run import write_patterns

    if not (output or hex_path):
        raise BadParameter("say where the patterns go, as in -o patterns.csv", param_hint="--output")
    if (phase_bits is None) == (states is None):
        raise BadParameter("give either it or --states", param_hint="--phase-bits")
    if grid_order == "F" and not grid:
        raise BadParameter("it needs --grid ROWSxCOLUMNS", param_hint="--grid-order")
    if refit and count is None:
        raise BadParameter(
            "it needs --count: about 4 N / M, for N elements and M antennas", param_hint="--refit"
        )
    if not (shape := _read_layout(grid, elements)):
        raise BadParameter("give it, or --grid ROWSxCOLUMNS", param_hint="--elements")
    surface = {"phase_bits": phase_bits, "states": read_numbers("--states", states)}
    write_patterns(
        shape,
        surface | {"count": count, "phase_locked": not no_phase_lock, "refit": refit},
        groups=groups,
        table=output,
        words=hex_path,
        order=grid_order,
        first=hex_first,
    )


def estimate(
    inputs: Annotated[list[Path], Argument(metavar="IN", help="Files or folders, as for `onebit precode`.")],
    output: Annotated[Path, Option("--output", "-o", help="The channel: .mat, .npz or .json.")],
    url: Annotated[
        str | None, Option(envvar="ONEBIT_URL", help="A service to call.", show_default="estimate here")
    ] = None,
    var: Annotated[
        list[str] | None,
        Input(
            metavar="FIELD=NAME", help="The variable or file for a field, as in measurements=Y. Repeatable."
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None, Input(metavar="NAME", help="A variable to pass over. Repeatable.")
    ] = None,
    axes: Annotated[
        str | None,
        Input(
            metavar="LETTERS",
            help="The measurements' axes, as in KMP: Patterns, K users, M antennas, Subcarriers.",
            show_default="PKM or PKMS",
        ),
    ] = None,
    phase_bits: PhaseBits = None,
    states: States = None,
    groups: Groups = None,
    elements: Elements = None,
    grid: Layout = None,
    grid_order: Order = "C",
    hex_first: HexFirst = "msb",
    no_phase_lock: NoPhaseLock = False,
    previous: Annotated[
        str | None,
        Option(metavar="FILE", help="An earlier estimate: refit it after a move, from few patterns."),
    ] = None,
    frequencies: Annotated[
        str | None,
        Input(
            metavar="HERTZ",
            help="Those of the last axis, saved for streams: -2e6:1e5:2e6, or a variable or file.",
        ),
    ] = None,
) -> None:
    """Estimate the channel and its error from a sweep of patterns, for `onebit precode`.

    It reads `measurements` or H (P x K x M), or a folder with a trace for each pattern, and `patterns`:
    P x N, grids or hex words. Options win over the files. See docs/hardware.md.
    """
    from onebit.cli.sweeps_inputs import SweepFiles
    from onebit.cli.sweeps_run import write_estimate

    axes = axes and axes.upper()
    if axes is not None and ("P" not in axes or len(set(axes) & set("PKMS")) != len(axes)):
        raise BadParameter(f"expected P and any of K, M and S, each once, got {axes!r}", param_hint="--axes")
    hertz = read_ranges("--frequencies", frequencies)
    named = {"groups": groups, "previous": previous, "frequencies": None if hertz else frequencies}
    names = read_names(named, var)
    fields = {"phase_bits": phase_bits, "states": read_numbers("--states", states), "frequencies": hertz}
    given: dict[str, Any] = {field: value for field, value in fields.items() if value is not None}
    given |= {"phase_locked": False} if no_phase_lock else {}
    shape = _read_layout(grid, elements)
    files = SweepFiles(inputs, names, ignore or (), axes, shape, grid_order, hex_first)
    write_estimate(files, given, url, output)


def _read_layout(grid: str | None, elements: int | None) -> tuple[int, int] | None:
    if not grid:
        return None if elements is None else (1, elements)
    rows, columns = read_shape(grid)
    if elements not in (None, rows * columns):
        raise BadParameter(f"it has {rows * columns} places, not {elements}", param_hint="--grid")
    return rows, columns
