"""Spending a time limit well.

The efforts run from the least up, so that there is always a finished answer, and each one's time tells
whether the next would fit. One that would not is left out, since half a search is worth little: the time
goes to more attempts at the last that did fit, and then to the best answer's worst slots.
"""

import itertools
import time
from dataclasses import replace

from onebit.precoding.methods.joint.attempt import attempt, cycle
from onebit.precoding.methods.joint.efforts import EFFORTS, Work, work_for
from onebit.precoding.methods.joint.rounding import Rounding
from onebit.precoding.run import Run
from onebit.precoding.task import Task

SPARE = 1.5  # another attempt is made if this many times its duration are left


def best_in_time(task: Task, run: Run) -> Rounding:
    efforts = list(EFFORTS)[: list(EFFORTS).index(run.options.effort) + 1]
    ladder = [work_for(effort, task.initial is not None) for effort in efforts]
    best, seconds = _timed(task, run, ladder[0])
    for previous, work in itertools.pairwise(ladder):
        if run.seconds_left() < work.cost * seconds:
            return _fill(best, run, previous, seconds)
        found, seconds = _timed(task, run, work)
        best = _better(found, best)
    return best


def _fill(best: Rounding, run: Run, work: Work, seconds: float) -> Rounding:
    task, seed = best.task, run.options.seed
    while task.channel.controls and run.seconds_left() > SPARE * seconds:
        seed += 1
        again = replace(run, options=replace(run.options, seed=seed))
        found, seconds = _timed(replace(task, initial=best.controls), again, work)
        best = _better(found, best)
    while not run.out_of_time():
        cycle(best, work.heats[0].visits, work)
    return best


def _timed(task: Task, run: Run, work: Work) -> tuple[Rounding, float]:
    started = time.perf_counter()
    return attempt(task, run, work), time.perf_counter() - started


def _better(*roundings: Rounding) -> Rounding:
    return max(roundings, key=lambda rounding: rounding.margin)
