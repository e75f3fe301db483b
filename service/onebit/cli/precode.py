"""`onebit precode`: its options. The work is in precode_run.py, which is slow to import."""

import re
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

Input = partial(Option, rich_help_panel="Reading the files")
Signal = partial(Option, rich_help_panel="Symbols and powers")
Surface = partial(Option, rich_help_panel="Surface")
Solver = partial(Option, rich_help_panel="Solver")
Controller = partial(Option, rich_help_panel="Output for the surface's controller")
Radio = partial(Option, rich_help_panel="Output for radios")

LabelMapping = StrEnum("LabelMapping", {"natural": "natural", "gray": "gray", "nr": "3gpp"})
Effort = StrEnum("Effort", ["fast", "balanced", "best"])
GridOrder = StrEnum("GridOrder", {"C": "C", "F": "F"})
FirstBit = StrEnum("FirstBit", ["msb", "lsb"])
SampleFormat = StrEnum("SampleFormat", ["fc32", "sc16"])


def precode(
    inputs: Annotated[
        list[Path],
        Argument(metavar="IN", help=".mat, .npz, .npy, JSON or CSV files, or folders of CSV and .npy."),
    ],
    output: Annotated[Path | None, Option("--output", "-o", help="The result: .mat, .npz or .json.")] = None,
    url: Annotated[
        str | None, Option(envvar="ONEBIT_URL", help="A service to call.", show_default="solve here")
    ] = None,
    plot: Annotated[Path | None, Option(help="A picture of the design: .png, .pdf or .svg.")] = None,
    var: Annotated[
        list[str] | None,
        Input(metavar="FIELD=NAME", help="The variable or file for a field, as in direct=H1. Repeatable."),
    ] = None,
    ignore: Annotated[
        list[str] | None, Input(metavar="NAME", help="A variable to pass over. Repeatable.")
    ] = None,
    hermitian: Annotated[
        bool, Input("--hermitian", help="Users are columns, for y = (Hd^H + Hr^H diag(theta) G) x.")
    ] = False,
    psk_order: Annotated[int | None, Signal(help="2, 4, 8, 16, 32 or 64.")] = None,
    mapping: Annotated[LabelMapping | None, Signal(help="Where whole-number labels lie.")] = None,
    phase_offset: Annotated[float | None, Signal(help="The angle of label 0, in radians.")] = None,
    power: Annotated[float | None, Signal(help="Total transmit power, linear.", show_default="1")] = None,
    power_db: Annotated[float | None, Signal(help="The same in dB.")] = None,
    noise_power: Annotated[
        str | None, Signal(metavar="NUMBERS", help="Linear: one value, or one a user with commas.")
    ] = None,
    noise_power_db: Annotated[str | None, Signal(metavar="NUMBERS", help="The same in dB.")] = None,
    phase_bits: Annotated[int | None, Surface(help="2^bits uniform states, the first at angle 0.")] = None,
    states: Annotated[
        str | None, Surface(metavar="NUMBERS", help="The coefficients an element can take: 0.55,-0.02+0.57j.")
    ] = None,
    stuck: Annotated[
        list[str] | None,
        Surface(metavar="ELEMENT=VALUE", help="A stuck element, from 0, and its coefficient. Repeatable."),
    ] = None,
    groups: Annotated[
        str | None, Surface(metavar="NAME", help="The variable or file with each element's control line.")
    ] = None,
    initial: Annotated[
        str | None, Surface(metavar="NAME", help="Coefficients to start from: a variable, file or result.")
    ] = None,
    fixed: Annotated[str | None, Surface(metavar="NAME", help="Coefficients to keep, likewise.")] = None,
    method: Annotated[
        str | None,
        Solver(help="joint, md, gemm, slp-unquantized, slp-quantized or zf-quantized.", show_default="joint"),
    ] = None,
    effort: Annotated[Effort | None, Solver(help="How hard to search.", show_default="balanced")] = None,
    time_limit_ms: Annotated[float | None, Solver(help="Stop by then, with the best so far.")] = None,
    seed: Annotated[int | None, Solver(help="Seeds the search.", show_default="0")] = None,
    md: Annotated[
        list[str] | None,
        Solver(metavar="OPTION=VALUE", help="Method md's mu, delta, starts or rounds. Repeatable."),
    ] = None,
    grid: Annotated[str | None, Controller(metavar="ROWSxCOLUMNS", help="The surface's layout.")] = None,
    grid_order: Annotated[
        GridOrder, Controller(help="The channel numbers elements along rows (C) or down columns (F).")
    ] = GridOrder.C,
    pattern: Annotated[
        Path | None, Controller(help="The grid as CSV: state indices, or else phases in radians.")
    ] = None,
    hex_path: Annotated[
        Path | None, Controller("--hex", help="The states as a hex word, row by row.")
    ] = None,
    hex_first: Annotated[FirstBit, Controller(help="The first element's end of the word.")] = FirstBit.msb,
    iq: Annotated[
        Path | None, Radio(metavar="PREFIX", help="A file an antenna: PREFIX_000.fc32, ...")
    ] = None,
    sigmf: Annotated[Path | None, Radio(metavar="PREFIX", help="A SigMF recording of all antennas.")] = None,
    sample_format: Annotated[SampleFormat, Radio(help="Floats, or 16-bit integers.")] = SampleFormat.fc32,
    peak: Annotated[float, Radio(min=0.001, max=1, help="The largest I or Q, of full scale.")] = 0.7,
    samples_per_symbol: Annotated[int, Radio(min=1, help="How long each sample is held.")] = 1,
    sample_rate: Annotated[float | None, Radio(help="For SigMF, in hertz.")] = None,
    frequency: Annotated[float | None, Radio(help="For SigMF: the carrier, in hertz.")] = None,
) -> None:
    """Design a transmit block and the surface's setting, from a lab's files.

    Hd (K x M), G (N x M), Hr (K x N), S (K x T) and the request's own field names are found in any
    letter case, for y = (Hd + Hr diag(theta) G) x. Options win over the files. See docs/files.md.
    """
    from onebit.cli.precode_outputs import Outputs
    from onebit.cli.precode_run import run

    if not any((output, plot, pattern, hex_path, iq, sigmf)):
        raise BadParameter("say where the result goes, as in -o design.mat", param_hint="--output")
    if pattern and not grid:
        raise BadParameter("it needs --grid ROWSxCOLUMNS", param_hint="--pattern")
    if grid_order == "F" and not grid:
        raise BadParameter("it needs --grid ROWSxCOLUMNS", param_hint="--grid-order")
    named = {"groups": groups, "initial": initial, "fixed": fixed}
    names = read_pairs("--var", [*(var or ()), *(f"{field}={name}" for field, name in named.items() if name)])
    fields = {
        "psk_order": psk_order,
        "mapping": mapping and mapping.value,
        "phase_offset": phase_offset,
        "power": power,
        "power_db": power_db,
        "noise_power": _numbers("--noise-power", noise_power),
        "noise_power_db": _numbers("--noise-power-db", noise_power_db),
        "phase_bits": phase_bits,
        "states": _numbers("--states", states),
        "stuck": {
            _number("--stuck", n): _number("--stuck", v) for n, v in read_pairs("--stuck", stuck).items()
        },
        "method": method,
        "effort": effort and effort.value,
        "time_limit_ms": time_limit_ms,
        "seed": seed,
        "md": {name: _number("--md", value) for name, value in read_pairs("--md", md).items()},
    }
    outputs = Outputs(
        result=output,
        plot=plot,
        shape=_shape(grid) if grid else None,
        order=grid_order.value,
        pattern=pattern,
        hex=hex_path,
        hex_first=hex_first.value,
        iq=iq,
        sigmf=sigmf,
        samples={
            "sample_format": sample_format.value,
            "peak": peak,
            "samples_per_symbol": samples_per_symbol,
        },
        recording={"sample_rate": sample_rate, "frequency": frequency},
    )
    given = {field: value for field, value in fields.items() if value not in (None, {})}
    run(inputs, names, ignore or (), hermitian, given, url, outputs)


def read_pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise BadParameter(f"expected two parts joined by =, got {text!r}", param_hint=option)
        if key in pairs:
            raise BadParameter(f"{key} is given twice", param_hint=option)
        pairs[key] = value
    return pairs


def _number(option: str, text: str) -> Any:
    from onebit_client.files._cells import parse_number

    if (number := parse_number(text.strip())) is None:
        raise BadParameter(f"expected a number such as 1.5, 2e-3 or 1+2j, got {text!r}", param_hint=option)
    return number


def _numbers(option: str, text: str | None) -> list[Any] | None:
    return None if text is None else [_number(option, part) for part in text.split(",")]


def _shape(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]+)[xX]([0-9]+)", text)):
        raise BadParameter(f"expected ROWSxCOLUMNS such as 16x16, got {text!r}", param_hint="--grid")
    return int(match[1]), int(match[2])
