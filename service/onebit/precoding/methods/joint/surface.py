"""The surface that is best for the relaxed block: maximise the soft minimum of the slots' relaxed margins.

Fitting the surface to a fixed block stalls, because a block makes the surface it was built for look nearly
optimal. Here every slot's transmit vector follows the surface as it moves.
"""

from dataclasses import replace

import numpy as np

from onebit.precoding.ascent import PhaseAscent
from onebit.precoding.methods.joint.efforts import Stage, Work
from onebit.precoding.methods.joint.state_path import StatePath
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

    def __init__(self, task: Task, run: Run, index: int, path: StatePath | None) -> None:
        self._run, self._path, self._generator = run, path, run.generator(index)
        self._warm = index == 0 and task.initial is not None
        phasors = np.exp(2j * np.pi * self._generator.random(task.channel.controls))
        if self._warm and task.initial is not None:
            phasors = (
                path.phasors_near(task.initial, self._generator)
                if path
                else np.exp(1j * np.angle(task.initial))
            )
        self.ascent = PhaseAscent(phasors, WARM_FIRST_STEP if self._warm else FIRST_STEP)
        self.controls = path.at(phasors, 1)[0] if path else phasors
        self.objective = RelaxedMargin(task, run, self.controls)
        self.value = -np.inf

    def climb(self, stage: Stage) -> None:
        self.objective.smoothing = min(stage.smoothing, WARM_SMOOTHING) if self._warm else stage.smoothing
        self.objective.softness = stage.softness
        if self._path is None:
            self.ascent.climb(self.objective, stage.evaluations, self._run)
            self.controls = self.ascent.controls
        else:
            self._climb_path(self._path, stage)
        self.value = self.ascent.value

    def refocus(self, task: Task) -> None:
        self.objective = RelaxedMargin(task, self._run, self.controls)

    def settle(self, trials: int) -> None:
        """Take the nearest states, and mend what that lost."""
        if self._path is not None:
            corners = self._path.nearest_corners(self.ascent.controls)
            self.controls, self.value = switch_states(
                self.objective, self._path.states, corners, trials, self._run
            )

    def _climb_path(self, path: StatePath, stage: Stage) -> None:
        def along_path(phasors: Array) -> tuple[float, Array]:
            points, tangents = path.at(phasors, stage.roundness)
            value, ascent = self.objective(points)
            reward, reward_slope = path.closeness(phasors)
            slope = (ascent * tangents.conj()).real + stage.push * reward_slope
            return value + stage.push * reward, 1j * slope * phasors

        self.ascent.climb(along_path, stage.evaluations, self._run)
        self.controls = path.at(self.ascent.controls, stage.roundness)[0]


def search_surface(task: Task, run: Run, work: Work) -> list[Candidate]:
    """The candidates that lasted, best first."""
    path = None if task.states is None else StatePath(task.states)
    stages = work.stages if path is None else work.discrete_stages
    pool = task.positions if task.later is None else np.c_[task.positions, task.later[:, : work.screened]]
    pool = pool[:, : work.screened]
    focus = (
        task
        if pool.shape[1] <= min(work.working_set, task.slots)
        else _part(task, pool[:, : work.working_set])
    )
    field = [Candidate(focus, run, index, path) for index in range(stages[0].starts)]
    for number, stage in enumerate(stages):
        field = field[: stage.starts]
        if number and pool.shape[1] > focus.slots and not run.out_of_time():
            for candidate in field:
                candidate.refocus(_hardest_part(_part(task, pool), run, candidate.controls, work.working_set))
        _climb_all(field, stage, run)
    run.map(lambda index: field[index].settle(work.switch_trials), len(field) if path else 0)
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
