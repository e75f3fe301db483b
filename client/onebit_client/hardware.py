"""What hardware takes: patterns to sweep, a surface controller's word, and radios' sample files."""

import hashlib
import itertools
import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Literal

import numpy as np
from numpy.typing import ArrayLike

from onebit_client._hadamard import hadamard, has_order, random_bits
from onebit_client.contract.arrays import Array
from onebit_client.files._atomic import write_together
from onebit_client.files._variables import PathLike

__all__ = ["grid", "hex_word", "sweep_patterns", "write_iq", "write_sigmf"]

_DEFAULT_PEAK = 0.7  # for each part, so that a sample's modulus stays under a DAC's full scale of 1
_SC16_FULL_SCALE = 32767
_SIGMF_TYPES = {"fc32": "cf32_le", "sc16": "ci16_le"}
_CHUNK_SAMPLES = 2**18
_MAX_PATTERN_ENTRIES = 2**29


def sweep_patterns(
    elements: int,
    *,
    states: ArrayLike | None = None,
    phase_bits: int | None = None,
    groups: ArrayLike | None = None,
    count: int | None = None,
    phase_locked: bool = True,
    refit: bool = False,
) -> Array:
    """(P, N) state indices to measure the channel under, for `Client.estimate`'s `pattern_indices`.

    They switch each control line between the two states that lie furthest apart, in the fewest orthogonal
    patterns: a few more than there are lines. `count` asks for more, which lowers the error. The same
    arguments always give the same patterns.

    With `phase_locked=False` they are pseudo-random, and four for each line: two will do in rich
    scattering. With `refit=True`, for an estimate with `previous`, they are any `count` of those.
    """
    if not isinstance(elements, int | np.integer) or not 1 <= elements <= _MAX_PATTERN_ENTRIES**0.5:
        raise ValueError(f"elements: expected a whole number from 1 to 23,170, got {elements}")
    pair = _furthest_states(states, phase_bits)
    labels = np.arange(elements) if groups is None else np.asarray(groups)
    if (
        labels.size != elements
        or labels.squeeze().ndim > 1
        or labels.dtype.kind not in "iuf"
        or (labels % 1).any()
    ):
        raise ValueError(
            f"groups: expected a whole number for each of {elements} elements, got {labels.shape}"
        )
    line_of = np.unique(labels.ravel(), return_inverse=True)[1]
    lines = int(line_of.max()) + 1
    if refit:
        fewest = 2
    elif phase_locked:
        fewest = next(filter(has_order, itertools.count(lines + 1)))
        count = fewest if count is None else count
    else:  # a few lines need a margin, as their patterns often repeat
        fewest = max(2 * lines, lines + 16)
        count = 2 * fewest if count is None else count
    if not isinstance(count, int | np.integer) or not fewest <= count <= _MAX_PATTERN_ENTRIES // elements:
        raise ValueError(
            f"count: expected {fewest:,} to {_MAX_PATTERN_ENTRIES // elements:,} patterns for {lines:,} "
            f"control lines, got {count}"
        )
    if refit or not phase_locked:
        switched = random_bits(count, lines)[:, line_of]
    else:
        order = next(filter(has_order, range(min(count, 4 * fewest), 0, -1)))
        # In a scrambled order, a slow drift resembles no line's settings, and so shows in the residual.
        rows = sorted(range(order), key=lambda row: hashlib.sha256(str(row).encode()).digest())
        switched = hadamard(order)[:, 1 + line_of][np.resize(rows, count)] < 0
    return np.asarray(np.where(switched, pair[1], pair[0]))


def _furthest_states(states: ArrayLike | None, phase_bits: int | None) -> Array:
    if (states is None) == (phase_bits is None):
        raise ValueError("states or phase_bits: expected exactly one of them")
    if phase_bits is not None:
        if phase_bits not in range(1, 9):
            raise ValueError(f"phase_bits: expected 1 to 8, got {phase_bits}")
        return np.array([0, 2 ** (phase_bits - 1)], np.int16)
    table = np.asarray(states, np.complex128).ravel()
    if not (2 <= table.size <= 256 and np.isfinite(table).all() and np.unique(table).size == table.size):
        raise ValueError(f"states: expected 2 to 256 distinct, finite coefficients, got {table.size} values")
    distances = abs(table[:, None] - table)
    # The first of pairs that tie, whichever way this machine rounds.
    return np.array(divmod((distances > (1 - 1e-9) * distances.max()).argmax(), table.size), np.int16)


