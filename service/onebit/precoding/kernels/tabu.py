"""Tabu search for a slot's signs, among the entries that the relaxation is least sure of.

It minimises sum_r exp(-beta row_r), a smooth stand-in for the least row. Flipping an entry multiplies
each term by a constant, so one matrix-vector product scores every flip.

In noise it keeps the signs with the least weighted sum of Q(v_r), as in `error_rate`, and the terms are that
sum's slopes in the rows. Where those would be steeper than beta, they are raised to a power below 1.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from onebit.precoding.kernels.columns import FAR, column, fill_sector, row_values
from onebit.precoding.kernels.compiler import inline, kernel, subroutine
from onebit.precoding.kernels.error_rate import FARTHEST, exponent, mantissa
from onebit.precoding.kernels.lcg import start_stream, uniform
from onebit.precoding.kernels.native import bind, keep
from onebit.precoding.kernels.sharing import share
from onebit.precoding.kernels.simd import (
    LANES,
    greatest,
    if_less,
    least,
    load,
    maximum,
    minimum,
    rough_exp,
    splat,
    splat_at,
    store,
    total,
    weave_high,
    weave_low,
    zeros,
)
from onebit.precoding.model.problem import Array

BLOCK = 2 * LANES  # candidates are scored two vectors at a time
WALKERS = 2  # walks that take turns, so that one is scored while the other waits for its choice
STEEPEST = 25.0  # exponents are clamped to this, so that products of two stay within float32
# beta times the size of a typical flip. A first visit takes the middle of the range, later ones any of it.
SOFTEST, SHARPEST = 0.25, 0.65
TENURE = 4  # a flip may not be undone for two moves, and for fewer than this many more
SCATTER = 0.8  # relaxed entries smaller than this may start a walk with the other sign
# Those suit this many rows. More spread their values over more flips, so beta and the scatter fall.
PLAIN_ROWS, DAMPING = 28, 0.35
GIVING_UP = 0.3  # of the fall in Q's slope outside a sector: with all of it, walks would not come back
TINY_TRUST = 0.6  # in the relaxation of an array of up to 8 antennas

# `channel_by_row`, the users' mean powers, the cotangent, and the edges, symbols, y, x and u of `dual`.
Relaxed: TypeAlias = tuple[Array, Array, float, Array, Array, Array, Array, Array]
# v for each unit of a row (0: no noise), and the logarithms of the users' weights and of the slots' counts.
Noise: TypeAlias = tuple[float, Array, Array]
Effort: TypeAlias = tuple[int, int, int, int, int]  # visits, candidates, walks, moves in each, and a seed


class _Slot(NamedTuple):
    """What the walks on one slot share. Candidate j is entry chosen[j] of the transmit vector."""

    rows: int
    chosen: Array
    numbers: Array  # (1, breadth): j
    columns: Array  # (candidates, height)
    rest: Array  # (1, height): the rows' values without the candidates
    relaxed: Array  # (candidates,)
    factors: Array  # (2 breadth, height): at 2 j, of flipping j up; at 2 j + 1, of flipping it down
    lowering: Array  # (height, breadth): those of flipping down, by row
    best_signs: Array  # (1, breadth)
    scale: np.float32  # of `Noise`
    log_weights: Array  # (1, height)


class _Walkers(NamedTuple):
    signs: Array  # (WALKERS, breadth)
    barred: Array  # (WALKERS, breadth): the last move at which a candidate is still tabu
    values: Array  # (WALKERS, height)
    weights: Array  # (WALKERS, height): the terms of the objective
    factors: Array  # (WALKERS height, breadth): of the flip that each candidate can make now


@subroutine
def _pick_candidates(doubt: Array, chosen: Array) -> None:
    """The indices of the least values of `doubt`, found by bisecting on a threshold."""
    low, high = 0.0, 1e-30
    for m in range(len(doubt)):
        high = max(high, 1.001 * doubt[m])
    for _ in range(14):
        middle, below = high / 4 if low == 0 else (low + high) / 2, 0
        for m in range(len(doubt)):
            below += doubt[m] < np.float32(middle)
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
            count += (np.float32(floor) <= doubt[m]) & (doubt[m] < np.float32(ceiling))


@inline
def _transpose(square: Array) -> None:
    """Of its first 16 rows, by four perfect shuffles. The other 16 are scratch."""
    for turn in range(4):
        source, target = turn % 2 * LANES, (1 - turn % 2) * LANES
        for i in range(LANES // 2):
            a, b = load(square, source + i), load(square, source + LANES // 2 + i)
            store(square, target + 2 * i, weave_low(a, b))
            store(square, target + 2 * i + 1, weave_high(a, b))


@subroutine
def _tabulate(slot: _Slot, beta: np.float32, square: Array) -> None:
    for j in range(len(slot.chosen)):
        for start in range(0, slot.columns.shape[1], LANES):
            factor = rough_exp(
                minimum(maximum(2 * beta * load(slot.columns, (j, start)), -STEEPEST), STEEPEST)
            )
            store(slot.factors, (2 * j, start), 1 / factor)
            store(slot.factors, (2 * j + 1, start), factor)
    for first in range(0, slot.lowering.shape[1], LANES):
        for start in range(0, slot.columns.shape[1], LANES):
            for i in range(LANES):
                store(square, i, load(slot.factors, (2 * (first + i) + 1, start)))
            _transpose(square)
            for i in range(LANES):
                store(slot.lowering, (start + i, first), load(square, i))


@inline
def _weigh(walkers: _Walkers, w: int, beta: np.float32) -> float:
    """Sets a walker's weights from its values, and returns its margin."""
    smallest = splat(FAR)
    for start in range(0, walkers.values.shape[1], LANES):
        smallest = minimum(load(walkers.values, (w, start)), smallest)
    lowest: float = least(smallest)
    for start in range(0, walkers.values.shape[1], LANES):
        power = maximum(beta * (lowest - load(walkers.values, (w, start))), -2 * STEEPEST)
        store(walkers.weights, (w, start), rough_exp(power))
    return lowest


