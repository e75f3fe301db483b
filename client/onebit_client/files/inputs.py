"""From a lab's files to a channel, or to a whole request."""

import itertools
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Unpack

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.files._link import check_taps, link_of, settle_labels, settle_link, stream_frequencies
from onebit_client.files._names import (
    CHANNEL_FIELDS,
    DELAY_FIELDS,
    FIELDS,
    MD_FIELDS,
    OFDM_FIELDS,
    REQUEST_NAMES,
    STREAM_FIELDS,
    STUCK_FIELDS,
)
from onebit_client.files._paths import frequencies_for, settle_delays, sum_of_paths
from onebit_client.files._shapes import (
    FIELD_AXES,
    HERMITIAN_FIELDS,
    WHICH_WAY,
    Layout,
    Shaper,
    along_axis,
    flat,
    long_axes,
    pairs_as_complex,
    rank_of,
    split_draws,
    users_and_antennas,
)
from onebit_client.files._subcarriers import Subcarriers
from onebit_client.files._surface import Grid, as_coefficients, indices_of_words, is_one_setting, of_word
from onebit_client.files._symbols import random_points, settle_symbols, warn_of_bits
from onebit_client.files._variables import FileError, PathLike, warn
from onebit_client.files.workspace import Names, Variable, Workspace
from onebit_client.schemas import PrecodeRequest
from onebit_client.schemas._requests import ALTERNATIVES, ONE_OR_PER_USER, SYMBOL_FIELDS
from onebit_client.schemas.keywords import RequestFields, build_request

__all__ = ["Grid", "Inputs", "indices_of_words", "read_channel", "read_draws", "read_request"]

# A workspace may use these names for anything, so each is looked for only where it is needed.
WHERE_NEEDED = (*OFDM_FIELDS, *STREAM_FIELDS, "qam_order", "waveform", "gains")
REAL_FIELDS = ("symbol_indices", "groups", "stuck_indices", "subcarriers", "frequencies", *ONE_OR_PER_USER)
UNSHAPED = (*ONE_OR_PER_USER, "subcarriers", "frequencies")
BAND_LABELS = {"subcarriers", "frequencies"}
SETTINGS = ("fixed", "initial")
MAX_RANDOM_SYMBOLS = 2**26  # a gigabyte
# What the caller gives hides these in the file.
REPLACES = [
    *(
        (flat(one), flat(other))
        for pair in ALTERNATIVES
        if "ofdm" not in pair
        for one, other in (pair, pair[::-1])
    ),
    ("fixed", "initial"),
    ("initial", "fixed"),
    ("waveform", "mapping"),
    ("waveform", "phase_offset"),
    *(("stuck", name) for name in STUCK_FIELDS),
]


def read_request(
    *paths: PathLike,
    names: Names | None = None,
    ignore: Collection[str] = (),
    hermitian: bool = False,
    transpose: bool = False,
    bin_order: Literal["fft", "centred"] | None = None,
    frequency: float | None = None,
    **fields: Unpack[RequestFields],
) -> PrecodeRequest:
    """A checked request from the variables in these files or folders.

    Each field is found under its own name or a usual one (Hd, G, Hr, S), in any letter case. `names`
    maps a field to another variable or to a file, which may have an index: "H[3]" or "runs(2).h".
    `ignore` lists variables and files to pass over. With `hermitian`, the file holds users as columns, for
    y = (Hd^H + Hr^H diag(theta) G) x. With `transpose` it holds an uplink: every link is transposed, and
    nothing is conjugated. `bin_order` is that of subcarriers without labels, and `frequency` the carrier's,
    for a channel at absolute frequencies. The other keywords are `build_request`'s, and win over the files.

    Raises FileError, or InvalidRequestError if what was read is not a valid request. Warns of what it
    left out.
    """
    inputs = Inputs(paths, names or {}, ignore, hermitian, transpose, bin_order=bin_order, carrier=frequency)
    return inputs.requests(inputs.variables(fields), fields)[0]


