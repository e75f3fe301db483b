"""The matrices that sweeps' patterns come from.

Hadamard matrices are by Paley's two constructions and doubling, which give nearly every multiple of 4.
"""

import hashlib
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from onebit_client.contract.arrays import Array

_PAIR = np.array([[1, 1], [1, -1]], np.int8)


def random_bits(rows: int, columns: int) -> Array:
    """From a hash, as NumPy's random streams may change. More rows only add to fewer."""
    stream = np.frombuffer(hashlib.shake_128(b"sweep").digest(-(-rows * columns // 8)), np.uint8)
    return np.unpackbits(stream, count=rows * columns).reshape(rows, columns)


def has_order(order: int) -> bool:
    if order <= 2 or order % 4:
        return order in (1, 2)
    return _is_prime(order - 1) or (order % 8 == 4 and _is_prime(order // 2 - 1)) or has_order(order // 2)


def hadamard(order: int) -> Array:
    """Orthogonal columns of 1 and -1, the first of them all 1, for an order that `has_order`.

    Paley's come first. In a doubled matrix two columns multiply to a third, so coupling between two
    elements would pass for another's part, and leave no residual.
    """
    if order == 1:
        return np.ones((1, 1), np.int8)
    if order % 4 == 0 and _is_prime(order - 1):
        matrix = _conference(order - 1) + np.eye(order, dtype=np.int8)
    elif order % 8 == 4 and _is_prime(order // 2 - 1):
        diagonal = np.kron(np.eye(order // 2, dtype=np.int8), np.array([[1, -1], [-1, -1]], np.int8))
        matrix = np.kron(_conference(order // 2 - 1), _PAIR) + diagonal
    else:
        matrix = np.kron(_PAIR, hadamard(order // 2))
    matrix *= matrix[:, :1].copy()
    return matrix


def _conference(prime: int) -> Array:
    """The quadratic character of j - i, with a border."""
    character = np.full(prime, -1, np.int8)
    character[np.arange(prime, dtype=np.int64) ** 2 % prime] = 1
    character[0] = 0
    matrix = np.zeros((prime + 1, prime + 1), np.int8)
    matrix[0, 1:], matrix[1:, 0] = 1, character[-1]
    matrix[1:, 1:] = sliding_window_view(np.tile(character, 2), prime)[:0:-1]
    return matrix


def _is_prime(number: int) -> bool:
    return number > 1 and all(number % factor for factor in range(2, math.isqrt(number) + 1))
