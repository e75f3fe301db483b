"""Margins and error probabilities of a design, in double precision and the caller's units."""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtr, owens_t

from onebit.precoding.problem import Array, Problem
from onebit.precoding.solution import Quality

MEASURED_AT_ONCE = 2**18  # samples
FARTHEST = 50.0  # standard deviations; the normal tail underflows before this
NEAREST = 1e-100  # stands for a distance of zero, whose side does not matter


def evaluate(problem: Problem, transmit: Array) -> Quality:
    """How well any (M, T) block does, with the surface at `problem.surface.fixed`."""
    fixed = problem.surface.fixed
    effective = problem.channel.direct if fixed is None else problem.channel.effective(fixed)
    size = max(MEASURED_AT_ONCE // problem.channel.users, 1)
    parts = (slice(start, start + size) for start in range(0, problem.slots, size))
    tallies = (tally(problem, effective @ transmit[:, part], problem.symbols[:, part]) for part in parts)
    return summarise(problem, effective, tallies)


def tally(problem: Problem, received: Array, positions: Array, counts: Array | None = None) -> Array:
    """(2, K): each user's least margin over some slots, and the symbol errors to expect in them."""
    turned = received * problem.constellation.conj()[positions]
    errors = np.zeros(len(received))
    if problem.noise_power is not None:
        each = error_probability(turned / np.sqrt(problem.noise_power)[:, None], problem.psk_order)
        errors = each.sum(1) if counts is None else each @ counts
    return np.stack([margins(turned, problem.psk_order).min(1), errors])


def summarise(problem: Problem, effective: Array, tallies: Iterable[Array]) -> Quality:
    least, errors = np.stack(list(tallies), axis=1)
    per_user = least.min(0)
    warnings = () if per_user.min() > 0 else (_explain_failure(problem, effective, per_user),)
    if problem.noise_power is None:
        return Quality(float(per_user.min()), per_user, None, None, warnings)
    distances = per_user * np.sin(np.pi / problem.psk_order) * np.sqrt(2 / problem.noise_power)
    bound = min(2 * float(ndtr(-distances.min())), 1.0)
    return Quality(float(per_user.min()), per_user, bound, errors.sum(0) / problem.slots, warnings)


def margins(turned: Array, psk_order: int) -> Array:
    """The paper's alpha, of received samples that were multiplied by their symbols' conjugates."""
    alpha: Array = (
        turned.real if psk_order == 2 else turned.real - abs(turned.imag) / np.tan(np.pi / psk_order)
    )
    return alpha


def error_probability(turned: Array, psk_order: int) -> Array:
    """The chance that unit-power complex noise takes each sample out of the sector round angle 0."""
    return outside_sector(turned, np.pi / psk_order)


def outside_sector(points: Array, half_angle: float) -> Array:
    """The chance that unit-power complex noise takes each point out of |angle| < half_angle <= pi / 2.

    That is a bivariate normal probability in the distances to the two edges, which Owen's T gives exactly
    and, unlike one minus the chance of staying, to full relative precision far into the tail.
    """
    along, across = np.sqrt(2) * points.real, np.sqrt(2) * points.imag
    if half_angle >= np.pi / 2:
        across_the_line: Array = ndtr(-along)
        return across_the_line
    sine, cosine = np.sin(half_angle), np.cos(half_angle)
    first, second = (
        np.where(abs(distance) < NEAREST, NEAREST, np.clip(distance, -FARTHEST, FARTHEST))
        for distance in (along * sine - across * cosine, along * sine + across * cosine)
    )
    correlation, rest = -np.cos(2 * half_angle), np.sin(2 * half_angle)
    total = 0.5 * (ndtr(-first) + ndtr(-second) + ((first < 0) != (second < 0)))
    total += owens_t(first, (second / first - correlation) / rest)
    total += owens_t(second, (first / second - correlation) / rest)
    chance: Array = np.clip(total, 0, 1)
    return chance


def _explain_failure(problem: Problem, effective: Array, per_user: Array) -> str:
    return (
        "The margin is not positive, so some symbols will be misread even without noise. "
        f"Likely cause: {_likely_cause(problem, effective, int(per_user.argmin()))}."
    )


def _likely_cause(problem: Problem, effective: Array, worst: int) -> str:
    users, antennas = effective.shape
    peaks = abs(effective).max(1)
    if not peaks.all():
        return f"the channel of user {peaks.argmin()} is zero"
    if users > antennas:
        return f"there are more users ({users}) than antennas ({antennas})"
    directions = effective / peaks[:, None]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    likeness = np.triu(abs(directions @ directions.conj().T), 1)
    if likeness.max() > 0.98:
        first, second = np.unravel_index(likeness.argmax(), likeness.shape)
        return f"users {first} and {second} have nearly the same channel"
    return (
        f"this design cannot serve user {worst}; {antennas} one-bit antennas may be too few for "
        f"{users} users at {problem.psk_order}-PSK on this channel, or the method or its time limit too weak"
    )
