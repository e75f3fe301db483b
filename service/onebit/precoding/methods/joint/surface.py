"""The surface that is best for the relaxed block: maximise the soft minimum of the slots' relaxed margins.

Fitting the surface to a fixed block stalls, because a block makes the surface it was built for look nearly
optimal. Here every slot's transmit vector follows the surface as it moves.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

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
PARENTS, CHILDREN = 2, 4  # in a generation
SHAKE = 0.7  # radians: the standard deviation of a child's angles about its parent's
# With many controls for each entry of the channel, the ascent gains for longer and its steps are cheap.
# So beyond the first ratio, stages are stretched by a power of the excess.
PLAIN_FREEDOM, STRETCH_POWER, MAX_STRETCH = 0.02, 0.15, 3.0


class Candidate:
    """One climb, from given angles."""

    def __init__(self, task: Task, run: Run, corners: Array, angles: Array, warm: bool) -> None:
        self._run, self._corners, self._warm = run, corners, warm
        self._ascent = PhaseAscent(angles, WARM_FIRST_STEP if warm else FIRST_STEP, corners)
        self.angles, self.controls, self.value = self._ascent.angles, self._ascent.controls, -math.inf
        self.objective = RelaxedMargin(task, run, self.controls)

    def climb(self, stage: Stage) -> None:
        self.objective.smoothing = min(stage.smoothing, WARM_SMOOTHING) if self._warm else stage.smoothing
        self.objective.softness = stage.softness
        self._ascent.climb(self.objective, stage.evaluations, self._run, stage.roundness, stage.push)
        self.controls, self.value = self._ascent.controls, self._ascent.value

    def refocus(self, pool: Task, count: int) -> None:
        """Work on the slots of the pool that are now the hardest."""
        relaxation = Relaxation(pool, self._run, pool.channel.at(self.controls))
        relaxation.solve(COLD)
        hardest = pool.positions[:, np.argsort(relaxation.log_values, kind="stable")[:count]]
        self.objective = RelaxedMargin(replace(pool, positions=hardest), self._run, self.controls)

    def settle(self, states: Array, trials: int) -> None:
        """Take the nearest states, and mend what that lost."""
        corners = nearest_corners(self._corners, self.angles)
        self.controls, self.value = switch_states(self.objective, states, corners, trials, self._run)


class SurfaceSearch:
    """A knockout among random starts. Discrete states have far more local optima than phases do, so there
    generations of shaken copies of the winners follow."""

    def __init__(self, task: Task, run: Run, work: Work) -> None:
        self._task, self._run, self._work = task, run, work
        self._corners = UNIT_CIRCLE if task.states is None else hull_corners(task.states)
        freedom = task.channel.controls / task.channel.base.size
        self._stretch = min(max(freedom / PLAIN_FREEDOM, 1) ** STRETCH_POWER, MAX_STRETCH)
        later = task.positions[:, :0] if task.later is None else task.later[:, : work.screened]
        positions = np.c_[task.positions, later][:, : work.screened]
        self._pool = replace(task, positions=positions, later=None)
        whole = task.later is None and task.slots <= work.working_set
        self._focus = task if whole else replace(self._pool, positions=positions[:, : work.working_set])

    def winners(self) -> list[Candidate]:
        """Best first."""
        stages = self._work.stages if self._task.states is None else self._work.discrete_stages
        generator = self._run.generator()
        field = self._knockout([self._start(index, generator) for index in range(stages[0].starts)], stages)
        for _ in range(0 if self._task.states is None else self._work.generations):
            if self._run.out_of_time():
                break
            parents = itertools.islice(itertools.cycle(field[:PARENTS]), CHILDREN)
            children = [self._candidate(generator.normal(parent.angles, SHAKE)) for parent in parents]
            field = _ranked(field + self._knockout(children, stages[1:]))[: len(field)]
        return field

    def _start(self, index: int, generator: np.random.Generator) -> Candidate:
        """Only the first begins at the task's initial controls."""
        initial, corners = self._task.initial, self._corners
        if index or initial is None:
            return self._candidate(2 * np.pi * generator.random(self._task.channel.controls))
        angles = angles_near(corners, initial, generator) if len(corners) else np.angle(initial)
        return self._candidate(angles, warm=True)

    def _candidate(self, angles: Array, warm: bool = False) -> Candidate:
        return Candidate(self._focus, self._run, self._corners, angles, warm)

    def _knockout(self, field: list[Candidate], stages: Sequence[Stage]) -> list[Candidate]:
        # Threads meet only where the field shrinks, since each meeting waits for the slowest.
        for starts, leg in itertools.groupby(stages, lambda stage: stage.starts):
            field = field[:starts]
            climbed = self._run.map(partial(self._climb, field, list(leg), stages[-1]), len(field))
            field = _ranked(itertools.compress(field, climbed))
        return field

    def _climb(self, field: list[Candidate], stages: list[Stage], last: Stage, index: int) -> bool:
        """Out of time, only the first candidate goes on."""
        candidate, run = field[index], self._run
        if index and run.out_of_time():
            return False
        for stage in stages:
            if candidate.value > -math.inf and self._pool.slots > self._focus.slots and not run.out_of_time():
                candidate.refocus(self._pool, self._work.working_set)
            candidate.objective.shared = len(field) < run.workers.threads
            candidate.climb(stage._replace(evaluations=round(self._stretch * stage.evaluations)))
        if stages[-1] is last and self._task.states is not None:
            candidate.settle(self._task.states, round(self._stretch * self._work.switch_trials))
        return True


def _ranked(field: Iterable[Candidate]) -> list[Candidate]:
    return sorted(field, key=lambda candidate: -candidate.value)
