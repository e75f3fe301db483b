"""Maximising a smooth function of unit-modulus controls, by L-BFGS on their angles.

SciPy's L-BFGS-B spends longer on each step than these objectives do, and its line search gives up on
values that are only as exact as a warm-started inner solve.
"""

from collections.abc import Callable

import numpy as np

from onebit.precoding.kernels.curvature import apply_inverse_hessian
from onebit.precoding.problem import Array
from onebit.precoding.run import Run

Objective = Callable[[Array], tuple[float, Array]]  # controls -> value, direction of steepest ascent

MEMORY = 12
LONGEST_STEP = 0.6  # radians, root mean square: further than this, a warm start is worth little
SHORTEST_STEP = 1e-6


class PhaseAscent:
    """Keeps its curvature from one climb to the next, since they follow objectives that differ little."""

    def __init__(self, controls: Array, first_step: float) -> None:
        self.controls = controls
        self.value = -np.inf
        self.evaluations = 0
        self._first_step = first_step
        self._steps = np.empty((MEMORY, len(controls)))
        self._changes = np.empty_like(self._steps)
        self._pairs = 0

    def climb(self, objective: Objective, evaluations: int, run: Run) -> None:
        def evaluate(controls: Array) -> tuple[float, Array]:
            self.evaluations += 1
            value, ascent = objective(controls)
            return value, (ascent * controls.conj()).imag

        self.value, gradient = evaluate(self.controls)
        step = self._propose(gradient)
        for _ in range(evaluations - 1):
            if step @ step < len(step) * SHORTEST_STEP**2 or run.out_of_time():
                return
            trial = self.controls * np.exp(1j * step)
            value, new_gradient = evaluate(trial)
            slope, change = step @ gradient, gradient - new_gradient
            if step @ change > 1e-3 * slope:
                self._steps[self._pairs % MEMORY], self._changes[self._pairs % MEMORY] = step, change
                self._pairs += 1
            if value > self.value:
                self.controls, self.value, gradient = trial, value, new_gradient
                step = self._propose(gradient)
            else:  # to the top of the parabola through what is known
                step = step * max(0.1, 0.5 * slope / (slope + self.value - value + 1e-300))

    def _propose(self, gradient: Array) -> Array:
        if self._pairs:
            step = apply_inverse_hessian(self._steps, self._changes, self._pairs, gradient)
        else:
            step = gradient
        length = float(np.sqrt(step @ step / len(step)))
        if not 0 < length < np.inf:
            return np.zeros_like(step)
        return step * ((min(length, LONGEST_STEP) if self._pairs else self._first_step) / length)
