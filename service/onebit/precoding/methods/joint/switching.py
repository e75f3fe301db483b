"""Local search over discrete states: switch one control at a time, the most promising first."""

import numpy as np

from onebit.precoding.ascent import Objective
from onebit.precoding.problem import Array
from onebit.precoding.run import Run


def switch_states(
    objective: Objective, states: Array, controls: Array, trials: int, run: Run
) -> tuple[Array, float]:
    value, ascent = objective(controls)
    tried = np.zeros((len(controls), len(states)), bool)
    for _ in range(trials):
        changes = states - controls[:, None]
        promise = np.where(tried | (changes == 0), -np.inf, (changes * ascent.conj()[:, None]).real)
        control, state = np.unravel_index(promise.argmax(), promise.shape)
        if not promise[control, state] > 0 or run.out_of_time():
            break
        tried[control, state] = True
        trial = controls.copy()
        trial[control] = states[state]
        trial_value, trial_ascent = objective(trial)
        if trial_value > value:
            controls, value, ascent = trial, trial_value, trial_ascent
    return controls, value
