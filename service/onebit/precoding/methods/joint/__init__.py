"""The default method: fit the surface to the relaxation, round by tabu search, then polish the surface."""

import math

from onebit.precoding.methods.joint.attempt import attempt
from onebit.precoding.methods.joint.efforts import work_for
from onebit.precoding.methods.joint.time_limit import best_in_time
from onebit.precoding.run import Run
from onebit.precoding.task import Design, Method, Task


def design(task: Task, run: Run) -> Design:
    if run.deadline < math.inf:
        best = best_in_time(task, run)
    else:
        best = attempt(task, run, work_for(run.options.effort, task.initial is not None))
    return Design(best.controls, best.block, best.relaxation.steps, best.relaxation.row_weights)


JOINT = Method("joint", "The surface fitted to the relaxation, then tabu search. The best margins.", design)