def grid(values: ArrayLike | None, rows: int, columns: int, *, order: Literal["C", "F"] = "C") -> Array:
    """One value for each element, such as `state_indices` or `phases`, as a (rows, columns) array.

    `order` is how the channel numbers the elements: "C" along each row, "F" down each column as MATLAB's
    A(:) does.
    """
    elements = _per_element(values)
    if min(rows, columns) < 1 or elements.shape != (rows * columns,):
        raise ValueError(f"a {rows} x {columns} grid does not fit values of shape {elements.shape}")
    return elements.reshape((rows, columns), order=order)


def hex_word(
    state_indices: ArrayLike | None, *, bits_per_element: int = 1, first: Literal["msb", "lsb"] = "msb"
) -> str:
    """The states as one number in upper-case hex, without a prefix, zero-padded on the left.

    With `first="msb"` the first element takes the top bits, and with "lsb" the bottom ones. Either way an
    element's own bits are its index in binary, high bit first. A grid is read row by row.

    >>> hex_word([1, 0, 0, 0, 0, 0, 1, 1])
    '83'
    """
    indices = _per_element(state_indices).ravel()
    if bits_per_element not in range(1, 9):
        raise ValueError(f"bits_per_element: expected 1 to 8, got {bits_per_element}")
    if first not in ("msb", "lsb"):
        raise ValueError(f'first: expected "msb" or "lsb", got {first!r}')
    fits = np.isin(indices, np.arange(2**bits_per_element))
    if not fits.all():
        raise ValueError(
            f"element {fits.argmin()} is {indices[fits.argmin()]}, but with bits_per_element="
            f"{bits_per_element} a state index is a whole number from 0 to {2**bits_per_element - 1}"
        )
    ordered = indices if first == "msb" else indices[::-1]
    bits = "".join(f"{index:0{bits_per_element}b}" for index in ordered.real.astype(int))
    return f"{int(bits, 2):0{(len(bits) + 3) // 4}X}"


def write_iq(
    prefix: PathLike,
    transmit: ArrayLike,
    *,
    sample_format: Literal["fc32", "sc16"] = "fc32",
    peak: float = _DEFAULT_PEAK,
    samples_per_symbol: int = 1,
) -> list[Path]:
    """Write antenna m's samples to PREFIX_m.fc32 or .sc16, with m from 000, and return the paths.

    The files have no header, only little-endian I, Q, I, Q, ... as UHD and GNU Radio read them. One factor
    scales the whole (M, T) block so that its largest part is `peak` of full scale. Each sample is held
    for `samples_per_symbol`.
    """
    samples = _Samples(transmit, sample_format, peak, samples_per_symbol)
    paths = [Path(f"{prefix}_{antenna:03d}.{sample_format}") for antenna in range(samples.antennas)]
    write_together({path: partial(samples.write, slice(m, m + 1)) for m, path in enumerate(paths)})
    return paths


