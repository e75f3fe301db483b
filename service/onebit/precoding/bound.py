"""A margin that no one-bit block can beat on a given channel.

For any weights lam >= 0 that sum to 1, a slot's margin is at most level * |A' lam|_1. The weights come from
the single-precision relaxation, but the norm is taken in double precision, so the bound holds regardless.
"""

import numpy as np

from onebit.precoding.kernels.simd import LANES
from onebit.precoding.problem import Array, Channel, Problem
from onebit.precoding.relaxation import COLD, EXACT, FINE, Relaxation
from onebit.precoding.run import Run
from onebit.precoding.scaling import ScaledProblem
from onebit.precoding.task import NO_CONTROLS


def upper_bound(
    problem: Problem, effective: Array, positions: Array, hardest: Array | None, run: Run
) -> float:
    """Over the slots in `positions`. `hardest` ranks them by rising relaxed margin, where that is known."""
    scaled = ScaledProblem(Problem(Channel(effective), positions, problem.psk_order, problem.rotation))
    if len(scaled.served) < len(effective) or not effective.any():
        return 0.0
    if positions.shape[1] > LANES:
        if hardest is None:
            hardest = np.argsort(_relax(scaled, positions, run, 2).bounds)
        positions = positions[:, hardest[:LANES]]
    relaxation = _relax(scaled, positions, run, 3)
    users, cotangent = len(effective), relaxation.task.cotangent
    weights = np.maximum(relaxation.row_weights.astype(np.float64), 0).reshape(positions.shape[1], -1, users)
    weights *= scaled.gains / scaled.gains.max()
    weights /= weights.sum((1, 2), keepdims=True)
    pulls = weights.sum(1) + 1j * cotangent * (weights[:, 0] - weights[:, -1])
    dual = (pulls * problem.constellation[positions.T]).conj() @ effective
    return problem.level * float(abs(dual.view(np.float64)).sum(1).min())


def _relax(scaled: ScaledProblem, positions: Array, run: Run, stages: int) -> Relaxation:
    relaxation = Relaxation(scaled.task(positions), run, scaled.channel.at(NO_CONTROLS))
    for accuracy in (COLD, FINE, EXACT)[:stages]:
        relaxation.solve(accuracy)
    return relaxation
