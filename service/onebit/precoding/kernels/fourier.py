"""Stockham's FFT down the columns of a frame, eight antennas at a time.

SciPy's FFT is built for 4 lanes and gathers each column. Here the antennas already lie side by side, so every
butterfly is a few whole vectors, which is several times quicker. A pass of radix r, after passes whose
radices multiply to s, with m = F / (r s) and w = exp(-+2 pi j / F), makes

    y[q + s (r p + k)] = sum_i x[q + s (p + i m)] w^(k s (p + i m)).
"""

import numpy as np

from onebit.precoding.kernels.compiler import kernel, subroutine
from onebit.precoding.kernels.native import bind, keep
from onebit.precoding.kernels.sharing import share
from onebit.precoding.kernels.simd import LANES, load, splat, store, times_j, zeros
from onebit.precoding.model.problem import Array


@subroutine
def _radix_4(x: Array, x_step: int, y: Array, y_step: int, s: int, twiddles: Array) -> None:
    quarter = len(twiddles) // 4
    turn, apart = twiddles[quarter].imag, quarter * x_step
    for first in range(0, quarter, s):
        w1, w2, w3 = twiddles[first], twiddles[2 * first], twiddles[3 * first]
        for q in range(s):
            at, to = (first + q) * x_step, (4 * first + q) * y_step
            a, b, c, d = load(x, at), load(x, at + apart), load(x, at + 2 * apart), load(x, at + 3 * apart)
            even, odd, across = a + c, b + d, turn * times_j(b - d)
            y1, y2, y3 = a - c + across, even - odd, a - c - across
            store(y, to, even + odd)
            store(y, to + s * y_step, w1.real * y1 + w1.imag * times_j(y1))
            store(y, to + 2 * s * y_step, w2.real * y2 + w2.imag * times_j(y2))
            store(y, to + 3 * s * y_step, w3.real * y3 + w3.imag * times_j(y3))


@subroutine
def _any_radix(x: Array, x_step: int, y: Array, y_step: int, s: int, twiddles: Array, radix: int) -> None:
    size = len(twiddles)
    apart = size // radix
    for first in range(0, apart, s):
        for k in range(radix):
            for q in range(s):
                real = imag = splat(0)
                power = k * first
                for i in range(radix):
                    value = load(x, (first + q + i * apart) * x_step)
                    real, imag = real + twiddles[power].real * value, imag + twiddles[power].imag * value
                    power += k * apart - size * (power + k * apart >= size)
                store(y, (radix * first + k * s + q) * y_step, real + times_j(imag))


@kernel
def _transform_part(part: int, parts: int, frames: Array, radices: Array, twiddles: Array) -> None:
    count, size, width = frames.shape
    flat, scratch, strips = frames.reshape(-1), zeros(2, size * LANES), count * (width // LANES)
    for strip in range(part * strips // parts, (part + 1) * strips // parts):
        column = flat[strip // (width // LANES) * size * width + strip % (width // LANES) * LANES :]
        s = np.int64(1)
        for number, radix in enumerate(radices):
            x, x_step = (scratch[number % 2], LANES) if number else (column, width)
            y, y_step = (column, width) if number == len(radices) - 1 else (scratch[1 - number % 2], LANES)
            if radix == 4:
                _radix_4(x, x_step, y, y_step, s, twiddles)
            else:
                _any_radix(x, x_step, y, y_step, s, twiddles, radix)
            s *= radix


@kernel
def transform(board: Array, parts: int, frames: Array, radices: Array, twiddles: Array) -> None:
    """(B, F, width) in place and unscaled, for two or more radices. `twiddles` holds w^0 to w^(F - 1)."""
    arguments = (parts, frames, radices, twiddles)
    share(board, bind(_transform_part, arguments), parts)
    keep(arguments)
