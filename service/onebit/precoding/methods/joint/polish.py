"""Fitting the surface to a finished block, which evens out the luck of the rounding."""

from onebit.precoding.ascent import PhaseAscent
from onebit.precoding.block_margin import BlockMargin
from onebit.precoding.methods.joint.rounding import Rounding
from onebit.precoding.methods.joint.switching import switch_states

SOFTNESS = [0.01, 0.002]  # shares of the margin
FIRST_STEP = 0.01  # radians


def polish(rounding: Rounding, evaluations: int) -> None:
    """Moves the controls only if the true margin rises."""
    size = max(abs(rounding.margin), 1e-3 * float(rounding.relaxation.bounds.min()), 1e-12)
    objective = BlockMargin(rounding.task, rounding.block, size)
    if rounding.task.states is None:
        ascent = PhaseAscent(rounding.controls, FIRST_STEP)
        for softness in SOFTNESS:
            objective.softness = softness * size
            ascent.climb(objective, evaluations // len(SOFTNESS), rounding.run)
    else:
        objective.softness = SOFTNESS[0] * size
        switch_states(objective, rounding.task.states, rounding.controls, evaluations, rounding.run)
    if objective.best_margin > rounding.margin:
        rounding.move_to(objective.best_controls)