def read_channel(
    *paths: PathLike,
    names: Mapping[str, PathLike] | None = None,
    ignore: Collection[str] = (),
    hermitian: bool = False,
    transpose: bool = False,
) -> dict[str, Array]:
    """The channel in these files or folders, as keywords for `Client.precode`.

    The keys are among direct, bs_to_irs, irs_to_users and cascaded. If any array may be a stack of draws,
    all keep their shapes: `read_draws` splits those. The options are `read_request`'s.
    """
    inputs = Inputs(paths, names or {}, ignore, hermitian, transpose)
    variables, arrays = inputs.channel()
    ranks = {name: len(FIELD_AXES[name]) for name in arrays}
    is_stack = any(rank_of(a) == ranks[n] + 1 or len(long_axes(a)) > ranks[n] for n, a in arrays.items())
    if transpose or not is_stack or (hermitian and "cascaded" in arrays):
        return _complex(inputs.draws(variables, arrays)[0])
    turned = HERMITIAN_FIELDS if hermitian else ()
    stacks = _complex({name: pairs_as_complex(array) for name, array in arrays.items()})
    return {
        name: array.conj().swapaxes(-1, -2) if name in turned else array for name, array in stacks.items()
    }


def read_draws(
    *paths: PathLike,
    names: Mapping[str, PathLike] | None = None,
    ignore: Collection[str] = (),
    hermitian: bool = False,
    transpose: bool = False,
    draw_axis: int | None = None,
    channel_axis: Literal["subcarriers", "taps"] | None = None,
) -> list[dict[str, Array]]:
    """One channel, as `read_channel` gives it, for each draw along `draw_axis`: 0 is first and -1 last.

    A link that is not a stack serves every draw. Without `draw_axis` the files must hold one channel.
    With `channel_axis`, each link is wideband and ends in that axis.
    """
    inputs = Inputs(paths, names or {}, ignore, hermitian, transpose, draw_axis)
    return [_complex(draw) for draw in inputs.draws(*inputs.channel(), channel_axis)]


