"""`onebit precode`: its options. The work is in precode_run.py, which is slow to import."""

import math
import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, BadParameter, Option

Input = partial(Option, rich_help_panel="Reading the files")
Signal = partial(Option, rich_help_panel="Symbols and powers")
Ofdm = partial(Option, rich_help_panel="OFDM")
Stream = partial(Option, rich_help_panel="Streams: --waveform is time samples")
Surface = partial(Option, rich_help_panel="Surface")
Solver = partial(Option, rich_help_panel="Solver")
Controller = partial(Option, rich_help_panel="Output for the surface's controller")
Radio = partial(Option, rich_help_panel="Output for radios")

# Options that `onebit patterns` and `onebit estimate` have too.
PhaseBits = Annotated[int | None, Surface(help="2^bits uniform states, the first at angle 0.")]
States = Annotated[
    str | None, Surface(metavar="NUMBERS", help="The coefficients an element can take: 0.55,-0.02+0.57j.")
]
Groups = Annotated[
    str | None, Surface(metavar="NAME", help="The variable or file with each element's control line.")
]
Layout = Annotated[str | None, Controller(metavar="ROWSxCOLUMNS", help="The surface's layout.")]
Order = Annotated[
    Literal["C", "F"], Controller(help="The channel numbers elements along rows (C) or down columns (F).")
]
HexFirst = Annotated[Literal["msb", "lsb"], Controller(help="The first element's end of the word.")]

MAX_RANGE = 2**24


