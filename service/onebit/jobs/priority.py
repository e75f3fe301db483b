"""The order in which DBOS hands work out, lowest number first, and oldest first among equals."""

from onebit.precoding import Options, Problem

EFFORT_WEIGHTS = {"fast": 1, "balanced": 4, "best": 256}  # roughly as their times
BRIEF_WORK = 2**25  # some tenths of a second. Jobs below it gain nothing by overtaking each other


def priority(problem: Problem, options: Options) -> int:
    """An even number, which rises each time the work doubles: short jobs overtake long ones."""
    channel = problem.channel
    work = problem.link.work(channel.users, channel.antennas, channel.elements, problem.slots)
    return 2 + 2 * (work * EFFORT_WEIGHTS[options.effort] // BRIEF_WORK).bit_length()


def once_begun(priority: int) -> int:
    """The odd number below, so that a job is finished before another of its size is begun."""
    return (priority - 1) | 1
