"""`onebit simulate`: its options. The work is in simulate_run.py, which is slow to import."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from typer import BadParameter, Option

Drawn = partial(Option, rich_help_panel="The paper's scenario")
Own = partial(Option, rich_help_panel="Your own channel")

PAPER_SIZES = (14, 128, 32)


def simulate(
    output: Annotated[
        Path, Option("--output", "-o", help="The folder for the CSV files and the plot.")
    ] = Path("simulation"),
    scheme: Annotated[
        list[str] | None,
        Option(
            help="A method, or METHOD/no-irs for it without the surface. Repeatable, or with commas.",
            show_default="joint and the paper's eight",
        ),
    ] = None,
    draws: Annotated[int, Option(min=1, help="Channels and blocks to average over.")] = 50,
    psk_order: Annotated[int, Option(help="2, 4, 8, 16, 32 or 64, Gray-mapped.")] = 4,
    slots: Annotated[int, Option(min=1, help="T, the slots in a block.")] = 100,
    power_db: Annotated[float, Option(help="Total transmit power.")] = 20.0,
    sweep_db: Annotated[
        str | None,
        Option(
            metavar="FIRST:STEP:LAST", help="The values of 1/sigma^2.", show_default="to suit the channel"
        ),
    ] = None,
    csi_error_db: Annotated[
        float | None, Option(help="Design on an estimate with this error power, such as -20.")
    ] = None,
    phase_bits: Annotated[int | None, Option(help="A surface with 2^bits uniform states.")] = None,
    effort: Annotated[Literal["fast", "balanced", "best"], Option(help="For joint.")] = "balanced",
    seed: Annotated[int, Option(min=0, help="The same seed gives the same rates.")] = 0,
    processes: Annotated[int | None, Option(min=1, help="Draws at a time.", show_default="all cores")] = None,
    users: Annotated[int | None, Drawn(min=1, help="K.", show_default="14")] = None,
    antennas: Annotated[int | None, Drawn(min=1, help="M.", show_default="128")] = None,
    elements: Annotated[int | None, Drawn(min=0, help="N.", show_default="32")] = None,
    channel: Annotated[
        list[Path] | None, Own(help="A file or folder that `onebit precode` would read. Repeatable.")
    ] = None,
    var: Annotated[
        list[str] | None, Own(metavar="FIELD=NAME", help="The variable or file for a field. Repeatable.")
    ] = None,
    hermitian: Annotated[bool, Own("--hermitian", help="Users are columns, and conjugated.")] = False,
    draw_axis: Annotated[
        int | None, Own(min=-1, max=0, help="For a stack of channels: 0 if draws come first, -1 if last.")
    ] = None,
) -> None:
    """Bit and symbol error rates against 1/sigma^2, with a plot and a runtime table.

    Ctrl-C keeps the draws that are done. See docs/simulation.md.
    """
    given = (users, antennas, elements)
    if channel and any(size is not None for size in given):
        raise BadParameter("the file sets the users, antennas and elements", param_hint="--channel")
    if not channel and (var or hermitian or draw_axis is not None):
        raise BadParameter("--var, --hermitian and --draw-axis need it", param_hint="--channel")

    from onebit.cli import simulate_inputs, simulate_run

    if channel:
        channels = simulate_inputs.read_channels(channel, var or [], hermitian, draw_axis)
        sizes = (channels[0].users, channels[0].antennas, channels[0].elements)
    else:
        k, m, n = (usual if size is None else size for size, usual in zip(given, PAPER_SIZES, strict=True))
        channels, sizes = (), (k, m, n)
    experiment = simulate_inputs.build_experiment(
        names=scheme or [],
        sweep=sweep_db,
        psk_order=psk_order,
        slots=slots,
        power_db=power_db,
        sizes=sizes,
        channels=channels,
        phase_bits=phase_bits,
        csi_error_db=csi_error_db,
        effort=effort,
        seed=seed,
    )
    simulate_run.run(experiment, draws, processes, output)
