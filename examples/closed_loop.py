"""A testbed controller: sweep the surface, estimate the channel, design, transmit, and repeat.

Start `onebit serve`, then run `python examples/closed_loop.py`. The controller never sees the true channel.
After one full sweep it refits from short ones, and it holds the gains, so that receivers learn theirs once.
To drive real equipment, replace the three public methods of SimulatedTestbed.
"""

import argparse
import sys
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onebit_client import Client, OnebitError, TransportError, UnavailableError, hardware

Array = NDArray[Any]

USERS, ANTENNAS, ELEMENTS, SLOTS = 2, 32, 64, 400
SHORT_SWEEP = 16  # patterns, each of which gives an equation for every antenna
POINTS = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / 10**0.5  # 16-QAM
FADE_MARGIN = 0.8  # of the first design's gains, so that later channels can still deliver them
NOISE_POWER = 0.5  # at each receiver, for a transmit power of 1
# As measured on a real one-bit surface: both states lossy, and 92 degrees apart instead of 180.
STATES = 10 ** (np.array([-5.2, -4.8]) / 20) * np.exp(1j * np.radians([0, 92]))
MAX_MISSES = 3  # blocks in a row without a design, before the controller gives up


class SimulatedTestbed:
    """Rayleigh fading in which the users' links change a little after each block."""

    CORRELATION = 0.99

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._direct = self._fading(USERS, ANTENNAS)
        self._bs_to_irs = self._fading(ELEMENTS, ANTENNAS) / 2
        self._irs_to_users = self._fading(USERS, ELEMENTS)
        self._coefficients = np.full(ELEMENTS, STATES[0])

    def set_surface(self, word: str) -> None:
        """Takes one bit an element in hex, the first element at the top."""
        self._coefficients = STATES[[int(bit) for bit in f"{int(word, 16):0{ELEMENTS}b}"]]

    def measure(self) -> Array:
        """(K, M): the channel as the receivers find it from one pilot an antenna."""
        return self._receive(np.eye(ANTENNAS))

    def transmit(self, block: Array) -> Array:
        """(K, T): what the users receive."""
        received = self._receive(block)
        self._direct, self._irs_to_users = self._move(self._direct), self._move(self._irs_to_users)
        return received

    def _receive(self, block: Array) -> Array:
        channel = self._direct + (self._irs_to_users * self._coefficients) @ self._bs_to_irs
        received: Array = channel @ block + np.sqrt(NOISE_POWER) * self._fading(USERS, block.shape[1])
        return received

    def _move(self, link: Array) -> Array:
        moved: Array = self.CORRELATION * link + np.sqrt(1 - self.CORRELATION**2) * self._fading(*link.shape)
        return moved

    def _fading(self, *shape: int) -> Array:
        return (self._rng.normal(size=shape) + 1j * self._rng.normal(size=shape)) / 2**0.5


def sweep(testbed: SimulatedTestbed, patterns: Array) -> Array:
    """(P, K, M): the channel under each pattern."""
    measurements = []
    for pattern in patterns:
        testbed.set_surface(hardware.hex_word(pattern))
        measurements.append(testbed.measure())
    return np.array(measurements)


def count_errors(received: Array, gains: Array, symbols: Array) -> float:
    """The symbol error rate of receivers that divide by their gains, and take the nearest point."""
    nearest = abs((received / gains[:, None])[..., None] - POINTS).argmin(axis=-1)
    return float(np.mean(POINTS[nearest] != symbols))


def control(client: Client, testbed: SimulatedTestbed, blocks: int, time_limit_ms: float | None) -> None:
    rng = np.random.default_rng(1)
    full = hardware.sweep_patterns(ELEMENTS, states=STATES, count=2 * ELEMENTS)
    short = hardware.sweep_patterns(ELEMENTS, states=STATES, count=SHORT_SWEEP, refit=True)
    previous = coefficients = gains = None
    misses = 0
    rates = []
    print("block  patterns  solve ms  gains        predicted  counted  surface")
    for block in range(blocks):
        # Only the users move, so once the link to the surface is known, a short sweep will do.
        patterns = full if previous is None else short
        measurements = sweep(testbed, patterns)
        symbols = rng.choice(POINTS, (USERS, SLOTS))
        try:
            found = client.estimate(
                pattern_indices=patterns, states=STATES, measurements=measurements, previous=previous
            )
            design = partial(
                client.precode,
                **found.keywords,  # the channel, and how far it can be trusted
                symbols=symbols,
                qam_order=len(POINTS),
                noise_power=NOISE_POWER,
                states=STATES,
            )
            if gains is None:
                # Search well once, and settle the gains that the receivers keep from now on.
                first = design(effort="balanced")
                assert first.gain_per_user is not None  # as this is QAM
                coefficients, gains = first.coefficients, FADE_MARGIN * first.gain_per_user
            # The last setting is nearly right, so a quick search will do.
            result = design(gains=gains, initial=coefficients, effort="fast", time_limit_ms=time_limit_ms)
        except (TransportError, UnavailableError) as error:
            # An old block carries old symbols, so send nothing and measure again.
            if (misses := misses + 1) == MAX_MISSES:
                raise
            print(f"{block:5}  skipped: {error}")
            continue
        coefficients, misses = result.coefficients, 0
        if previous is None:
            previous = found
        elif any(warning.code == "link_changed" for warning in found.warnings):
            previous = None

        word = hardware.hex_word(result.state_indices)
        testbed.set_surface(word)
        counted = count_errors(testbed.transmit(result.transmit), gains, symbols)
        assert result.sep_per_user is not None  # as a noise power was given
        assert result.gain_per_user is not None
        rates.append((predicted := result.sep_per_user.mean(), counted))
        delivered = "/".join(f"{gain:.2f}" for gain in result.gain_per_user)
        print(
            f"{block:5}  {len(patterns):8}  {result.info.solve_ms:8.1f}  {delivered:11}  {predicted:9.4f}  "
            f"{counted:7.4f}  {word}"
        )
        for warning in (*found.warnings, *result.info.warnings):
            print(f"       warning: {warning}")
    if rates:
        print("Symbol error rate: {:.4f} predicted, {:.4f} counted".format(*np.mean(rates, axis=0)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", help="the service (default: $ONEBIT_URL, else http://127.0.0.1:8000)")
    parser.add_argument("--blocks", type=int, default=20)
    parser.add_argument("--time-limit-ms", type=float, help="for each block's design")
    options = parser.parse_args()
    try:
        with Client(options.url, timeout=30) as client:  # one client, so one connection for all blocks
            control(client, SimulatedTestbed(np.random.default_rng(0)), options.blocks, options.time_limit_ms)
    except OnebitError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
