"""Two threads against one, in turn on the same problems."""

import numpy as np

from benchmarks.solver.common import MODULATIONS, judge, paper_problem, print_table, timed
from onebit.precoding import Options, Workers, core_count, solve

DRAWS = {"fast": 20, "balanced": 20, "best": 1}
LEAST_GAIN = 1.6  # at balanced


def run() -> bool:
    if core_count() < 2:
        return judge("Two cores to run on", False)
    one, two, rows, same = Workers(1), Workers(2), {}, True
    for effort, draws in DRAWS.items():
        samples = []
        for problem in (
            paper_problem(draw, order) for order in MODULATIONS.values() for draw in range(draws)
        ):
            (alone, slow), (shared, quick) = (
                timed(solve, problem, Options(effort=effort), w) for w in (one, two)
            )
            same &= np.array_equal(alone.block, shared.block)
            same &= np.array_equal(alone.coefficients, shared.coefficients)
            samples.append((slow, quick, slow / quick))
        rows[effort] = np.median(samples, axis=0)
    print_table(
        ["effort", "one core (ms)", "two cores (ms)", "gain"],
        (
            [name, f"{slow:,.1f}", f"{quick:,.1f}", f"{gain:.2f}"]
            for name, (slow, quick, gain) in rows.items()
        ),
    )
    return judge("The same answers, bit for bit", same) & judge(
        f"A gain of {LEAST_GAIN} at balanced", rows["balanced"][2] >= LEAST_GAIN
    )
