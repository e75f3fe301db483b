"""Tabu search for a slot's signs, among the entries that the relaxation is least sure of.

It minimises sum_r exp(-beta row_r), a smooth stand-in for the least row. Flipping an entry multiplies
each term by a constant, so one matrix-vector product scores every flip.
"""

import math

import numpy as np

from onebit.precoding.kernels.columns import FAR, channel_by_row, fill_columns, least_row, row_values
from onebit.precoding.kernels.compiler import kernel, subroutine
from onebit.precoding.kernels.lcg import start_stream, uniform
from onebit.precoding.kernels.simd import (
    LANES,
    exp,
    if_less,
    least,
    load,
    maximum,
    minimum,
    splat,
    store,
    total,
    zeros,
)
from onebit.precoding.problem import Array

BLOCK = 2 * LANES  # candidates are scored two vectors at a time
STEEPEST = 25.0  # exponents are clamped to this, so that products of two stay within float32


@subroutine
def _pick_candidates(doubt: Array, chosen: Array) -> None:
    """The indices of the least values of `doubt`, found by bisecting on a threshold."""
    low, high = 0.0, 1e-30
    for m in range(len(doubt)):
        high = max(high, 1.001 * doubt[m])
    for _ in range(14):
        middle, below = np.float32(high / 4 if low == 0 else (low + high) / 2), 0
        for m in range(len(doubt)):
            below += doubt[m] < middle
        if below <= len(chosen):
            low = middle
            if below == len(chosen):
                break
        else:
            high = middle
    count = 0
    for floor, ceiling in ((-1.0, low), (low, high)):
        for m in range(len(doubt)):
            if count == len(chosen):
                return
            chosen[count] = m
            count += (floor <= doubt[m]) & (doubt[m] < ceiling)


@subroutine
def _walk(
    changes: Array,
    values: Array,
    beta: float,
    moves: int,
    tenure: int,
    generator: Array,
    work: Array,
    flipped: Array,
) -> float:
    """Walk from the rows' `values`, where flipping candidate j first adds changes[j] to them.

    Returns the best margin met, and leaves in flipped[1] which candidates are flipped there.
    """
    factors, scaled, weights, barred, index, rows = work
    count, height = len(flipped[0]), values.shape[1]
    for j in range(count):
        flipped[0, j] = flipped[1, j] = barred[0, j] = 0
        for start in range(0, height, LANES):
            exponent = minimum(maximum(beta * load(changes, (j, start)), -STEEPEST), STEEPEST)
            store(scaled, (2 * j, start), exp(0 - exponent))
            store(scaled, (2 * j + 1, start), exp(exponent))
        for r in range(rows):
            factors[r, j] = scaled[2 * j, r]
    best = lowest = least_row(values)
    for move in range(1, moves + 1):
        for start in range(0, height, LANES):
            store(
                weights, (0, start), exp(maximum(beta * (lowest - load(values, (0, start))), -2 * STEEPEST))
            )
        top, top_index = splat(FAR), splat(0)
        for start in range(0, factors.shape[1], BLOCK):
            a = b = c = d = splat(0)
            for r in range(0, len(factors), 2):
                a += weights[0, r] * load(factors, (r, start))
                b += weights[0, r] * load(factors, (r, start + LANES))
                c += weights[0, r + 1] * load(factors, (r + 1, start))
                d += weights[0, r + 1] * load(factors, (r + 1, start + LANES))
            for at, score in ((start, a + c), (start + LANES, b + d)):
                allowed = if_less(load(barred, (0, at)), move, score, FAR)
                top_index = if_less(allowed, top, load(index, (0, at)), top_index)
                top = minimum(allowed, top)
        j = int(least(if_less(least(top), top, FAR, top_index)))
        state = 1 - flipped[0, j]
        flipped[0, j] = state
        barred[0, j] = move + 1 + int(tenure * uniform(generator)) + tenure // 4
        for r in range(rows):
            factors[r, j] = scaled[2 * j + state, r]
        smallest = splat(FAR)
        for start in range(0, height, LANES):
            moved = load(values, (0, start)) + (2 * state - 1) * load(changes, (j, start))
            store(values, (0, start), moved)
            smallest = minimum(moved, smallest)
        lowest = least(smallest)
        if lowest > best:
            best = lowest
            for i in range(count):
                flipped[1, i] = flipped[0, i]
    return best


