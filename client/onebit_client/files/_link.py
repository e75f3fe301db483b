"""Whether the files hold a flat link, OFDM or a stream, and what labels their arrays have."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.files._loading import Variable
from onebit_client.files._names import CHANNEL_FIELDS, OFDM_FIELDS, STREAM_FIELDS
from onebit_client.files._paths import settle_delays
from onebit_client.files._shapes import FIELD_AXES, along_axis, arranged, long_axes, rank_of
from onebit_client.files._variables import FileError, warn
from onebit_client.files.workspace import Workspace
from onebit_client.schemas._requests import SYMBOL_FIELDS


def link_of(
    found: Mapping[str, Variable], given: Mapping[str, Any], has_draws: bool
) -> Literal["flat", "ofdm", "stream"]:
    """A sample rate makes no stream of a flat channel, as it may be only for the files that are written."""
    known = {*given, *found}
    if known & {*STREAM_FIELDS} - {"sample_rate"} or any(
        v.name == "stream.sample_rate" for v in found.values()
    ):
        return "stream"
    if known & {*OFDM_FIELDS} - {"channel_axis"}:
        return "ofdm"
    wave = found.get("waveform")
    if wave and wave.table and wave.table.sample_rate:
        return "stream"
    if "waveform" in known and "sample_rate" in known:
        one_user = len(long_axes(wave.numbers("waveform") if wave else np.asarray(given["waveform"]))) < 2
        for name in filter(found.__contains__, CHANNEL_FIELDS):
            most = len(FIELD_AXES[name]) + has_draws - (one_user and "K" in FIELD_AXES[name])
            if len(long_axes(found[name].numbers(name))) > most or known & {"channel_axis", "delays"}:
                return "stream"
    return "ofdm" if "channel_axis" in known else "flat"


def settle_link(workspace: Workspace, given: Mapping[str, Any], has_draws: bool) -> None:
    """Workspaces use names such as bandwidth and fft_size freely, so they count only for such a link."""
    found = workspace.found
    if any(v.name.startswith("channel.") and v.file.suffix == ".json" for v in found.values()):  # a request
        workspace.take_usual(name for name in ("gains", *STREAM_FIELDS) if name not in given)
    has_grid = workspace.candidates("fft_size") and workspace.candidates("subcarriers")
    rate = {"sample_rate": None} if workspace.candidates("sample_rate") else {}
    link = link_of(found, rate | dict(given), has_draws)
    asked = link_of(found, {name: given[name] for name in given.keys() - {"sample_rate"}}, has_draws)
    if link == "ofdm" or (has_grid and asked != "stream"):
        link = "ofdm" if _settle_ofdm(workspace, given, has_draws) else link
    if link == "stream":
        _settle_stream(workspace, given)
    wideband = CHANNEL_FIELDS * (link != "flat") + SYMBOL_FIELDS * (link == "ofdm")
    settle_labels(workspace, wideband, np.ravel(given.get("subcarriers", ())))
    settle_delays(workspace, link != "flat", given.get("sample_rate"))
    if link == "ofdm" and "sample_rate" not in given and any("delays" in v.labels for v in found.values()):
        workspace.take_usual(["sample_rate"])
    workspace.refuse_traces(but=wideband)


def settle_labels(workspace: Workspace, fields: Sequence[str], subcarriers: Array) -> None:
    """Put the axes of these wideband arrays in order, and find what their subcarriers are."""
    for name in filter(workspace.found.__contains__, fields):
        workspace.found[name] = _in_order(workspace.found[name], name)
        workspace.take_labels(name, subcarriers)


def _settle_ofdm(workspace: Workspace, given: Mapping[str, Any], has_draws: bool) -> bool:
    found = workspace.found
    arrays = filter(found.__contains__, (*CHANNEL_FIELDS, *SYMBOL_FIELDS))
    is_flat = all(rank_of(found[name].numbers(name)) <= len(FIELD_AXES[name]) + has_draws for name in arrays)
    if is_flat and {*given, *found}.isdisjoint(OFDM_FIELDS):
        cause = "fft_size and subcarriers were not used, as no array has an axis of subcarriers"
        warn(f"{cause}. For OFDM all the same, give --channel-axis subcarriers", "unused", "fft_size")
        return False
    workspace.take_usual(name for name in OFDM_FIELDS if name not in given)
    known = {*given, *found}
    for name in filter(found.__contains__, CHANNEL_FIELDS * ("subcarriers" not in known)):
        workspace.take_labels(name)
        known.update(found[name].labels)
    examples = {"fft_size": "--fft-size F", "subcarriers": "--subcarriers=-26:-1,1:26"}
    if lacking := [name for name in examples if name not in known]:
        options = " ".join(examples[name] for name in lacking)
        raise FileError(f"OFDM needs {' and '.join(lacking)}, as in {options}", "missing", lacking[0])
    if "cyclic_prefix" not in known:
        cause = "the samples get no cyclic prefix, so echoes will spoil them"
        warn(f"{cause}. Give its length, or --cyclic-prefix 0", "short_prefix", "cyclic_prefix")
    return True


def _settle_stream(workspace: Workspace, given: Mapping[str, Any]) -> None:
    found, wave = workspace.found, workspace.found.get("waveform")
    if not wave and "waveform" not in given:
        cause = "a stream sends time samples, which --waveform names. For symbols, leave out its options"
        raise FileError(cause, "missing", "waveform")
    if wave and (rate := wave.table and wave.table.sample_rate):
        if given.get("sample_rate", rate) != rate:
            cause = f"{wave.file} was recorded at {rate:.10g} Hz"
            warn(f"{cause}, but is sent at --sample-rate without resampling", "conflict", "sample_rate")
        elif "sample_rate" not in {*given, *found}:
            found["sample_rate"] = Variable("core:sample_rate", np.array(rate), wave.file)
    workspace.take_usual(name for name in STREAM_FIELDS if name not in (*given, "frequencies"))
    if "sample_rate" not in {*given, *found}:
        cause = "a stream needs the waveform's rate in hertz, which --sample-rate gives"
        raise FileError(cause, "missing", "sample_rate")
    for name in filter(found.__contains__, CHANNEL_FIELDS):  # an estimate's last axis is never taps
        if workspace.stored_warnings(name) is not None:
            found[name] = found[name].labelled("subcarriers", np.zeros(1))


def _in_order(variable: Variable, field: str) -> Variable:
    """A table that names its axes gets them in the field's order. Its own columns are antennas or slots."""
    wanted, across = ("KST", "T") if field in SYMBOL_FIELDS else (FIELD_AXES[field] + "S", "M")
    axes = re.sub(r"\?$", across, table.axes) if (table := variable.table) else ""
    if not table or "S" not in axes or len(set(axes) & set(wanted)) < len(axes):
        return variable
    labels = {label: arranged(places, axes, wanted) for label, places in table.labels.items()}
    values = arranged(variable.numbers(field), axes, wanted)
    return replace(variable, value=values, table=replace(table, axes=wanted, labels=labels))


