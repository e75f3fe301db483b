"""The spectrum that all antennas send."""

from typing import TYPE_CHECKING

import numpy as np

from onebit_client._result import PrecodeResult
from onebit_client.plots import _signals
from onebit_client.plots._style import BAD, GOOD, GUIDE, finish, panels, whole_ticks
from onebit_client.schemas import PrecodeRequest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LOWEST_DB, LOWEST_STREAM_DB = -60, -90  # ideal DACs leave unused frequencies empty
POINTS_IN_BAND, SPACINGS_SHOWN = 64, 4  # of a stream; on each side of the carrier


def spectrum(request: PrecodeRequest, result: PrecodeResult, *, ax: "Axes | None" = None) -> "Figure":
    """The power sent on each subcarrier, over all antennas and OFDM symbols, against the used ones' mean.

    For a stream it is the power density against the band's, with any adjacent channels and their limit.
    These are the samples' own. A DAC repeats them at each multiple of the sample rate.
    """
    if request.stream:
        return _of_stream(request, result, ax)
    if (ofdm := request.ofdm) is None:
        raise ValueError("there is no spectrum: the request has no OFDM fields, and is no stream")
    power = np.fft.fftshift(np.mean(abs(_signals.sent(request, result)) ** 2, axis=(1, 2)))
    indices = np.arange(ofdm.fft_size) - ofdm.fft_size // 2
    used = np.isin(indices, ofdm.subcarriers)
    power = np.maximum(power / (power[used].mean() or 1), 10 ** (LOWEST_DB / 10))
    ax, levels = ax or panels(1)[0], 10 * np.log10(power)
    floor, edges = min(levels.min() - 3, -20), np.append(indices, indices[-1] + 1) - 0.5
    for which, colour, label in ((used, GOOD, "used"), (~used, BAD, "unused")):
        if which.any():
            ax.stairs(
                np.where(which, levels, floor), edges, baseline=floor, fill=True, color=colour, label=label
            )
    if not used.all() and (leak := 10 * np.log10(power[~used].mean())) > LOWEST_DB + 1:
        ax.axhline(leak, color="black", linestyle=":", label=f"mean of unused, {leak:.1f} dB")
    ax.set(title="Spectrum sent, before any filter", xlabel="Subcarrier", ylabel="Power (dB)")
    ax.set(xlim=(edges[0], edges[-1]), ylim=(floor, levels.max() + 3))
    whole_ticks(ax.xaxis)
    return finish(ax)


def _of_stream(request: PrecodeRequest, result: PrecodeResult, ax: "Axes | None") -> "Figure":
    stream, power = (
        request.stream,
        np.fft.fftshift(np.sum(abs(_signals.sent(request, result)) ** 2, axis=(1, 2))),
    )
    assert stream is not None
    band, rate = stream.bandwidth or stream.sample_rate, stream.sample_rate * stream.oversampling
    hertz, spacing = np.fft.fftshift(np.fft.fftfreq(len(power), 1 / rate)), stream.channel_spacing
    power /= power[abs(hertz) <= band / 2].mean() or 1
    firsts = np.arange(0, len(power), max(int(len(power) * band / rate / POINTS_IN_BAND), 1))
    hertz, power = (
        np.add.reduceat(each, firsts) / np.diff(firsts, append=len(each)) for each in (hertz, power)
    )
    name, unit = next(
        ((name, unit) for name, unit in (("MHz", 1e6), ("kHz", 1e3)) if band >= unit), ("Hz", 1)
    )
    ax, levels = ax or panels(1)[0], 10 * np.log10(np.maximum(power, 10 ** (LOWEST_STREAM_DB / 10)))
    ax.plot(hertz / unit, levels, color=GUIDE, linewidth=1, label="sent")
    ax.axvspan(-band / 2 / unit, band / 2 / unit, color=GOOD, alpha=0.15, linewidth=0, label="band")
    for centre in (-spacing, spacing) if spacing else ():
        edges = (centre - band / 2) / unit, (centre + band / 2) / unit
        ax.axvspan(*edges, color=BAD, alpha=0.15, linewidth=0, label="adjacent channels")
        if stream.aclr_db:
            ax.plot(
                edges, [-stream.aclr_db] * 2, color=BAD, label=f"limit on their mean, -{stream.aclr_db:g} dB"
            )
    reach = min(rate / 2, SPACINGS_SHOWN * (spacing or band)) / unit
    title = "Spectrum sent, before any filter" + (
        "" if result.aclr_db is None else f"\nACLR {result.aclr_db:.1f} dB"
    )
    ax.set(
        title=title,
        xlabel=f"Frequency from the carrier ({name})",
        ylabel="Power density (dB)",
        xlim=(-reach, reach),
    )
    return finish(ax)