@subroutine
def _worst(margins: Array, slots: Array) -> int:
    worst: int = slots[0]
    for t in slots:
        if margins[t] < margins[worst]:
            worst = t
    return worst


@kernel
def search(
    transposed: Array,
    edges: Array,
    state: Array,
    dual: Array,
    block: Array,
    margins: Array,
    slots: Array,
    visits: int,
    candidates: int,
    walks: int,
    moves: int,
    seed: int,
    tune: Array,
) -> None:
    rows, width = edges.shape[2], len(transposed)
    table = channel_by_row(transposed, rows)
    count, height = min(candidates, width), table.shape[1]
    breadth = (count + BLOCK - 1) // BLOCK * BLOCK
    columns, changes, values, sector = (
        zeros(width, height),
        zeros(count, height),
        zeros(1, height),
        zeros(3, height),
    )
    barred, index = zeros(1, breadth), zeros(1, breadth)
    work = (zeros(rows + rows % 2, breadth), zeros(2 * count, height), zeros(1, height), barred, index, rows)
    for j in range(breadth):
        barred[0, j], index[0, j] = FAR, j
    x, doubt = np.empty(width, np.float32), np.empty(width, np.float32)
    chosen, flipped = np.zeros(count, np.int64), np.zeros((2, count), np.int8)
    generator = np.empty(1, np.uint64)
    tenure = max(min(int(tune[2]), count // 2), 1)
    for visit in range(visits or len(slots)):
        t = _worst(margins, slots) if visits else slots[visit]
        group, lane = t // LANES, t % LANES
        start_stream(generator, seed, t, visit if visits else 0)
        fill_columns(table, edges, t, sector, columns)
        for r in range(rows):
            sector[2, r] = state[group, r, lane]
        spread = 1e-20
        for m in range(width):
            energy = splat(0)
            for start in range(0, height, LANES):
                energy += load(sector, (2, start)) * load(columns, (m, start)) * load(columns, (m, start))
            spread += total(energy)
            doubt[m] = (
                abs(dual[group, m, lane]) / (total(energy) + 1e-20) ** tune[4]
                if tune[4]
                else abs(dual[group, m, lane])
            )
        spread = math.sqrt(spread / width)
        _pick_candidates(doubt, chosen)
        best = -math.inf
        if block[t, 0]:
            for m in range(width):
                x[m] = block[t, m]
            row_values(columns, x, rows, values)
            best = least_row(values)
        for walk in range(walks):
            resume = block[t, 0] != 0 and uniform(generator) < tune[3]
            for m in range(width):
                x[m] = block[t, m] if resume else (1 if dual[group, m, lane] >= 0 else -1)
            if not resume and block[t, 0]:
                for m in chosen:
                    x[m] = (
                        1 if state[group, 2 * rows + m, lane] > tune[5] * (2 * uniform(generator) - 1) else -1
                    )
            row_values(columns, x, rows, values)
            for j in range(count):
                for start in range(0, height, LANES):
                    store(changes, (j, start), -2 * x[chosen[j]] * load(columns, (chosen[j], start)))
            beta = np.float32(
                tune[0] * (tune[1] / tune[0]) ** (uniform(generator) if block[t, 0] else 0.5) / spread
            )
            found = _walk(changes, values, beta, moves, tenure, generator, work, flipped)
            if found > best or not block[t, 0]:
                best = found
                for j in range(count):
                    x[chosen[j]] *= 1 - 2 * flipped[1, j]
                for m in range(width):
                    block[t, m] = x[m]
        margins[t] = best