def precode(
    inputs: Annotated[
        list[Path],
        Argument(metavar="IN", help=".mat, .npz, .npy, HDF5, JSON or CSV files, or folders."),
    ],
    output: Annotated[Path | None, Option("--output", "-o", help="The result: .mat, .npz or .json.")] = None,
    url: Annotated[
        str | None, Option(envvar="ONEBIT_URL", help="A service to call.", show_default="solve here")
    ] = None,
    plot: Annotated[Path | None, Option(help="A picture of the design: .png, .pdf or .svg.")] = None,
    var: Annotated[
        list[str] | None,
        Input(
            metavar="FIELD=NAME",
            help="A field's variable or file, with any index: direct=H1, 'direct=H(:,:,1)'. Repeatable.",
        ),
    ] = None,
    ignore: Annotated[
        list[str] | None, Input(metavar="NAME", help="A variable or file to pass over. Repeatable.")
    ] = None,
    hermitian: Annotated[
        bool, Input("--hermitian", help="Users are columns, for y = (Hd^H + Hr^H diag(theta) G) x.")
    ] = False,
    transpose: Annotated[
        bool, Input("--transpose", help="An uplink measurement: transpose every link, and conjugate nothing.")
    ] = False,
    draw_axis: Annotated[
        int | None, Input(help="Design for each draw of a stack: 0 if draws come first, -1 if last.")
    ] = None,
    psk_order: Annotated[int | None, Signal(help="2, 4, 8, 16, 32 or 64.")] = None,
    qam_order: Annotated[int | None, Signal(help="In its place: 4, 16, 64, 256 or 1024.")] = None,
    waveform: Annotated[
        list[str] | None,
        Signal(
            metavar="NAME",
            help="In place of symbols: the variable or file (also SigMF, .fc32, .sc16) to be received. "
            "Repeat it for each user.",
        ),
    ] = None,
    random_symbols: Annotated[
        int | None, Signal(metavar="T", min=1, help="Draw T slots or OFDM symbols, and save them too.")
    ] = None,
    mapping: Annotated[
        Literal["natural", "gray", "3gpp"] | None, Signal(help="Where whole-number labels lie.")
    ] = None,
    phase_offset: Annotated[float | None, Signal(help="The angle of label 0, in radians.")] = None,
    power: Annotated[float | None, Signal(help="Total transmit power, linear.", show_default="1")] = None,
    power_db: Annotated[float | None, Signal(help="The same in dB.")] = None,
    noise_power: Annotated[
        str | None, Signal(metavar="NUMBERS", help="Linear: one value, or one a user with commas.")
    ] = None,
    noise_power_db: Annotated[str | None, Signal(metavar="NUMBERS", help="The same in dB.")] = None,
    csi_error_power: Annotated[
        str | None, Signal(metavar="NUMBERS", help="The variance of the error in each entry of the channel.")
    ] = None,
    csi_error_db: Annotated[
        str | None, Signal(metavar="NUMBERS", help="The same in dB against the user's channel, as in -20.")
    ] = None,
    gains: Annotated[
        str | None,
        Signal(metavar="NUMBERS", help="The gains to deliver, or an earlier result that has them."),
    ] = None,
    fft_size: Annotated[int | None, Ofdm(help="Samples in a symbol, without its prefix.")] = None,
    cyclic_prefix: Annotated[
        str | None,
        Ofdm(metavar="SAMPLES", help="One length, or a list that repeats: 40,36,36.", show_default="0"),
    ] = None,
    subcarriers: Annotated[
        str | None,
        Ofdm(
            metavar="INDICES", help="From the carrier, as in -26:-1,1:26 or -11:2:11; or a variable or file."
        ),
    ] = None,
    channel_axis: Annotated[
        Literal["subcarriers", "taps"] | None,
        Ofdm(help="The channel's last axis.", show_default="subcarriers"),
    ] = None,
    bin_order: Annotated[
        Literal["fft", "centred"] | None,
        Ofdm(help="The files' subcarriers start at the carrier (fft), or at the lowest."),
    ] = None,
    delays: Annotated[
        str | None, Input(metavar="NAME", help="The delays in seconds, if the channel's last axis is paths.")
    ] = None,
    sample_rate: Annotated[
        float | None,
        Stream(help="In hertz: of the waveform, taps and delays. Else only of what SigMF files say."),
    ] = None,
    bandwidth: Annotated[
        float | None, Stream(help="The occupied band, in hertz.", show_default="the rate")
    ] = None,
    oversampling: Annotated[
        int | None, Stream(help="The DACs' rate over the sample rate.", show_default="1")
    ] = None,
    frequencies: Annotated[
        str | None,
        Stream(metavar="HERTZ", help="Where the channel is a response: -2e6:1e5:2e6, or a variable or file."),
    ] = None,
    channel_spacing: Annotated[float | None, Stream(help="Hertz to the adjacent channels' centres.")] = None,
    aclr_db: Annotated[float | None, Stream(help="The least adjacent channel leakage ratio.")] = None,
    phase_bits: PhaseBits = None,
    states: States = None,
    stuck: Annotated[
        list[str] | None,
        Surface(metavar="ELEMENT=VALUE", help="A stuck element, from 0, and its coefficient. Repeatable."),
    ] = None,
    groups: Groups = None,
    initial: Annotated[
        str | None, Surface(metavar="NAME", help="Coefficients to start from: a variable, file or result.")
    ] = None,
    fixed: Annotated[
        str | None, Surface(metavar="NAME", help="Coefficients or a pattern to keep, likewise.")
    ] = None,
    method: Annotated[
        str | None,
        Solver(
            help="joint, md, gemm, squid, or slp- or zf- with quantized or unquantized.", show_default="joint"
        ),
    ] = None,
    effort: Annotated[
        Literal["fast", "balanced", "best"] | None,
        Solver(help="How hard to search.", show_default="balanced"),
    ] = None,
    time_limit_ms: Annotated[float | None, Solver(help="Stop by then, with the best so far.")] = None,
    seed: Annotated[
        int | None, Solver(help="Seeds the search, and random symbols.", show_default="0")
    ] = None,
    md: Annotated[
        list[str] | None,
        Solver(metavar="OPTION=VALUE", help="Method md's mu, delta, starts or rounds. Repeatable."),
    ] = None,
    grid: Layout = None,
    grid_order: Order = "C",
    pattern: Annotated[
        Path | None, Controller(help="The grid as CSV: state indices, or else phases in radians.")
    ] = None,
    hex_path: Annotated[
        Path | None, Controller("--hex", help="The states as a hex word, row by row.")
    ] = None,
    hex_first: HexFirst = "msb",
    iq: Annotated[
        Path | None, Radio(metavar="PREFIX", help="A file an antenna: PREFIX_000.fc32, ...")
    ] = None,
    sigmf: Annotated[Path | None, Radio(metavar="PREFIX", help="A SigMF recording of all antennas.")] = None,
    sample_format: Annotated[Literal["fc32", "sc16"], Radio(help="Floats, or 16-bit integers.")] = "fc32",
    peak: Annotated[float, Radio(min=0.001, max=1, help="The largest I or Q, of full scale.")] = 0.7,
    samples_per_symbol: Annotated[int, Radio(min=1, help="How long each sample is held.")] = 1,
    frequency: Annotated[
        float | None, Radio(help="The carrier in hertz: for SigMF, and for absolute frequencies.")
    ] = None,
) -> None:
    """Design a transmit block and the surface's setting, from a lab's files.

    Hd (K x M), G (N x M), Hr (K x N), S (K x T) and the request's own field names are found in any
    letter case, for y = (Hd + Hr diag(theta) G) x. Options win over the files. See docs/files.md.
    """
    from onebit.cli.precode_outputs import Outputs
    from onebit.cli.precode_run import run
    from onebit_client.files.inputs import Grid, Inputs

    if not any((output, plot, pattern, hex_path, iq, sigmf)):
        raise BadParameter("say where the result goes, as in -o design.mat", param_hint="--output")
    if pattern and not grid:
        raise BadParameter("it needs --grid ROWSxCOLUMNS", param_hint="--pattern")
    if grid_order == "F" and not grid:
        raise BadParameter("it needs --grid ROWSxCOLUMNS", param_hint="--grid-order")
    if draw_axis is not None and any((plot, pattern, hex_path, iq, sigmf)):
        raise BadParameter(
            "a stack of designs goes only to --output. For the other outputs take one draw, with an index "
            "in --var",
            param_hint="--draw-axis",
        )
    either = {"subcarriers": subcarriers, "frequencies": frequencies, "gains": gains}
    numbers = {
        "subcarriers": read_indices(subcarriers) if subcarriers else None,
        "frequencies": read_ranges("--frequencies", frequencies),
        "gains": read_ranges("--gains", gains),
    }
    named = {"groups": groups, "initial": initial, "fixed": fixed, "waveform": waveform, "delays": delays}
    named |= {field: text for field, text in either.items() if not numbers[field]}
    names = read_names(named, var)
    prefixes = read_numbers("--cyclic-prefix", cyclic_prefix)
    fields = {
        "psk_order": psk_order,
        "qam_order": qam_order,
        "fft_size": fft_size,
        "cyclic_prefix": prefixes[0] if prefixes and len(prefixes) == 1 else prefixes,
        **numbers,
        "sample_rate": sample_rate,
        "bandwidth": bandwidth,
        "oversampling": oversampling,
        "channel_spacing": channel_spacing,
        "aclr_db": aclr_db,
        "channel_axis": channel_axis,
        "mapping": mapping,
        "phase_offset": phase_offset,
        "power": power,
        "power_db": power_db,
        "noise_power": read_numbers("--noise-power", noise_power),
        "noise_power_db": read_numbers("--noise-power-db", noise_power_db),
        "csi_error_power": read_numbers("--csi-error-power", csi_error_power),
        "csi_error_db": read_numbers("--csi-error-db", csi_error_db),
        "phase_bits": phase_bits,
        "states": read_numbers("--states", states),
        "stuck": {
            _number("--stuck", n): _number("--stuck", v) for n, v in read_pairs("--stuck", stuck).items()
        },
        "method": method,
        "effort": effort,
        "time_limit_ms": time_limit_ms,
        "seed": seed,
        "md": {name: _number("--md", value) for name, value in read_pairs("--md", md).items()},
    }
    outputs = Outputs(
        result=output,
        draw_axis=None if draw_axis is None else -1 if draw_axis else 0,
        with_symbols=bool(random_symbols),
        plot=plot,
        shape=read_shape(grid) if grid else None,
        order=grid_order,
        pattern=pattern,
        hex=hex_path,
        hex_first=hex_first,
        iq=iq,
        sigmf=sigmf,
        samples={"sample_format": sample_format, "peak": peak, "samples_per_symbol": samples_per_symbol},
        sample_rate=sample_rate,
        frequency=frequency,
    )
    given = {field: value for field, value in fields.items() if value not in (None, {})}
    layout = Grid(outputs.shape, outputs.order) if outputs.shape else None
    reading = Inputs(
        inputs,
        names,
        ignore or (),
        hermitian,
        transpose,
        draw_axis,
        random_symbols,
        layout,
        hex_first=hex_first,
        bin_order=bin_order,
        carrier=frequency,
    )
    run(reading, given, url, outputs)