@dataclass(frozen=True)
class Inputs:
    """Files and how to read them: the arguments of the functions above, and those only the command has."""

    paths: Sequence[PathLike]
    names: Names = field(default_factory=dict)
    ignore: Collection[str] = ()
    hermitian: bool = False
    transpose: bool = False
    draw_axis: int | None = None
    random_symbols: int | None = None  # how many slots, or OFDM symbols
    grid: Grid | None = None  # so that a controller's pattern can be read back
    hex_first: str = "msb"
    bin_order: str | None = None
    carrier: float | None = None

    def channel(self, band: Subcarriers | None = None) -> tuple[dict[str, Variable], dict[str, Array]]:
        workspace = self._search(CHANNEL_FIELDS, given=())
        if band:
            settle_labels(workspace, CHANNEL_FIELDS, band.used)
        settle_delays(workspace, is_wideband=False)
        workspace.refuse_traces(but=CHANNEL_FIELDS if band else ())
        self._warn_of_unused(workspace, given=())
        found = {name: variable for name, variable in workspace.found.items() if name in CHANNEL_FIELDS}
        for name, variable in found.items():
            for label in variable.labels.keys() - {"taps", "paths", *(BAND_LABELS if band else ())}:
                first = ", ".join(f"{place:.10g}" for place in along_axis(variable.labels[label])[:4])
                warn(f"{variable} comes without its {label}, which run {first}, ...", "unused", name)
        return found, {name: variable.numbers(name) for name, variable in found.items()}

    def channels_on(self, fft_size: int, subcarriers: Array) -> list[dict[str, Array]]:
        """Each draw's response on these subcarriers. A link without labels is taken to be on them."""
        band = Subcarriers.of({}, {"fft_size": fft_size, "subcarriers": subcarriers})
        found, arrays = self.channel(band)
        draws = self.draws(found, arrays, "subcarriers", band=band)
        for draw, (name, link) in itertools.product(draws, found.items()):
            if BAND_LABELS & link.labels.keys():
                draw[name] = band.take(link, draw[name], -1)
        return list(map(_complex, draws))

    def variables(self, keywords: Mapping[str, Any]) -> dict[str, Variable]:
        """The variable for each field that the keywords leave open."""
        given = {name: value for name, value in keywords.items() if value is not None}
        stated = {*given, *["symbols"] * bool(self.random_symbols)}
        workspace = self._search([name for name in FIELDS if name not in WHERE_NEEDED], stated)
        settle_symbols(workspace, stated)
        settle_link(workspace, given, self.draw_axis is not None)
        self._warn_of_unused(workspace, stated)
        return workspace.found

    def requests(self, found: Mapping[str, Variable], keywords: Mapping[str, Any]) -> list[PrecodeRequest]:
        """A request for each draw."""
        given = {name: value for name, value in keywords.items() if value is not None}
        words = {name: found[name] for name in SETTINGS if name in found and len(found[name].words) == 1}
        values = {name: _value(name, v) for name, v in found.items() if name not in (*DELAY_FIELDS, *words)}
        md = {name.removeprefix("md_"): values.pop(name) for name in MD_FIELDS if name in values}
        stuck = _stuck(*(values.pop(name, None) for name in STUCK_FIELDS))
        fields: dict[str, Any] = {"stuck": stuck} | values | given
        fields["md"] = md | given.get("md", {}) or None
        link = link_of(found, given, self.draw_axis is not None)
        arrays = {name: values[name] for name in FIELD_AXES if name in values and name not in UNSHAPED}
        rate = fields.get("sample_rate") if link == "stream" else fields.pop("sample_rate", None)
        draws: list[dict[str, Any]]
        if link == "flat":
            draws = [fields | draw for draw in self.draws(found, arrays, None, fields)]
        else:
            draws = self._wideband(link == "stream", found, arrays, fields, rate)
        for draw, (name, word) in itertools.product(draws, words.items()):
            elements = draw["cascaded"].shape[1] if "cascaded" in draw else len(draw.get("bs_to_irs", ()))
            draw[name] = of_word(word, elements, self.grid, self.hex_first, fields)
        if self.random_symbols:
            points = {"symbols": _random_symbols(draws[0], self.random_symbols)}
            draws = [draw | points | {"mapping": None, "phase_offset": None} for draw in draws]
        requests = [build_request(**draw) for draw in draws]
        warn_of_bits(found, requests[0])
        return requests

    def _wideband(
        self,
        is_stream: bool,
        found: Mapping[str, Variable],
        arrays: dict[str, Array],
        fields: dict[str, Any],
        rate: float | None,
    ) -> list[dict[str, Any]]:
        """Each draw's fields, with the arrays on the design's subcarriers or frequencies."""
        links = {name: found[name] for name in CHANNEL_FIELDS if name in found}
        delays = {name: link.labels["delays"] for name, link in links.items() if "delays" in link.labels}
        if delays or any("taps" in link.labels for link in links.values()):
            fields["channel_axis"] = "subcarriers" if delays else "taps"
        band, axis = None, "samples" if is_stream else fields.get("channel_axis", "subcarriers")
        if not is_stream:
            band = Subcarriers.of(links, fields, rate, self.carrier, self.bin_order)
            fields["subcarriers"], arrays = band.used, {"subcarriers": band.used} | arrays
        draws = self.draws(found, arrays, axis, fields, band)
        hertz = None
        if delays:
            hertz = frequencies_for(delays, rate, fields)
            for draw, lags in zip(draws, self.draws(found, arrays | delays, axis, fields, band), strict=True):
                draw.update({name: sum_of_paths(draw[name], lags[name], hertz) for name in delays})
        if band:
            picked = {*SYMBOL_FIELDS, *(links if axis == "subcarriers" else ())} & arrays.keys() - {*delays}
            for draw, name in itertools.product(draws, picked):
                draw[name] = band.take(found[name], draw[name], -1 if name in links else 1)
        else:
            fields["frequencies"] = hertz if delays else stream_frequencies(links, fields, self.carrier)
            if fields.pop("channel_axis", None) != "taps" and fields["frequencies"] is None:
                for name, link in links.items():
                    check_taps(link, draws[0][name])
        return [fields | draw for draw in draws]

    def draws(
        self,
        variables: Mapping[str, Variable],
        arrays: Mapping[str, Array],
        channel_axis: str | None = None,
        fields: Mapping[str, Any] = {},
        band: Subcarriers | None = None,
    ) -> list[dict[str, Array]]:
        """The arrays of each draw, in a request's shapes. `fields` are the request's, as far as known."""
        layout = Layout(self.hermitian, self.transpose, channel_axis)
        draws, draw_axes = [dict(arrays)], dict[str, int]()
        if self.draw_axis is not None:
            shared = [name for name in SETTINGS if name in arrays and is_one_setting(arrays[name], self.grid)]
            splittable = {name: variable for name, variable in variables.items() if name not in shared}
            draws, draw_axes = split_draws(arrays, splittable, layout, self.draw_axis)
        sizes = {size for name in CHANNEL_FIELDS[1:] if name in arrays for size in draws[0][name].shape}
        for name in filter(arrays.__contains__, SETTINGS):
            for draw in draws:
                draw[name] = as_coefficients(variables[name], draw[name], self.grid, fields, sizes)
        loose = [
            name
            for name, array in draws[0].items()
            if band and name in (*CHANNEL_FIELDS, *SYMBOL_FIELDS)
            if band.holds_more(
                variables[name], array, len(FIELD_AXES[name]), 1 if name in SYMBOL_FIELDS else -1
            )
        ]
        shaped = list(map(Shaper(variables, replace(layout, loose=loose), draw_axes).shaped, draws))
        _warn_of_many_users(shaped[0], layout)
        return shaped

    def _search(self, fields: Sequence[str], given: Collection[str]) -> Workspace:
        named = {re.sub("_(real|imag)$", "", key) for key in self.names}
        if self.random_symbols and (clash := named.intersection(SYMBOL_FIELDS)):
            raise FileError(f"{clash.pop()} is named, so leave out --random-symbols")
        if both := named.intersection(given):
            raise FileError(
                f"{both.pop()} is given both as a value and as a variable's name: leave out one", "conflict"
            )
        workspace = Workspace(self.paths, REQUEST_NAMES, self.names, self.ignore)
        chosen = {*given, *named}
        hidden = chosen | {other for name, other in REPLACES if name in chosen}
        workspace.take_usual(name for name in fields if name not in hidden)

        known = chosen | workspace.found.keys()
        if "cascaded" not in known and ("bs_to_irs" in known) != ("irs_to_users" in known):
            raise workspace.missing("irs_to_users" if "bs_to_irs" in known else "bs_to_irs")
        if known.isdisjoint(CHANNEL_FIELDS):
            raise workspace.missing("direct")
        return workspace

    def _warn_of_unused(self, workspace: Workspace, given: Collection[str]) -> None:
        workspace.warn_of_unused_channels({*given, *workspace.found})
        workspace.warn_of_unused_files()
        links = {workspace.found[name].file: name for name in CHANNEL_FIELDS if name in workspace.found}
        for file, name in links.items():  # a design's figures take its channel to be right
            for line in workspace.stored_warnings(name) or ():
                warn(f"{file} was estimated with a warning: {line}", "estimate", name)


