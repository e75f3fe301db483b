"""The default method: fit the surface to the relaxation, round by tabu search, then polish the surface."""

import math

import numpy as np

from onebit.precoding.methods.joint.attempt import attempt
from onebit.precoding.methods.joint.efforts import EFFORTS
from onebit.precoding.methods.joint.time_limit import best_in_time
from onebit.precoding.run import Run
from onebit.precoding.task import Design, Method, Task


def design(task: Task, run: Run) -> Design:
    limited = run.deadline < math.inf
    best = best_in_time(task, run) if limited else attempt(task, run, EFFORTS[run.options.effort])
    return Design(best.controls, best.block, best.relaxation.steps, np.argsort(best.relaxation.bounds))


JOINT = Method("joint", "The surface fitted to the relaxation, then tabu search. The best margins.", design)
