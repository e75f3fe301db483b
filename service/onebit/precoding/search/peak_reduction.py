"""Band-limited signals that meet the users' targets with low peaks, for a sigma-delta modulator to follow.

This is iterative clipping and filtering, with momentum. Each step clips the samples to a box, empties the
bins beyond the band, and moves those in it back towards the targets. What clipping put in the users' null
space stays. The gain follows from how far the samples may overshoot the box.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from onebit.precoding.kernels import projection
from onebit.precoding.kernels.projection import GAIN, GROWTH, LEAD, PACE
from onebit.precoding.kernels.simd import LANES, zeros
from onebit.precoding.model.link import Link
from onebit.precoding.model.problem import Array
from onebit.precoding.runtime.run import Run
from onebit.precoding.search.homotopy import Constraints
from onebit.precoding.search.homotopy_steps import plain_step

FIRST_POWER, OVERDRIVE = (
    0.5,
    1.4,
)  # the busiest window's power at the start, and a factor before it is clipped
MOMENTUM = 0.8
CLIPPING_RATE = 2.3  # in bandwidths, at least. A higher rate was measured to gain nothing
STEEPNESS, LARGEST_CHANGE_DB = 8.0, 1.5  # dB of overshoot for each dB of gain; of the gain in one step
LEAST_PACE = 0.05
DITHER, DITHER_PERIOD = 0.1, 251 * LANES  # without it, antennas with equal channels would err alike


@dataclass(frozen=True)
class Peaks:
    overshoot_db: float  # the mean square of what lies beyond the box
    disturbance: float  # the users' noise against their signal, at a gain of 1
    largest_gain: float
    least_power: float  # where the users need less, the null space is filled up to this


def clipping_rate(link: Link) -> int:
    """Samples for each of the waveform's."""
    return math.ceil(CLIPPING_RATE * len(link.subcarriers) * link.oversampling / link.fft_size)


def reduce_peaks(
    constraints: Constraints, targets: Array, link: Link, peaks: Peaks, steps: int, run: Run
) -> tuple[Array, Array, float]:
    """For (S, K, B) targets of the Fourier coefficients in a link's windows.

    Returns the (S, M', B) coefficients, each window's overshoot, and the gain. M' is M padded.
    """
    bins, size = link.subcarriers, link.fft_size // link.oversampling * clipping_rate(link)
    factors, rows, places = constraints.factors, constraints.rows, bins % size
    wanted = np.multiply((factors.whiten @ targets).swapaxes(1, 2), size, order="C")  # the FFTs go unscaled
    count, energies = wanted.shape[1], np.vecdot(wanted, wanted).real.sum(0, float)
    samples = zeros(3 * count * size, rows.shape[2]).reshape(3, count, size, -1)
    ahead, frames = samples[0].view(np.complex64), np.ones((3, count), np.float32)
    memory, shortfalls, step = np.zeros_like(wanted), np.empty(wanted.shape[:2], np.float32), plain_step(1)
    step[GROWTH], step[LEAD], extension = 1, MOMENTUM, (factors.cholesky, factors.whiten, wanted[:0])
    beyond = np.isin(np.arange(size), places, invert=True)
    used = np.repeat(rows.view(np.complex64).any((0, 1)), 2)

    def project(gain: float, pace: float) -> None:
        frames[GAIN], frames[PACE], ahead[:, beyond] = gain, pace, 0
        arrays = (rows, places, wanted, extension, memory, frames, step, samples[0], shortfalls)
        projection.project(run.workers.board, *arrays)

    def transform(inverse: bool) -> None:
        function = fft.ifft if inverse else fft.fft
        result = function(ahead, axis=1, overwrite_x=True, workers=run.workers.threads)
        if not np.may_share_memory(result, ahead):
            ahead[:] = result

    busiest = max(energies.max(), 1e-30) / (size**2 * max(used.sum(), 1))
    gain, pace = min(math.sqrt(FIRST_POWER / busiest), peaks.largest_gain), 1.0
    project(OVERDRIVE * gain, pace)
    transform(inverse=True)
    if peaks.least_power:
        spare = np.maximum(peaks.least_power - np.vecdot(samples[0], samples[0]) / max(used.sum(), 1), 0)
        dither = np.zeros_like(ahead)
        dither[:, places] = np.exp(
            2j * np.pi * run.generator(2).random((count, len(bins), ahead.shape[2]), np.float32)
        )
        dither = fft.ifft(dither, axis=1, norm="forward", overwrite_x=True).view(np.float32)
        samples[0] += dither * np.sqrt(2 / len(bins) * spare[..., None]) * used
    offsets = DITHER * (run.generator(3).random(DITHER_PERIOD, np.float32) - 0.5)
    samples[:] = samples[0].clip(-1, 1)
    for index in range(steps):
        transform(inverse=False)
        project(gain, pace)
        coefficients = ahead[:, places] if index == steps - 1 else None
        transform(inverse=True)
        excess = np.maximum(abs(samples[0, :, :: 1 if coefficients is not None else 5]) - 1, 0)
        overshoots = np.einsum("btm,btm->b", excess, excess) / (excess.shape[1] * max(used.sum(), 1)) + 1e-12
        if coefficients is not None:
            break
        # An MMSE design falls short of its targets by 1 / SINR, so a step need not go the whole way.
        shortfall = shortfalls.sum(dtype=float) / (gain * energies.sum() + 1e-30)
        pace = (
            max(1 - min(peaks.disturbance / gain**2, 0.1) / max(shortfall, 1e-9), LEAST_PACE)
            if shortfall > 0
            else 1
        )
        over_db = 10 * math.log10(overshoots @ overshoots / overshoots.sum()) - peaks.overshoot_db
        change = min(
            10 ** (np.clip(-over_db / STEEPNESS, -LARGEST_CHANGE_DB, LARGEST_CHANGE_DB) / 20),
            peaks.largest_gain / gain,
        )
        gain *= change
        projection.settle(samples.reshape(3, -1), float(change), frames, step, shortfalls, offsets)
        if run.out_of_time():
            steps = index + 2
    assert coefficients is not None
    return coefficients.transpose(1, 2, 0) / np.float32(size), overshoots, gain
