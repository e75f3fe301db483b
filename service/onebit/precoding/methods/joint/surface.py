"""The surface that is best for the relaxed block: maximise the soft minimum of the slots' relaxed margins.

Fitting the surface to a fixed block stalls, because a block makes the surface it was built for look nearly
optimal. Here every slot's transmit vector follows the surface as it moves.
"""

from dataclasses import replace

import numpy as np

from onebit.precoding.ascent import UNIT_CIRCLE, PhaseAscent
from onebit.precoding.methods.joint.efforts import Stage, Work
from onebit.precoding.methods.joint.hull import angles_near, hull_corners, nearest_corners
from onebit.precoding.methods.joint.switching import switch_states
from onebit.precoding.problem import Array
from onebit.precoding.relaxation import COLD, Relaxation
from onebit.precoding.relaxed_margin import RelaxedMargin
from onebit.precoding.run import Run
from onebit.precoding.task import Task

FIRST_STEP = 0.5  # radians
WARM_FIRST_STEP = 0.1
WARM_SMOOTHING = 0.3  # at most: more would wash out what a warm start knows


class Candidate:
    """One start of the search. Only the first begins at the task's initial controls."""

    def __init__(self, task: Task, run: Run, index: int, corners: Array) -> None:
        self._run, self._corners, self._warm = run, corners, index == 0 and task.initial is not None
        generator = run.generator(index)
        if not self._warm or task.initial is None:
            angles = 2 * np.pi * generator.random(task.channel.controls)
        else:
            angles = angles_near(corners, task.initial, generator) if len(corners) else np.angle(task.initial)
        self._ascent = PhaseAscent(angles, WARM_FIRST_STEP if self._warm else FIRST_STEP, corners)
        self.controls, self.value = self._ascent.controls, -np.inf
        self.objective = RelaxedMargin(task, run, self.controls)

    def climb(self, stage: Stage) -> None:
        self.objective.smoothing = min(stage.smoothing, WARM_SMOOTHING) if self._warm else stage.smoothing
        self.objective.softness = stage.softness
        self._ascent.climb(self.objective, stage.evaluations, self._run, stage.roundness, stage.push)
        self.controls, self.value = self._ascent.controls, self._ascent.value

    def refocus(self, task: Task) -> None:
        self.objective = RelaxedMargin(task, self._run, self.controls)

    def settle(self, states: Array, trials: int) -> None:
        """Take the nearest states, and mend what that lost."""
        corners = nearest_corners(self._corners, self._ascent.angles)
        self.controls, self.value = switch_states(self.objective, states, corners, trials, self._run)


def search_surface(task: Task, run: Run, work: Work) -> list[Candidate]:
    """The candidates that lasted, best first."""
    states = task.states
    corners = UNIT_CIRCLE if states is None else hull_corners(states)
    stages = work.stages if states is None else work.discrete_stages
    pool = task.positions if task.later is None else np.c_[task.positions, task.later[:, : work.screened]]
    pool = pool[:, : work.screened]
    focus = (
        task
        if pool.shape[1] <= min(work.working_set, task.slots)
        else _part(task, pool[:, : work.working_set])
    )
    field = [Candidate(focus, run, index, corners) for index in range(stages[0].starts)]
    for number, stage in enumerate(stages):
        field = field[: stage.starts]
        if number and pool.shape[1] > focus.slots and not run.out_of_time():
            for candidate in field:
                candidate.refocus(_hardest_part(_part(task, pool), run, candidate.controls, work.working_set))
        _climb_all(field, stage, run)
    if states is not None:
        run.map(lambda index: field[index].settle(states, work.switch_trials), len(field))
    return sorted(field, key=lambda candidate: -candidate.value)


def _climb_all(field: list[Candidate], stage: Stage, run: Run) -> None:
    def climb(index: int) -> None:
        if index == 0 or not run.out_of_time():
            field[index].objective.shared = len(field) < run.workers.threads
            field[index].climb(stage)
        else:
            field[index].value = -np.inf

    run.map(climb, len(field))
    field.sort(key=lambda candidate: -candidate.value)


def _part(task: Task, positions: Array) -> Task:
    return replace(task, positions=positions, later=None)


def _hardest_part(task: Task, run: Run, controls: Array, count: int) -> Task:
    relaxation = Relaxation(task, run, task.channel.at(controls))
    relaxation.solve(COLD)
    return _part(task, task.positions[:, np.argsort(relaxation.log_values, kind="stable")[:count]])