def stream_frequencies(
    links: Mapping[str, Variable], fields: Mapping[str, Any], carrier: float | None
) -> Array | None:
    """Hertz from the carrier along the channel's last axis; None for taps."""
    given = np.ravel(fields["frequencies"]).real if "frequencies" in fields else None
    labelled = [along_axis(v.labels["frequencies"]) for v in links.values() if "frequencies" in v.labels]
    if fields.get("channel_axis") == "taps" or not (labelled or given is not None):
        return given
    if any(not np.array_equal(own, labelled[0]) for own in labelled):
        raise FileError("the links are at different frequencies: save them alike", "conflict", "frequencies")
    hertz = labelled[0] if given is None else given
    if labelled and len(hertz) == len(labelled[0]):  # the file's order holds
        hertz = np.sort(hertz)[labelled[0].argsort().argsort()]
    if hertz.min() < fields["sample_rate"] / 2:
        return hertz
    if carrier is None:
        cause = f"the channel's frequencies, {hertz.min():.10g} to {hertz.max():.10g} Hz, are absolute"
        raise FileError(f"{cause}. Give the carrier in hertz with --frequency", "missing", "frequency")
    return hertz - carrier


def check_taps(variable: Variable, taps: Array) -> None:
    """A response without its frequencies would pass for taps, but it does not die away as they do."""
    power = (abs(taps) ** 2).reshape(-1, taps.shape[-1]).sum(axis=0)
    remedy = "A response needs its hertz from the carrier, as in --frequencies FIRST:STEP:LAST"
    if "subcarriers" in variable.labels and len(power) > 1:
        raise FileError(f"{variable.file}: {variable} is on subcarriers. {remedy}", "missing", "frequencies")
    if len(power) >= 8 and power[-len(power) // 4 :].mean() > 0.6 * power.mean():
        cause = f"{variable} was read as taps, but they do not die away"
        warn(f"{cause}. {remedy}. For taps all the same, give --channel-axis taps", "not_taps", "frequencies")