def _random_symbols(fields: Mapping[str, Any], slots: int) -> Array:
    users, _ = users_and_antennas({n: np.asarray(fields[n]) for n in CHANNEL_FIELDS if n in fields})
    per_slot = (users, len(fields["subcarriers"])) if "subcarriers" in fields else (users,)
    if slots > (most := MAX_RANDOM_SYMBOLS // math.prod(per_slot)):
        raise FileError(f"that many symbols do not fit in memory: give at most --random-symbols {most}")
    # The order and seed may come from a file, so they are checked first.
    checked = build_request(**{**fields, "symbol_indices": np.zeros((*per_slot, 1), int)})
    return random_points(checked, (*per_slot, slots))


def _warn_of_many_users(arrays: Mapping[str, Array], layout: Layout) -> None:
    users, antennas = users_and_antennas(arrays)
    if antennas == 1 and not arrays.keys().isdisjoint(SYMBOL_FIELDS):  # a vector, whose symbols settle it
        return
    if users > antennas > 0:
        advice = f"If users are rows in the file, leave out {layout.flag}" if layout.flag else WHICH_WAY
        message = f"the channel was read as {users} users on only {antennas} antenna{'s' * (antennas > 1)}"
        warn(f"{message}. {advice}", "many_users", users=users, antennas=antennas)


def _complex(arrays: Mapping[str, Array]) -> dict[str, Array]:
    return {name: np.array(array, np.result_type(array, np.complex64)) for name, array in arrays.items()}


def _value(name: str, variable: Variable) -> Any:
    if name == "cyclic_prefix" and np.size(variable.value) > 1:  # type: ignore[arg-type]
        return variable.numbers(name).ravel().tolist()
    if name not in FIELD_AXES:
        return variable.option(name)
    values = np.asarray(variable.numbers(name)) if name in REAL_FIELDS else variable.numbers(name)
    return values.squeeze() if name in UNSHAPED else values


def _stuck(indices: Array | None, coefficients: Array | None) -> dict[Any, complex] | None:
    if indices is None and coefficients is None:
        return None
    if indices is None or coefficients is None:
        lacking = STUCK_FIELDS[indices is not None]
        raise FileError(f"stuck_indices and stuck_coefficients go together: add --var {lacking}=NAME")
    if coefficients.size == 2 * indices.size:
        coefficients = pairs_as_complex(coefficients)
    if coefficients.size != indices.size:
        raise FileError(
            f"there are {indices.size} stuck_indices but {coefficients.size} stuck_coefficients. "
            "Mend the file, or give each as in --stuck 7=0"
        )
    stuck = dict(zip(indices.ravel().tolist(), coefficients.ravel().tolist(), strict=True))
    if len(stuck) < indices.size:
        raise FileError("stuck_indices names an element twice. Mend the file, or give each as in --stuck 7=0")
    return stuck
