"""What a stream's fields must satisfy together with its channel and waveform."""

import math

import numpy as np
from scipy import fft

from onebit.precoding.model.notice import Notice
from onebit.precoding.model.problem import Array, Channel
from onebit.wire.refusal import invalid
from onebit_client.schemas import StreamSpec

MAX_OVERSAMPLING = 64
EDGE_SHARE = 0.005  # of the band: how far beyond one more step the response is extrapolated
MIN_COHERENCE = 0.5  # between neighbouring frequencies; the usual bound of a coherence bandwidth
SAMPLED = 4  # users, and four times as many antennas, whose response is looked at
MAX_OUTSIDE = 0.01  # of a waveform's power. The side lobes of plain OFDM stay under it


def check_adjacent_channels(stream: StreamSpec) -> None:
    if stream.channel_spacing is None:
        return
    span = 2 * stream.channel_spacing + (stream.bandwidth or stream.sample_rate)
    if (enough := math.ceil(span / stream.sample_rate - 1e-9)) <= stream.oversampling:
        return
    cause = (
        f"the band and its adjacent channels span {span:.10g} Hz, but the DACs run at "
        f"{stream.oversampling * stream.sample_rate:.10g}"
    )
    if enough > MAX_OVERSAMPLING:
        raise invalid(f"stream.channel_spacing: {cause}, and no oversampling would do. Is it in hertz?")
    raise invalid(
        f"stream.oversampling: {cause}. They fit with stream.oversampling {enough} or more.",
        "low_oversampling",
        instead={"stream.oversampling": enough},
    )


def check_frequencies(frequencies: Array, band: float, channel: Channel) -> None:
    """The response, given at these ascending frequencies, must determine it over the whole band."""
    lowest, highest = frequencies[[0, -1]]
    slack = EDGE_SHARE * band + (np.median(np.diff(frequencies)) if frequencies.size > 1 else 0)
    if min(-lowest, highest) + slack < band / 2 or lowest > 0 or highest < 0:
        raise invalid(
            f"stream.frequencies: they run from {lowest:.10g} to {highest:.10g} Hz, and do not cover the "
            f"band of {-band / 2:.10g} to {band / 2:.10g}. They are in hertz from the carrier, and "
            "stream.bandwidth is the sample rate unless it is given.",
            "band_not_covered",
        )
    response = _sample_response(channel)
    if response.shape[1] == 1 or not response.any():
        return
    powers, overlaps = (abs(response) ** 2).sum(0), (response[:, 1:] * response[:, :-1].conj()).sum(0)
    steps = np.flatnonzero((frequencies[1:] > -band / 2) & (frequencies[:-1] < band / 2))
    widths = np.diff(frequencies)[steps]
    # One step alone is a noisy measure, so only a hole among the others is judged by itself.
    for judged in (steps, steps[widths > max(4 * np.median(widths), EDGE_SHARE * band)]):
        mean_power = (powers[judged] + powers[judged + 1]).sum() / 2
        if abs(overlaps[judged].sum()) < MIN_COHERENCE * mean_power:
            raise invalid(
                "stream.frequencies: they are too sparse for this channel, whose response is nearly "
                f"unrelated across steps of up to {np.diff(frequencies)[judged].max():.10g} Hz. Measure at "
                "closer frequencies or with less noise, or give taps.",
                "too_sparse",
            )


def _sample_response(channel: Channel) -> Array:
    """(entries, S): part of the effective channel with all coefficients 1, at a peak of 1 for each user."""
    users, antennas = slice(SAMPLED), slice(4 * SAMPLED)
    total = channel.direct[users, antennas].astype(complex)
    if channel.cascaded is not None:
        total = total + channel.cascaded[users, :, antennas].sum(1, complex)
    elif channel.irs_to_users is not None and channel.bs_to_irs is not None:
        hops = channel.irs_to_users[users], channel.bs_to_irs[:, antennas]
        total = total + np.einsum("kns,nms->kms", *hops, dtype=complex)
    peaks = abs(total).max((1, 2), keepdims=True)
    response: Array = (total / np.where(peaks, peaks, 1)).reshape(-1, total.shape[-1])
    return response


def power_outside_band(stream: StreamSpec, waveform: Array) -> list[Notice]:
    length, share = waveform.shape[1], (stream.bandwidth or stream.sample_rate) / stream.sample_rate
    edge = int(share * length / 2)
    if 2 * edge + 1 >= length:
        return []
    outside = np.zeros(len(waveform))
    for user, row in enumerate(waveform):
        if peak := abs(row).max():
            powers = abs(fft.fft((row / peak).astype(np.complex64), norm="ortho", overwrite_x=True)) ** 2
            outside[user] = powers[edge + 1 : length - edge].sum() / powers.sum()
    if (worst := float(outside.max())) <= MAX_OUTSIDE:
        return []
    text = (
        f"waveform has {worst:.1%} of user {outside.argmax()}'s power outside stream.bandwidth. That part is "
        "not delivered, and the EVM leaves it out. Check stream.sample_rate and stream.bandwidth, and that "
        "the signal is centred on the carrier."
    )
    return [Notice(text, "outside_band", "waveform", user=int(outside.argmax()), share=worst)]
