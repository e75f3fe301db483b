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
            if (
                is_count or 2 * abs(used).max() + 2 >= size or not fields.keys().isdisjoint(SYMBOL_FIELDS)
            ):  # whose order is then open
                text = (
                    f"its labels were taken for subcarriers {used.min():g} to {used.max():g}, in rising order"
                )
                _warn(variable, text, "layout", "subcarriers")
        checked = build_request(
            direct=[[[1]]],
            waveform=np.ones((1, np.size(used), 1)),
            fft_size=size,
            subcarriers=used,
        ).ofdm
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
        bins: Any = known.get("subcarriers")
        hertz: Any = known.get("frequencies")
        if length == 1 or (bins is None and hertz is None):
            return array if length == 1 else self._by_place(variable, array, axis, self.bin_order)
        is_count = bins is not None and bins[0] in (0, 1) and (np.diff(bins) == 1).all()
        if is_count and (self.bin_order or length == size > len(self.used)):
            return self._by_place(variable, array, axis, self.bin_order, "fft" if bins[0] == 0 else None)
        stated = hertz if bins is None else bins
        if bins is None and not (hertz % 1).any() and -size / 2 <= hertz.min() <= hertz.max() < size:
            bins = hertz  # as under f or freq_index
        elif bins is None and self.sample_rate:
            bins = (hertz - (self.carrier or 0) * (hertz.min() > 0)) * size / self.sample_rate
        if bins is not None and -size / 2 <= bins.min() <= bins.max() < size:
            places = {round(n) % size: at for at, n in enumerate(bins) if abs(n - round(n)) < 0.01}
            if places.keys() >= set(self.used % size):
                return array.take([places[n] for n in self.used % size], axis)
        for carrier in (1, size // 2, size // 2 + 1) if stated is bins and bins.min() >= 0 else ():
            if length == len(self.used) and set((bins - carrier) % size) == set(self.used % size):
                _warn(
                    variable, f"its subcarrier {carrier} was taken to be the carrier", "layout", "subcarriers"
                )
                return self.take(variable.labelled("subcarriers", (bins - carrier) % size), array, axis)
        if is_count and length == len(self.used):
            _warn(
                variable,
                f"its subcarriers {stated[0]:g} to {stated[-1]:g} were taken for a count of --subcarriers",
                "layout",
                "subcarriers",
            )
            return self._by_place(variable, array, axis, None)
        if stated is hertz and length == len(self.used):
            if np.ptp(spacings := np.diff(np.sort(hertz)) / np.diff(np.sort(self.used))) > 0.01 * spacings[0]:
                _warn(
                    variable,
                    "its frequencies are not spaced as --subcarriers are, and were paired in rising order",
                    "layout",
                    "subcarriers",
                )
            return np.asarray(array.take(hertz.argsort()[self.used.argsort().argsort()], axis))
        raise FileError(
            f"{variable.file}: {variable} is labelled {stated.min():.10g} to {stated.max():.10g}, which does "
            "not give each of --subcarriers. Subcarriers count from the carrier, or are FFT bins from 0. "
            "Frequencies need --sample-rate, and --frequency if they are absolute. --ignore passes over a "
            "variable of labels",
            "conflict",
            "subcarriers",
        )

    def _by_place(
        self, variable: Variable, array: Array, axis: int, order: str | None, usual: str | None = None
    ) -> Array:
        size, length = self.fft_size, array.shape[axis]
        if length not in (size, len(self.used)):
            return array  # for the request to refuse
        if length == len(self.used) and not order:
            if axis == -1 and _is_smooth_if_swapped(array, self.used):
                other = "fft" if self.used[0] < 0 else "centred"
                _warn(
                    variable,
                    "its response is smooth only in the other order, with the two halves of the band "
                    f"swapped. If it is stored so, give --bin-order {other}",
                    "swapped_halves",
                    "bin_order",
                    instead=other,
                )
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


def _warn(variable: Variable, text: str, code: str, field: str, **values: Any) -> None:
    warn(f"{variable.file}: {variable}: {text}", code, field, **values)
