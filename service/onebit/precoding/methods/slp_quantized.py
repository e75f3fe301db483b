"""Naive quantisation: the signs of the unquantised design, on that design's surface."""

from dataclasses import replace

from onebit.precoding.methods import slp_unquantized
from onebit.precoding.run import Run
from onebit.precoding.task import Design, Method, Task, signs


def design(task: Task, run: Run) -> Design:
    unquantized = slp_unquantized.design(task, run)
    return replace(unquantized, block=signs(unquantized.block))


SLP_QUANTIZED = Method("slp-quantized", "The signs of slp-unquantized.", design)
