"""Narrowband PSK: fit the surface to the relaxation, round by tabu search, then polish the surface."""

from onebit.precoding.methods.joint.sectors.attempt import attempt, refine
from onebit.precoding.methods.joint.sectors.efforts import work_for
from onebit.precoding.methods.joint.time_limit import Ladder
from onebit.precoding.runtime.run import Run
from onebit.precoding.search.task import Design, Task

LADDER = Ladder(work_for, attempt, refine, merit=lambda rounding: rounding.merit)


def design(task: Task, run: Run) -> Design:
    best = LADDER.best(task, run)
    found = best.controls, best.block, best.relaxation.steps, best.hardest()
    return Design(*found, beats_initial=task.initial is not None and best.beats(task.start))