@inline
def _weigh_in_noise(slot: _Slot, walkers: _Walkers, w: int, temper: np.float32) -> float:
    """As `_weigh`, but it returns minus the logarithm of the weighted errors."""
    largest, errors = splat(-FAR), splat(0)
    for start in range(0, walkers.values.shape[1], LANES):
        v = minimum(slot.scale * load(walkers.values, (w, start)), FARTHEST)
        largest = maximum(load(slot.log_weights, (0, start)) - exponent(v), largest)
    top: float = greatest(largest)
    for start in range(0, walkers.values.shape[1], LANES):
        v = minimum(slot.scale * load(walkers.values, (w, start)), FARTHEST)
        power = load(slot.log_weights, (0, start)) - exponent(v) - top
        errors += rough_exp(power) * mantissa(v)
        power -= GIVING_UP * exponent(0 - v)
        store(walkers.weights, (w, start), rough_exp(maximum(temper * power, -2 * STEEPEST)))
    return -np.float64(top) - math.log(total(errors))


@inline
def _start(slot: _Slot, walkers: _Walkers, w: int, generator: Array) -> None:
    """From a random rounding of the relaxation."""
    height = slot.columns.shape[1]
    for j in range(len(slot.chosen)):
        lean = slot.relaxed[j] - SCATTER * (2 * uniform(generator) - 1)
        walkers.signs[w, j], walkers.barred[w, j] = 2 * (lean > 0) - 1, 0  # a branch could not be predicted
    for start in range(0, height, LANES):
        values = load(slot.rest, (0, start))
        for j in range(len(slot.chosen)):
            values += walkers.signs[w, j] * load(slot.columns, (j, start))
        store(walkers.values, (w, start), values)
    for start in range(0, walkers.signs.shape[1], LANES):
        signs = load(walkers.signs, (w, start))
        for r in range(slot.rows):
            down = load(slot.lowering, (r, start))
            store(walkers.factors, (w * height + r, start), if_less(signs, 0, 1 / down, down))


