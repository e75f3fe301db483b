"""QAM, waveforms and OFDM: fit the surface to zero forcing's power, set the gains, then find the signs."""

from onebit.precoding.methods.joint.targets.block import design_block
from onebit.precoding.methods.joint.targets.efforts import EFFORTS, Work, work_for
from onebit.precoding.methods.joint.targets.masked import design_masked
from onebit.precoding.methods.joint.targets.noise_margin import NoiseMargin
from onebit.precoding.methods.joint.time_limit import Ladder
from onebit.precoding.runtime.run import Run
from onebit.precoding.search.surface import Candidate, Controls, SurfaceSearch
from onebit.precoding.search.target_task import Match, TargetTask
from onebit.precoding.search.task import NO_CONTROLS

SURFACE_SHARE = 0.45  # of a time limit


def fit_surface(task: TargetTask, run: Run, work: Work) -> Candidate[NoiseMargin]:
    controls = Controls(task.channel.controls, task.users * task.antennas, task.states, task.initial)
    best = SurfaceSearch(controls, lambda _, warm: NoiseMargin(task, run, work, warm), run, work).winners()[0]
    if task.initial is not None and task.states is not None:  # a climb between states may end below its start
        objective, kept = (
            best.goal.enter(work.discrete_stages[-1], best.controls, True),
            task.feasible(task.initial),
        )
        best.controls = max(best.controls, kept, key=lambda setting: objective(setting)[0])
    return best


LADDER = Ladder(lambda effort, _: EFFORTS[effort], fit_surface, None, merit=lambda candidate: candidate.value)


def match(task: TargetTask, run: Run) -> Match:
    controls = (
        LADDER.best(task, run.portion(SURFACE_SHARE)).controls if task.channel.controls else NO_CONTROLS
    )
    if task.link.mask:
        return design_masked(task, controls, run)
    return design_block(task, controls, run, work_for(task, run.options.effort))
