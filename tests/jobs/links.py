"""QAM, waveform and OFDM blocks, and a stream, each of several steps, as client keywords."""

import numpy as np

from onebit_client import build_request
from tests.support.links import fading

USERS, ANTENNAS, ELEMENTS = 4, 32, 4
FFT_SIZE, PREFIX, SUBCARRIERS = 8, 2, [-3, -1, 2]
FRAMES = 5200  # three steps, though repeated QAM slots are solved only once
SHAPES = {"direct": (USERS, ANTENNAS), "bs_to_irs": (ELEMENTS, ANTENNAS), "irs_to_users": (USERS, ELEMENTS)}


def links():
    rng = np.random.default_rng(0)

    def qam(*shape):
        return rng.choice([-3, -1, 1, 3], (*shape, 2)) @ [1, 1j] / np.sqrt(10)

    flat = {name: fading(rng, *shape) for name, shape in SHAPES.items()}
    yield flat | {"symbols": qam(USERS, FRAMES), "qam_order": 16}
    # Louder towards the end, so that a gain chosen for each step would show.
    yield flat | {"waveform": fading(rng, USERS, FRAMES) * np.linspace(0.6, 1, FRAMES)}
    band = {name: fading(rng, *shape, len(SUBCARRIERS)) for name, shape in SHAPES.items()}
    grid = {"fft_size": FFT_SIZE, "cyclic_prefix": PREFIX, "subcarriers": SUBCARRIERS}
    yield band | grid | {"symbols": qam(USERS, len(SUBCARRIERS), FRAMES), "qam_order": 16}


def stream():
    rng = np.random.default_rng(0)
    taps = {name: fading(rng, *shape, 3) for name, shape in SHAPES.items()}
    return taps | {"waveform": fading(rng, USERS, 70_001), "sample_rate": 1e6}


def convolve(taps, samples):
    """Cyclically, with a matrix for each lag."""
    return sum(taps[..., lag] @ np.roll(samples, lag, axis=1) for lag in range(taps.shape[-1]))


def encode(link):
    request = build_request(**link, effort="fast", response_encoding="bits")
    return request.model_dump_json(exclude_unset=True, exclude_none=True).encode()
