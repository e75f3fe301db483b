"""Slots that need solving only once.

The one-bit alphabet is unchanged by a quarter turn. So if x serves the symbols s, j x serves j s with the
same margins, and a block holds at most L^K / 4 different problems (2^K / 2 for BPSK), however long it is.
"""

from collections.abc import Callable

import numpy as np

from onebit.precoding.kernels import units
from onebit.precoding.model.problem import Array

SHORT = 256  # slots, up to which a dictionary finds the classes sooner than sorting does
EXPANDED_AT_ONCE = 2**19  # entries


class SlotClasses:
    """`positions` (K, D) holds one slot of each class, in order of first appearance."""

    def __init__(self, symbols: Array, psk_order: int) -> None:
        step = max(psk_order // 4, 1)
        steps = symbols[0] // step
        self._turns = steps * 2 if psk_order == 2 else steps
        turned_back = (symbols - steps * step) & (psk_order - 1)
        first, self._owners = _classes(_keys(turned_back, psk_order))
        self.positions: Array = turned_back.take(first, axis=1)
        self.counts: Array = np.bincount(self._owners)

    def expand(self, block: Array, checkpoint: Callable[[], None]) -> Array:
        """A (D, 2M) block for the classes, as the (M, T, 2) one for every slot."""
        antennas, slots = block.shape[1] // 2, len(self._owners)
        whole = np.empty((antennas, slots, 2), block.dtype)
        size = max(EXPANDED_AT_ONCE // antennas, 1)
        for first in range(0, slots, size):
            checkpoint()
            units.turn_into(block, self._owners, self._turns, first, min(first + size, slots), whole)
        return whole


def distinct_slots(symbols: Array) -> tuple[Array, Array]:
    """For (K, T) positions in any constellation: the slots to solve, and which of them serves each slot."""
    order = 1 << max(int(symbols.max()), 1).bit_length()
    return _classes(_keys(symbols, order))


def _keys(symbols: Array, order: int) -> Array:
    """One sortable value a slot: an integer where the symbols fit in one, since those sort far faster."""
    bits = order.bit_length() - 1
    if len(symbols) * bits > 64:
        return np.ascontiguousarray(symbols.T).view(f"V{symbols[:, 0].nbytes}")[:, 0]
    places = np.arange(0, len(symbols) * bits, bits, dtype=np.uint64)
    keys: Array = np.einsum("k,kt->t", 1 << places, symbols)
    return keys


def _classes(keys: Array) -> tuple[Array, Array]:
    """Where each distinct key first appears, in that order, and which of them each key is."""
    if len(keys) <= SHORT:
        listed = keys.tolist()
        if len(set(listed)) == len(listed):
            return np.arange(len(listed)), np.arange(len(listed))
        seen: dict[object, int] = {}
        firsts = [seen.setdefault(key, slot) for slot, key in enumerate(listed)]
        first = np.array(list(seen.values()))
        return first, first.searchsorted(firsts)
    _, first, owners = np.unique(keys, True, True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[owners]
