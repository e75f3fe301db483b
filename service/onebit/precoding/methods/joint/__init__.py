"""The default method: fit the surface to the relaxation, round by tabu search, then polish the surface."""

import math

import numpy as np

from onebit.precoding.methods.joint.efforts import EFFORTS, Heat, Work
from onebit.precoding.methods.joint.enumeration import best_setting, few_settings
from onebit.precoding.methods.joint.hopping import hop
from onebit.precoding.methods.joint.polish import polish
from onebit.precoding.methods.joint.rounding import Rounding
from onebit.precoding.methods.joint.surface import search_surface
from onebit.precoding.run import Run
from onebit.precoding.task import NO_CONTROLS, Design, Method, Task

SURFACE_SHARE = 0.55  # of the time that is left
WALKS_A_VISIT = 2
ROUNDING_STREAMS, HOP_STREAMS = 1000, 2000  # the first of their random streams; the surface's start at 0


def design(task: Task, run: Run) -> Design:
    """Under a time limit the lesser efforts go first, so that there is always a finished answer."""
    ladder = list(EFFORTS)[: list(EFFORTS).index(run.options.effort) + 1]
    best, steps = None, 0
    for effort in ladder if run.deadline < math.inf else ladder[-1:]:
        if best and run.out_of_time():
            break
        found = _solve(task, run, EFFORTS[effort])
        steps += found.relaxation.steps
        if not best or found.margin >= best.margin:
            best = found
    assert best
    return Design(best.controls, best.block, steps, np.argsort(best.relaxation.bounds))


def _solve(task: Task, run: Run, work: Work) -> Rounding:
    field = _entrants(task, run, work)
    for heat in work.heats:
        field = field[: heat.entrants]
        _race(field, heat, work, run)
    if not _movable(task) or few_settings(task, work.enumerated):
        return field[0]
    hopped = [hop(field[0], work.hops, run, HOP_STREAMS)]
    if hopped[0] is not field[0]:
        _race(hopped, work.heats[0], work, run)
    return hopped[0]


def _movable(task: Task) -> bool:
    """Later slots are not rounded yet, so fitting these would only move away from what suits them all."""
    return task.channel.controls > 0 and task.later is None


def _entrants(task: Task, run: Run, work: Work) -> list[Rounding]:
    if not task.channel.controls:
        return [Rounding(task, run, NO_CONTROLS, ROUNDING_STREAMS)]
    if few_settings(task, work.enumerated):
        return [best_setting(task, run, work.moves, ROUNDING_STREAMS)]
    candidates = search_surface(task, run.portion(SURFACE_SHARE), work)[: work.heats[0].entrants]

    def enter(index: int) -> Rounding:
        objective = candidates[index].objective
        warm = objective.relaxation if objective.task is task else None
        return Rounding(task, run, candidates[index].controls, ROUNDING_STREAMS + index, warm)

    return run.map(enter, len(candidates))


def _race(field: list[Rounding], heat: Heat, work: Work, run: Run) -> None:
    def improve(index: int) -> None:
        rounding = field[index]
        rounding.sweep(heat.walks, work.moves)
        for _ in range(heat.cycles):
            rounding.press(heat.visits, WALKS_A_VISIT, work.moves)
            if _movable(rounding.task) and not run.out_of_time():
                polish(rounding, work.polish_evaluations, work.polish_softness)

    run.map(improve, len(field))
    field.sort(key=lambda rounding: -rounding.margin)


JOINT = Method("joint", "The surface fitted to the relaxation, then tabu search. The best margins.", design)
