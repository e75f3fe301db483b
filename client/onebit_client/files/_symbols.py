"""Which symbols a request gets: the file's points, labels or waveform, or random ones."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from onebit_client.contract.arrays import Array, MaybePairs
from onebit_client.contract.mappings import angle_of_label_zero
from onebit_client.files._shapes import long_axes, pairs_as_complex
from onebit_client.files._variables import FileError, warn
from onebit_client.files.workspace import Variable, Workspace
from onebit_client.schemas import PrecodeRequest
from onebit_client.schemas._requests import SYMBOL_FIELDS

MIN_DOUBTED = 12  # fewer values are usually an example typed by hand


def settle_symbols(workspace: Workspace, given: Collection[str]) -> None:
    """Take the order or waveform that is still needed, and tell labels from points."""
    found = workspace.found

    def knows(*fields: str) -> bool:
        return any(field in given or field in found for field in fields)

    # A workspace may use these two names for anything, so they count only where nothing else serves.
    if not knows("psk_order", "qam_order", "waveform"):
        workspace.take_usual(["qam_order"])
    if not knows(*SYMBOL_FIELDS):
        workspace.take_usual(["waveform"])
        if "waveform" in found and knows("psk_order", "qam_order"):
            raise FileError(
                f"{found['waveform'].file}: {found['waveform']} takes no order. Leave the order out, or "
                "send it whatever the file's order is with --waveform waveform",
                "conflict",
                "waveform",
            )
    if not knows(*SYMBOL_FIELDS):
        order = "" if knows("psk_order", "qam_order") else "--psk-order 4 "
        raise workspace.missing(
            "symbols",
            f"Any values to be received go in --waveform. Or draw symbols, as in {order}--random-symbols 100",
        )
    if not knows("psk_order", "qam_order", "waveform"):
        any_values = f"--waveform {found['symbols'].name} for any values, " if "symbols" in found else ""
        raise FileError(
            f"the QAM or PSK order is missing. Give it as in {any_values}--qam-order 16 or --psk-order 4",
            "missing",
            "psk_order",
        )
    if "waveform" in found:
        _warn_of_real_samples(found["waveform"])
    if "symbols" in found and not knows("symbol_indices"):
        _tell_labels(workspace, knows("mapping"), "QAM" if knows("qam_order") else "PSK")


def _tell_labels(workspace: Workspace, has_mapping: bool, kind: str) -> None:
    """Labs call both points and labels S. Labels mean nothing without a mapping, so that must be stated."""
    variable = workspace.found["symbols"]
    values = variable.numbers("symbols")
    if values.dtype.kind == "c" or (values < 0).any() or (values % 1).any():
        return
    on_a_circle = isinstance(values, MaybePairs) and not np.ptp(abs(pairs_as_complex(values)))
    if has_mapping:
        workspace.found["symbol_indices"] = workspace.found.pop("symbols")
    elif values.min() != values.max() and not on_a_circle:
        raise FileError(
            f"{variable.file}: {variable.name} holds whole numbers up to {values.max():g}, so labels rather "
            f"than {kind} points. State their mapping: --mapping gray (as MATLAB's default), --mapping 3gpp "
            "or --mapping natural",
            "missing",
            "mapping",
        )


def warn_of_bits(found: Mapping[str, Variable], request: PrecodeRequest) -> None:
    """Bits are valid labels, but rarely meant so."""
    labels, order = request.symbol_indices, request.psk_order or request.qam_order or 0
    if (
        "symbol_indices" in found
        and labels is not None
        and labels.size >= MIN_DOUBTED
        and labels.max() == 1 < order - 1
    ):
        warn(
            f"{found['symbol_indices']} holds only 0 and 1, as bits do, but was read as labels, so only 2 of "
            f"{order} points are sent. Pack each {order.bit_length() - 1} bits into one label first",
            "bits",
            "symbol_indices",
        )


def _warn_of_real_samples(variable: Variable) -> None:
    values = variable.numbers("waveform")
    if values.dtype.kind == "c" or isinstance(values, MaybePairs) or values.size < MIN_DOUBTED:
        return
    axis = long_axes(values)[-1]
    if len(variable.sources) < 2 and not values.shape[axis] % 2:
        parts = [f"{(*variable.sources, variable.name)[0]}[{':,' * axis}{start}::2]" for start in (0, 1)]
        option = replace(variable, sources=tuple(parts)).as_option("waveform")
        warn(
            f"{variable} was read as real samples. If I and Q alternate, pair them with {option}",
            "real_samples",
            "waveform",
        )


def random_points(request: PrecodeRequest, shape: tuple[int, ...]) -> Array:
    """Independent, equally likely points of the request's constellation, at unit mean power."""
    rng = np.random.default_rng(request.seed)
    if request.psk_order:
        turns = rng.integers(request.psk_order, size=shape) / request.psk_order
        offset = angle_of_label_zero(request.mapping, request.phase_offset)
        return np.asarray(np.exp(1j * (2 * np.pi * turns + offset)))
    assert request.qam_order
    side = math.isqrt(request.qam_order)
    levels = 2 * rng.integers(side, size=(*shape, 2)) - (side - 1)
    points: Array = levels @ [1, 1j] / math.sqrt(2 * (request.qam_order - 1) / 3)
    return points
