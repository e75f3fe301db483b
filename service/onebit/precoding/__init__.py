"""The maths: arrays in, arrays out. It knows nothing of HTTP, schemas or jobs."""

from onebit.precoding.methods import METHODS
from onebit.precoding.plan import Plan, solve
from onebit.precoding.problem import Channel, MdOptions, Options, Problem, Surface
from onebit.precoding.quality import evaluate
from onebit.precoding.solution import Quality, Solution
from onebit.precoding.warm import warm_up
from onebit.precoding.workers import Workers, core_count

__all__ = [
    "METHODS",
    "Channel",
    "MdOptions",
    "Options",
    "Plan",
    "Problem",
    "Quality",
    "Solution",
    "Surface",
    "Workers",
    "core_count",
    "evaluate",
    "solve",
    "warm_up",
]
