"""A channel that is given as paths, each with a gain and a delay, as ray tracers and 3GPP's models do."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.files._loading import Variable
from onebit_client.files._names import CHANNEL_FIELDS, label_of, unit_of, words
from onebit_client.files._shapes import FIELD_AXES, long_axes, pairs_as_complex
from onebit_client.files._variables import FileError, quoted, warn
from onebit_client.files.workspace import Workspace

SCALING_WORDS = {"doppler", "loss", "pathloss", "phase", "calibration", "attenuation", "scale", "scaling"}
IN_SAMPLES = {"sample", "samples", "lag", "lags", "index", "idx"}
LONGEST_LIKELY_DELAY = 1e-4  # seconds
MAX_DELAY_SAMPLES = 4096


def settle_delays(workspace: Workspace, is_wideband: bool, rate: float | None = None) -> None:
    """Label each link with the delays that were named. Without them, say what seems to be left out."""
    found = workspace.found
    links = [name for name in CHANNEL_FIELDS if name in found]
    for name in links:
        gains = pairs_as_complex(found[name].numbers(name))
        has_paths = gains.ndim > len(FIELD_AXES[name])
        if delays := found.get(f"{name}_delays") or (
            found.get("delays") if has_paths or not links[1:] else None
        ):
            if not is_wideband:
                raise FileError(
                    "--delays needs OFDM's --fft-size, or a stream's --waveform", "unused", "delays"
                )
            if len(fits := _spread_over(np.asarray(delays.numbers("delays")).real, gains)) != 1:
                cause = f"{delays} must give each path of {found[name]} its delay, in one way only"
                remedy = f"Add axes of length 1, as in tau[:,None], or give --var {name}_delays=NAME"
                raise FileError(f"{cause}. {remedy}", "shape", "delays")
            sample = 1 / rate if rate and IN_SAMPLES.intersection(words(delays.name)) else 1
            found[name] = found[name].labelled("delays", fits[0] * (unit_of(delays.name) or sample))
        elif "delays" not in found[name].labels:
            for other in workspace.beside(found[name]):
                if _spread_over(np.asarray(other.value), gains):
                    _heed(other, found[name], gains.squeeze().shape[-1:] if has_paths and is_wideband else ())


def _heed(other: Variable, link: Variable, last_axis: tuple[int, ...]) -> None:
    """Path gains look like taps or a response, so what may be their delays is never passed over."""
    values, name = np.asarray(other.value), other.name.rpartition(".")[2]
    is_along, is_named = values.squeeze().shape[-1:] == last_axis, label_of(name) in ("delays", "taps")
    ignore, option = f"--ignore {quoted(other.name)}", f"--delays {quoted(other.name)}"
    first = int(values.min() == 1)  # MATLAB's count
    are_taps = np.allclose(values.ravel(), np.linspace(first, values.max(), values.size), 1e-3, 0)
    if is_named and is_along and not are_taps:
        cause = f"{link.file}: {other} gives {link} delays, so it holds the gains of paths"
        remedy = f"Unless that is wrong ({ignore}), give the rate in hertz with --sample-rate, and {option}"
        raise FileError(f"{cause}. {remedy}", "missing", "delays", variable=other.name)
    may_delay = is_named or (is_along and 0 < float(values.max()) < LONGEST_LIKELY_DELAY)
    if may_delay or SCALING_WORDS.intersection(words(name)):
        use = f"If it is the paths' delays, give --sample-rate and {option}. " * may_delay
        cause = f"{other} was not used, though it may bear on {link}"
        warn(f"{cause}. {use}To pass over it, give {ignore}", "unused", variable=other.name)


def _spread_over(small: Array, array: Array) -> list[Array]:
    """Each way of broadcasting `small` over `array`, whichever axes of length 1 either has lost."""
    if small.ndim == array.ndim and all(n in (1, m) for n, m in zip(small.shape, array.shape, strict=True)):
        return [np.broadcast_to(small, array.shape)]
    sizes, long = small.squeeze().shape, long_axes(array)
    fits = [at for at in itertools.combinations(long, len(sizes)) if tuple(np.take(array.shape, at)) == sizes]
    fits = [at for at in fits if at[-1:] == tuple(long[-1:])] or fits
    shapes = [[size if axis in at else 1 for axis, size in enumerate(array.shape)] for at in fits]
    return [np.broadcast_to(small.reshape(shape), array.shape) for shape in shapes]


def sum_of_paths(gains: Array, delays: Array, frequencies: Array) -> Array:
    """H(f) = sum over the last axis of gain exp(-2j pi f delay)."""
    return np.stack([(gains * np.exp(-2j * np.pi * f * delays)).sum(axis=-1) for f in frequencies], axis=-1)


def frequencies_for(delays: Mapping[str, Array], rate: float | None, fields: Mapping[str, Any]) -> Array:
    """OFDM's subcarriers; or for a stream, so many that the longest delay turns little between two."""
    if not (isinstance(rate, int | float) and 0 < rate < math.inf):
        raise FileError(
            "delays need the sample rate in hertz, which --sample-rate gives", "missing", "sample_rate"
        )
    each = {name: float(lags.max()) * rate for name, lags in delays.items()}
    longest = max([each.pop("bs_to_irs", 0) + each.pop("irs_to_users", 0), *each.values()])
    if longest > MAX_DELAY_SAMPLES:
        cause = f"the delays reach {longest / rate:.3g} s"
        raise FileError(
            f"{cause}. Give seconds, or end their name in _ns, _us or _samples", "invalid", "delays"
        )
    if "fft_size" not in fields:
        return np.linspace(-rate / 2, rate / 2, 16 * max(math.ceil(longest), 4) + 1)
    if longest > np.min(fields.get("cyclic_prefix", 0)):
        cause = f"the delays reach {longest:.1f} samples, beyond the cyclic prefix"
        effect = "OFDM symbols will interfere unless the receivers' timing takes that up"
        warn(f"{cause}. {effect}, and these figures leave it out", "short_prefix", "cyclic_prefix")
    return np.asarray(fields["subcarriers"] * rate / fields["fft_size"])