def read_names(named: dict[str, Any], var: list[str] | None) -> dict[str, Any]:
    """Each field's variable or file, from the options that name one and from --var."""
    names = {field: name for field, name in named.items() if name}
    for text in var or ():  # the last one counts, so that a refusal's option can be pasted at the end
        names |= read_pairs("--var", [text])
    return names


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
    from onebit_client.files.cells import parse_number

    if (number := parse_number(text.strip())) is None:
        raise BadParameter(f"expected a number such as 1.5, 2e-3 or 1+2j, got {text!r}", param_hint=option)
    return number


def read_numbers(option: str, text: str | None) -> list[Any] | None:
    return None if text is None else [_number(option, part) for part in text.split(",")]


def read_ranges(option: str, text: str | None) -> list[float] | None:
    """Numbers, and MATLAB's FIRST:LAST or FIRST:STEP:LAST; None if the text is rather a name."""
    parts = re.split(r"[,\s]+", re.sub(r"\s*:\s*", ":", text or "").strip("[] "))
    if not text or re.search(r"[^\W\d]", re.sub(r"[\d.][eE](?=[-+]?\d)", "", text)):
        return None
    numbers: list[float] = []
    for part in parts:
        try:
            first, *rest = map(float, part.split(":"))
            (step,) = rest[:-1] or [1]
            count = math.floor(((rest or [first])[-1] - first) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            count = 0
        if not 0 < count <= MAX_RANGE:
            raise BadParameter(
                f"expected numbers or rising ranges such as -26:-1,1:26 or -11:2:11, got {text!r}",
                param_hint=option,
            )
        numbers += [first + step * place for place in range(count)]
    return numbers


def read_indices(text: str) -> list[int] | None:
    numbers = read_ranges("--subcarriers", text)
    if numbers and any(number % 1 for number in numbers):
        raise BadParameter(f"expected whole numbers, got {text!r}", param_hint="--subcarriers")
    return list(map(int, numbers)) if numbers else None


def read_shape(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]+)[xX]([0-9]+)", text)):
        raise BadParameter(f"expected ROWSxCOLUMNS such as 16x16, got {text!r}", param_hint="--grid")
    return int(match[1]), int(match[2])
