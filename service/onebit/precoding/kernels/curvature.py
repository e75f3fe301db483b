"""The two-loop recursion of limited-memory BFGS (Nocedal and Wright, algorithm 7.4)."""

import numpy as np

from onebit.precoding.kernels.compiler import kernel, subroutine
from onebit.precoding.problem import Array


@subroutine
def _dot(a: Array, b: Array) -> float:
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@subroutine
def _add(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel
def apply_inverse_hessian(steps: Array, changes: Array, count: int, gradient: Array) -> Array:
    """`steps` and `changes` are rings into which `count` pairs, at least one, have been written."""
    size = len(steps)
    oldest, newest = max(count - size, 0), (count - 1) % size
    direction, alpha, curvature = np.zeros(len(gradient)), np.zeros(size), np.zeros(size)
    _add(direction, 1.0, gradient)
    for age in range(count - 1, oldest - 1, -1):
        i = age % size
        curvature[i] = _dot(steps[i], changes[i])
        alpha[i] = _dot(steps[i], direction) / curvature[i]
        _add(direction, -alpha[i], changes[i])
    _add(direction, curvature[newest] / _dot(changes[newest], changes[newest]) - 1, direction)
    for age in range(oldest, count):
        i = age % size
        _add(direction, alpha[i] - _dot(changes[i], direction) / curvature[i], steps[i])
    return direction
