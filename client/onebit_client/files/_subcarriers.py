"""Picks the design's subcarriers from a file's array: by their labels, else by their place."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.files._loading import Variable
from onebit_client.files._shapes import along_axis, long_axes, rank_of
from onebit_client.files._variables import FileError, warn
from onebit_client.schemas._requests import SYMBOL_FIELDS
from onebit_client.schemas.keywords import build_request

EMPTY = 0.01  # of the power of a strong bin; guard bins may hold noise
PREDICTOR_ORDER = 2


@dataclass(frozen=True)
class Subcarriers:
    """Those of the design, and what is known for finding them in a file."""

    used: Array
    fft_size: int
    sample_rate: float | None = None
    carrier: float | None = None
    bin_order: str | None = None  # "fft" or "centred"

    @classmethod
    def of(cls, links: Mapping[str, Variable], fields: Mapping[str, Any], *others: Any) -> Self:
        """Without `subcarriers`, a link's labels are those, in rising order."""
        size, used = fields["fft_size"], fields.get("subcarriers", 0)
        if "subcarriers" not in fields and isinstance(size, int | float) and size >= 1:
            variable = next(link for link in links.values() if "subcarriers" in link.labels)
            used = along_axis(variable.labels["subcarriers"])
            is_count = used.min() in (0, 1) and np.ptp(used) < len(used)
            if 0 <= used.min() <= used.max() < size:
                used = (used + size // 2) % size - size // 2
            used = np.sort(used)
            # Such labels may count from the lowest bin, and symbols may follow the file's own order.
            if is_count or 2 * abs(used).max() + 2 >= size or not fields.keys().isdisjoint(SYMBOL_FIELDS):
                _warn(variable, f"its labels were taken for subcarriers {used[0]:g} to {used[-1]:g}, rising")
        wanted = np.ones((1, np.size(used), 1))
        checked = build_request(direct=[[[1]]], waveform=wanted, fft_size=size, subcarriers=used).ofdm
        assert checked
        return cls(checked.subcarriers.astype(int), checked.fft_size, *others)

    def holds_more(self, variable: Variable, array: Array, rank: int, axis: int) -> bool:
        """Whether the array has paths, or subcarriers besides the used ones. `rank` is a flat link's."""
        lengths = {self.fft_size, *(len(along_axis(places)) for places in variable.labels.values())}
        length = array.shape[[0, *long_axes(array)][-1] if axis < 0 else axis] if rank_of(array) > rank else 0
        return "delays" in variable.labels or length in lengths - {len(self.used)}

    def take(self, variable: Variable, array: Array, axis: int) -> Array:
        """The array on the used subcarriers, in their order."""
        length, size = array.shape[axis], self.fft_size
        known = {name: along_axis(places) for name, places in variable.labels.items()}
        known = {name: places for name, places in known.items() if len(places) == length}
        if length == 1:
            return array
        if (bins := known.get("subcarriers")) is not None:
            is_count = bins[0] in (0, 1) and (np.diff(bins) == 1).all()
            if is_count and (self.bin_order or length == size > len(self.used)):
                return self._by_place(variable, array, axis, "fft" if bins[0] == 0 else None)
            places = self._places(bins) or (None if is_count else self._from_other_origin(variable, bins))
            if is_count and length == len(self.used) and places != list(range(length)):
                how = (
                    "FFT bins. If they only count, give --bin-order" if places else "a count of --subcarriers"
                )
                _warn(variable, f"its subcarriers {bins[0]:g} to {bins[-1]:g} were taken for {how}")
                return array.take(places, axis) if places else self._by_place(variable, array, axis)
        elif (bins := known.get("frequencies")) is not None:
            places = self._at_frequencies(variable, bins)
        else:
            return self._by_place(variable, array, axis)
        if not places:
            raise FileError(
                f"{variable.file}: {variable} is labelled {bins.min():.10g} to {bins.max():.10g}, which does "
                "not give each of --subcarriers. Subcarriers count from the carrier, or are FFT bins from 0. "
                "Frequencies need --sample-rate, and --frequency if they are absolute. --ignore passes over "
                "a variable of labels",
                "conflict",
                "subcarriers",
            )
        return array.take(places, axis)

    def _places(self, bins: Array) -> list[int] | None:
        """Where each used subcarrier is among these, modulo the FFT size; None if one is not."""
        size = self.fft_size
        places = {round(n) % size: at for at, n in enumerate(bins) if abs(n - round(n)) < 0.01}
        is_valid = -size / 2 <= bins.min() <= bins.max() < size and places.keys() >= set(self.used % size)
        return [places[n] for n in self.used % size] if is_valid else None

    def _from_other_origin(self, variable: Variable, bins: Array) -> list[int] | None:
        """MATLAB counts bins from 1, and many tools from the lowest. Only an exact match shows that."""
        size = self.fft_size
        for carrier in (1, size // 2, size // 2 + 1) if len(bins) == len(self.used) else ():
            if bins.min() >= 0 and (places := self._places(bins - carrier)):
                _warn(variable, f"its subcarrier {carrier} was taken to be the carrier")
                return places
        return None

    def _at_frequencies(self, variable: Variable, hertz: Array) -> list[int] | None:
        places = None if (hertz % 1).any() else self._places(hertz)  # f or freq_index may be bins
        if not places and self.sample_rate:
            offsets = hertz - (self.carrier or 0) * (hertz.min() > 0)
            places = self._places(offsets * self.fft_size / self.sample_rate)
        if places or len(hertz) != len(self.used):
            return places
        for bins in (self.used, self.used % self.fft_size):  # MATLAB's (0:F-1) * df does not wrap
            if np.ptp(spacings := np.diff(np.sort(hertz)) / np.diff(np.sort(bins))) <= 0.01 * spacings[0]:
                return list(hertz.argsort()[bins.argsort().argsort()])
        _warn(variable, "its frequencies are not spaced as --subcarriers are. Both were taken as rising")
        return list(hertz.argsort()[self.used.argsort().argsort()])

    def _by_place(self, variable: Variable, array: Array, axis: int, usual: str | None = None) -> Array:
        """`usual` is the order of a whole grid that shows none. Symbols follow the used subcarriers."""
        size, length, order = self.fft_size, array.shape[axis], self.bin_order
        if length not in (size, len(self.used)) or (length == len(self.used) and axis != -1):
            return array  # the request refuses any other length
        if length == len(self.used) and not order:
            if _is_smooth_if_swapped(array, self.used):
                cause = "its response is smooth only in the other order, with the band's two halves swapped"
                other = "fft" if self.used[0] < 0 else "centred"
                _warn(variable, f"{cause}. If it is stored so, give --bin-order {other}", "swapped_halves")
            return array
        held = self.used if length == len(self.used) else np.arange(size) - size // 2
        orders = {"fft": held[np.argsort(held % size)], "centred": np.sort(held)}
        if not order:  # a whole grid, whose guard bands show its order
            power = (abs(np.moveaxis(array, axis, -1)) ** 2).reshape(-1, size).sum(axis=0)
            empty = {way: bins[power <= EMPTY * np.quantile(power, 0.9)] for way, bins in orders.items()}
            outer = {way: np.sum(abs(bins) > size / 4) for way, bins in empty.items()}
            order = max(outer, key=outer.__getitem__)
            if sum(outer.values()) + 1 >= 2 * outer[order] or np.isin(self.used, empty[order]).mean() > 0.2:
                order = usual
        if not order:
            raise FileError(
                f"{variable.file}: {variable} spans the whole FFT, but no guard bands show its order. Say "
                "what that axis is: --bin-order is fft if the carrier comes first, and centred if it is in "
                "the middle, as after fftshift. --channel-axis is taps for an impulse response",
                "ambiguous",
                "bin_order",
            )
        places = {n: at for at, n in enumerate(orders[order])}
        return array.take([places[n] for n in self.used], axis)


def _is_smooth_if_swapped(response: Array, used: Array) -> bool:
    """Whether the carrier is far better bridged with the other half of the subcarriers first."""
    if np.count_nonzero(np.diff(used < 0)) != 1:
        return False
    links = response.reshape(-1, len(used))[:256]
    swapped = np.roll(used, -np.count_nonzero((used < 0) == (used[0] < 0)))
    jump, _ = _prediction_errors(links, used)
    bridge, usual = _prediction_errors(links, swapped)
    return bool(usual < 0.25 and jump > (3 + 12 / len(links)) * max(bridge, usual, 1e-6))


def _prediction_errors(links: Array, bins: Array) -> tuple[float, float]:
    """The relative errors of a linear predictor across the carrier, and as far ahead everywhere else."""
    place = {int(n): at for at, n in enumerate(bins)}
    step, above = int(np.gcd.reduce(np.diff(np.sort(bins[bins < 0])))), int(bins[bins >= 0].min())
    lags = [0, *(above - int(bins[bins < 0].max()) + step * n for n in range(PREDICTOR_ORDER))]
    ends = [n for n in place if all(n - lag in place and (n - lag < 0) == (n < 0) for lag in lags)]
    if not (ends and step and all(above - lag in place for lag in lags)):
        return 0.0, 1.0
    windows = links[:, [[place[n - lag] for lag in lags] for n in (above, *ends)]]
    known = windows[:, 1:].reshape(-1, len(lags))
    weights = np.linalg.lstsq(known[:, 1:], known[:, 0], rcond=1e-4)[0]
    errors = abs(windows[..., 0] - windows[..., 1:] @ weights) ** 2 / (np.mean(abs(links) ** 2) or 1)
    return float(errors[:, 0].mean()), float(errors[:, 1:].mean())


def _warn(variable: Variable, text: str, code: str = "layout") -> None:
    warn(f"{variable.file}: {variable}: {text}", code, "subcarriers")