def write_sigmf(
    prefix: PathLike,
    transmit: ArrayLike,
    *,
    sample_rate: float | None = None,
    frequency: float | None = None,
    sample_format: Literal["fc32", "sc16"] = "fc32",
    peak: float = _DEFAULT_PEAK,
    samples_per_symbol: int = 1,
) -> list[Path]:
    """Write PREFIX.sigmf-data and PREFIX.sigmf-meta, one recording with a channel for each antenna.

    `sample_rate` and the carrier `frequency` are in hertz. The other options are `write_iq`'s.
    """
    samples = _Samples(transmit, sample_format, peak, samples_per_symbol)
    _check_recording(sample_rate, frequency)
    digest = hashlib.sha512()

    def write_data(file: IO[bytes]) -> None:
        for chunk in samples.chunks(slice(None)):
            digest.update(chunk)
            file.write(chunk)

    def write_meta(file: IO[bytes]) -> None:
        recording = {
            "core:version": "1.2.0",
            "core:datatype": _SIGMF_TYPES[sample_format],
            "core:num_channels": samples.antennas,
            "core:sha512": digest.hexdigest(),
            "core:recorder": "onebit-precoder",
            "core:description": f"Precoded block. Samples per symbol: {samples_per_symbol}",
        } | ({} if sample_rate is None else {"core:sample_rate": float(sample_rate)})
        capture = {"core:sample_start": 0} | (
            {} if frequency is None else {"core:frequency": float(frequency)}
        )
        meta = {"global": recording, "captures": [capture], "annotations": []}
        file.write(json.dumps(meta, indent=2).encode() + b"\n")

    base = str(prefix).removesuffix(".sigmf-meta").removesuffix(".sigmf-data").removesuffix(".sigmf")
    writers = {Path(f"{base}.sigmf-data"): write_data, Path(f"{base}.sigmf-meta"): write_meta}
    write_together(writers)
    return list(writers)


def check_options(
    *,
    sample_rate: float | None,
    frequency: float | None,
    sample_format: str,
    peak: float,
    samples_per_symbol: int,
) -> None:
    """Raise the ValueError that writing would, before any time is spent on a design."""
    _check_recording(sample_rate, frequency)
    _Samples([[1]], sample_format, peak, samples_per_symbol)


def _check_recording(sample_rate: float | None, frequency: float | None) -> None:
    if sample_rate is not None and not 1 <= sample_rate <= 1e12:
        raise ValueError(f"sample_rate: expected 1 to 1e12 hertz, got {sample_rate}")
    if frequency is not None and not abs(frequency) <= 1e12:
        raise ValueError(f"frequency: expected at most 1e12 hertz, got {frequency}")


def _per_element(values: ArrayLike | None) -> Array:
    if values is None or not np.size(values):
        raise ValueError("there are no values: state_indices needs a surface with states or phase_bits")
    return np.asarray(values)


class _Samples:
    """A block as a radio's bytes, made a piece at a time because a long block is large."""

    def __init__(self, transmit: ArrayLike, sample_format: str, peak: float, samples_per_symbol: int) -> None:
        self._block = np.asarray(transmit, np.complex128)
        if self._block.ndim != 2 or not self._block.size:
            raise ValueError(f"transmit: expected shape (M, T), got {self._block.shape}")
        if sample_format not in _SIGMF_TYPES:
            raise ValueError(f'sample_format: expected "fc32" or "sc16", got {sample_format!r}')
        if not 0 < peak <= 1:
            raise ValueError(f"peak: expected a share of full scale, above 0 and up to 1, got {peak}")
        if not isinstance(samples_per_symbol, int | np.integer) or samples_per_symbol < 1:
            raise ValueError(f"samples_per_symbol: expected a whole number from 1, got {samples_per_symbol}")
        largest = np.max([(part.max(), -part.min()) for part in (self._block.real, self._block.imag)])
        if not np.isfinite(largest):
            raise ValueError("transmit: expected finite numbers, but it holds NaN or infinity")
        self.antennas = len(self._block)
        self._integers = sample_format == "sc16"
        self._scale = peak * (_SC16_FULL_SCALE if self._integers else 1) / (largest or 1)
        self._hold = samples_per_symbol

    def chunks(self, antennas: slice) -> Iterator[bytes]:
        """These antennas' samples, interleaved slot by slot."""
        slots = self._block[antennas].T
        step = max(_CHUNK_SAMPLES // (slots.shape[1] * self._hold), 1)
        for start in range(0, len(slots), step):
            held = np.ascontiguousarray(slots[start : start + step].repeat(self._hold, axis=0))
            parts = held.view(np.float64) * self._scale
            yield (parts.round().astype("<i2") if self._integers else parts.astype("<f4")).tobytes()

    def write(self, antennas: slice, file: IO[bytes]) -> None:
        file.writelines(self.chunks(antennas))