@inline
def _choose(slot: _Slot, walkers: _Walkers, w: int, move: int) -> int:
    """The candidate, not barred, whose flip leaves the objective least."""
    first, weights, factors = w * slot.columns.shape[1], walkers.weights, walkers.factors
    top, top_index = splat(FAR), splat(0)
    for start in range(0, factors.shape[1], BLOCK):
        a = b = c = d = splat(0)
        for pair in range((slot.rows + 1) // 2):
            r = 2 * pair
            even, odd = splat_at(weights, (w, r)), splat_at(weights, (w, r + 1))
            a += even * load(factors, (first + r, start))
            b += even * load(factors, (first + r, start + LANES))
            c += odd * load(factors, (first + r + 1, start))
            d += odd * load(factors, (first + r + 1, start + LANES))
        for at, score in ((start, a + c), (start + LANES, b + d)):
            allowed = if_less(load(walkers.barred, (w, at)), move, score, FAR)
            top_index = if_less(allowed, top, load(slot.numbers, (0, at)), top_index)
            top = minimum(allowed, top)
    return int(least(if_less(least(top), top, FAR, top_index)))


@inline
def _flip(slot: _Slot, walkers: _Walkers, w: int, j: int) -> None:
    height, sign = slot.columns.shape[1], -walkers.signs[w, j]
    walkers.signs[w, j] = sign
    for start in range(0, height, LANES):
        store(
            walkers.values,
            (w, start),
            load(walkers.values, (w, start)) + (sign + sign) * load(slot.columns, (j, start)),
        )
    source, first = np.uint64(2 * j + (sign > 0)), np.uint64(w * height)
    for r in range(np.uint64(slot.rows)):  # unsigned indices skip the test for negative ones
        walkers.factors[first + r, np.uint64(j)] = slot.factors[source, r]


@subroutine
def _walk(
    slot: _Slot,
    walkers: _Walkers,
    beta: np.float32,
    temper: np.float32,
    moves: int,
    best: float,
    generator: Array,
) -> float:
    """One walk for each walker. Returns the best margin so far, whose signs are in `slot.best_signs`."""
    tenure = max(min(TENURE, len(slot.chosen) // 2), 1)
    for w in range(WALKERS):
        _start(slot, walkers, w, generator)
    for move in range(1, moves + 1):
        for w in range(WALKERS):
            margin = _weigh_in_noise(slot, walkers, w, temper) if slot.scale else _weigh(walkers, w, beta)
            if margin > best:
                best = margin
                for start in range(0, walkers.signs.shape[1], LANES):
                    store(slot.best_signs, (0, start), load(walkers.signs, (w, start)))
        picks = (_choose(slot, walkers, 0, move), _choose(slot, walkers, 1, move))
        for w in range(WALKERS):
            _flip(slot, walkers, w, picks[w])
            walkers.barred[w, picks[w]] = move + 1 + int(tenure * uniform(generator)) + tenure // 4
    return best


@subroutine
def _worst(margins: Array, slots: Array) -> int:
    worst: int = slots[0]
    for t in slots:
        if margins[t] < margins[worst]:
            worst = t
    return worst


@subroutine
def _flip_size(powers: Array, points: Array, pulls: Array, t: int, cotangent: float) -> float:
    """The root mean square of an entry's part in the rows that the dual cares about."""
    users, symbols, u, lane = len(powers), points[t // LANES], pulls[t // LANES], t % LANES
    energy, weight_sum = 0.0, 1e-30
    for k in range(users):
        weight = max(u[k, lane] * symbols[k, lane] + u[users + k, lane] * symbols[users + k, lane], 0)
        energy, weight_sum = energy + weight * powers[k], weight_sum + weight
    return math.sqrt(energy / weight_sum * (1 + cotangent * cotangent) / 2 + 1e-20)


@kernel
def _visit(
    team: int,
    teams: int,
    relaxation: Relaxed,
    noise: Noise,
    block: Array,
    margins: Array,
    all_slots: Array,
    effort: Effort,
) -> None:
    table, powers, cotangent, edges, points, dual, relaxed, pulls = relaxation
    (visits, count, walks, moves, seed), (scale, log_weights, log_counts) = effort, noise
    slots = all_slots[team * len(all_slots) // teams : (team + 1) * len(all_slots) // teams]
    rows, (width, height), breadth = edges.shape[2], table.shape, (count + BLOCK - 1) // BLOCK * BLOCK
    slot = _Slot(
        rows, np.empty(count, np.int64), zeros(1, breadth), zeros(count, height), zeros(1, height),
        np.empty(count, np.float32), zeros(2 * breadth, height), zeros(height, breadth), zeros(1, breadth),
        np.float32(scale), zeros(1, height),
    )  # fmt: skip
    for r in range(height if scale else 0):
        slot.log_weights[0, r] = log_weights[r % len(powers)] if r < rows else -FAR
    walkers = _Walkers(
        zeros(WALKERS, breadth), zeros(WALKERS, breadth), zeros(WALKERS, height), zeros(WALKERS, height),
        zeros(WALKERS * height, breadth),
    )  # fmt: skip
    for j in range(breadth):
        slot.numbers[0, j] = j
        for w in range(WALKERS):
            walkers.barred[w, j] = FAR  # for ever, for those that only fill the last vector
    sector, square, damping = (
        zeros(2, height),
        zeros(2 * LANES, LANES),
        (PLAIN_ROWS / max(rows, LANES)) ** DAMPING,
    )
    x, doubt, generator = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(1, np.uint64)
    trust = TINY_TRUST if width <= LANES else max(1 / damping**2, 1.0)
    for visit in range(visits or len(slots)):
        t = _worst(margins, slots) if visits else slots[visit]
        start_stream(generator, seed, t, visit if visits else 0)
        fill_sector(edges, t, sector)
        for m in range(width):
            doubt[m] = dual[t // LANES, m, t % LANES]
        for m in range(width):
            x[m], doubt[m] = -1 if doubt[m] < 0 else 1, abs(doubt[m])
        _pick_candidates(doubt, slot.chosen)
        for j, m in enumerate(slot.chosen):
            x[m], slot.relaxed[j] = 0, relaxed[t // LANES, m, t % LANES] * trust
            for start in range(0, height, LANES):
                store(slot.columns, (j, start), column(table, sector, m, start))
        row_values(table, sector, x, rows, slot.rest)
        sharpness = SOFTEST * (SHARPEST / SOFTEST) ** (uniform(generator) if visits else 0.5)
        beta = np.float32(damping * sharpness / _flip_size(powers, points, pulls, t, cotangent))
        temper, offset = np.float32(1), 0.0
        if scale:
            offset = log_counts[t]
            distance = scale * doubt.sum()  # the relaxation's, until the slot has its own
            if margins[t] > -math.inf:
                distance = min(distance, math.sqrt(2 * max(margins[t] + offset + math.log(rows), 0)))
            steepness = scale * max(distance, 0.7)  # of log Q there
            if beta < steepness:
                temper = np.float32(beta / steepness)
            else:
                beta = np.float32(steepness)
        _tabulate(slot, beta, square)
        best = before = margins[t] + offset
        for _ in range(walks):
            best = _walk(slot, walkers, beta, temper, moves, best, generator)
        if best > before:
            margins[t] = best - offset
            for j, m in enumerate(slot.chosen):
                x[m] = slot.best_signs[0, j]
            for m in range(width):
                block[t, m] = x[m]


@kernel
def search(
    board: Array,
    teams: int,
    relaxation: Relaxed,
    noise: Noise,
    block: Array,
    margins: Array,
    slots: Array,
    effort: Effort,
) -> None:
    """Each team takes a run of `slots`, and visits each once or, given a number of visits, always the worst.

    A visit makes some walks with each walker, and replaces block[t] and margins[t] if it does better.
    """
    arguments = (teams, relaxation, noise, block, margins, slots, effort)
    share(board, bind(_visit, arguments), teams)
    keep(arguments)
