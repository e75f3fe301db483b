"""A testbed controller: measure the channel, design from the last block's setting, transmit, repeat.

Start `onebit serve`, then run `python examples/closed_loop.py`. To drive real equipment, replace the three
methods of SimulatedTestbed.
"""

import argparse
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onebit_client import Client, OnebitError, TransportError, UnavailableError, hardware

Array = NDArray[Any]

USERS, ANTENNAS, ELEMENTS, SLOTS, PSK_ORDER = 4, 16, 64, 100, 4
NOISE_POWER = 0.5
# As measured on a real one-bit surface: both states lossy, and 92 degrees apart instead of 180.
STATES = 10 ** (np.array([-5.2, -4.8]) / 20) * np.exp(1j * np.radians([0, 92]))
MAX_MISSES = 3  # blocks in a row without a design, before the controller gives up


class SimulatedTestbed:
    """Rayleigh fading in which the users' links drift a little from each block to the next."""

    CORRELATION = 0.999

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._direct = self._fading(USERS, ANTENNAS)
        self._bs_to_irs = self._fading(ELEMENTS, ANTENNAS) / 2
        self._irs_to_users = self._fading(USERS, ELEMENTS)
        self._coefficients = np.full(ELEMENTS, STATES[0])

    def measure(self) -> tuple[Array, Array]:
        """The direct path and the cascade, which is all that pilots can tell of a passive surface."""
        return self._direct, self._irs_to_users[:, :, None] * self._bs_to_irs

    def set_surface(self, word: str) -> None:
        """Takes one bit an element in hex, the first element at the top."""
        self._coefficients = STATES[[int(bit) for bit in f"{int(word, 16):0{ELEMENTS}b}"]]

    def transmit(self, block: Array) -> Array:
        """What the users receive. The channel has moved on since it was measured."""
        self._direct, self._irs_to_users = self._drift(self._direct), self._drift(self._irs_to_users)
        channel = self._direct + (self._irs_to_users * self._coefficients) @ self._bs_to_irs
        received: Array = channel @ block + np.sqrt(NOISE_POWER) * self._fading(USERS, SLOTS)
        return received

    def _drift(self, link: Array) -> Array:
        drifted: Array = self.CORRELATION * link + np.sqrt(1 - self.CORRELATION**2) * self._fading(
            *link.shape
        )
        return drifted

    def _fading(self, *shape: int) -> Array:
        return (self._rng.normal(size=shape) + 1j * self._rng.normal(size=shape)) / 2**0.5


def control(client: Client, testbed: SimulatedTestbed, blocks: int, time_limit_ms: float | None) -> None:
    rng = np.random.default_rng(1)
    coefficients = None
    misses = 0
    print("block  start  margin  solve ms  errors  surface")
    for block in range(blocks):
        direct, cascaded = testbed.measure()
        labels = rng.integers(PSK_ORDER, size=(USERS, SLOTS))
        warm = coefficients is not None
        try:
            result = client.precode(
                direct=direct,
                cascaded=cascaded,
                symbol_indices=labels,
                psk_order=PSK_ORDER,
                states=STATES,
                # Search well once. After that the last setting is nearly right, so a quick search will do.
                initial=coefficients,
                effort="fast" if warm else "balanced",
                time_limit_ms=time_limit_ms if warm else None,
            )
        except (TransportError, UnavailableError) as error:
            # An old block carries old symbols, so send nothing and measure again.
            if (misses := misses + 1) == MAX_MISSES:
                raise
            print(f"{block:5}  skipped: {error}")
            continue
        coefficients, misses = result.coefficients, 0

        word = hardware.hex_word(result.state_indices)
        testbed.set_surface(word)
        received = testbed.transmit(result.transmit)
        detected = np.rint(np.angle(received) * PSK_ORDER / (2 * np.pi)) % PSK_ORDER
        print(
            f"{block:5}  {'warm' if warm else 'cold':5}  {result.margin:6.3f}  {result.info.solve_ms:8.1f}  "
            f"{np.count_nonzero(detected != labels):6}  {word}"
        )
        for warning in result.info.warnings:
            print(f"       warning: {warning}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--url", help="the service (default: $ONEBIT_URL, else http://127.0.0.1:8000)")
    parser.add_argument("--blocks", type=int, default=20)
    parser.add_argument("--time-limit-ms", type=float, help="for each block after the first")
    options = parser.parse_args()
    try:
        with Client(options.url, timeout=30) as client:  # one client, so one connection for all blocks
            control(client, SimulatedTestbed(np.random.default_rng(0)), options.blocks, options.time_limit_ms)
    except OnebitError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
