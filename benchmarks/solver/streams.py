"""Streams: samples a second, and how time and memory grow with the period."""

import numpy as np

from benchmarks.common import judge, peak_megabytes, print_table, timed
from onebit.precoding import Options, Problem, Stream, solve
from onebit.simulation.scenario import draw_channel, fading

RATE, BAND, SPACING = 7.68e6, 4.515e6, 5e6
PERIODS = {"10 ms": 76_800, "a prime length": 76_801, "100 ms": 768_000}
MASKS = {"no mask": (1, None), "28 dB at 8 times": (8, 28.0), "45 dB at 32 times": (32, 45.0)}
REPEATS = 3


def stream_problem(period: int, oversampling: int = 1, aclr_db: float | None = None) -> Problem:
    generator, spacing = np.random.default_rng(0), aclr_db and SPACING
    stream = Stream(RATE, BAND, oversampling, None, spacing, aclr_db)
    return Problem(
        draw_channel(generator, 4, 32, 32, 8), fading(generator, 4, period), 0, power=100, stream=stream
    )


def median_ms(problem: Problem, effort: str) -> float:
    return np.median([timed(solve, problem, Options(effort=effort, seed=seed))[1] for seed in range(REPEATS)])


def run() -> bool:
    rows = []
    for name, mask in MASKS.items():
        times = [median_ms(stream_problem(7680, *mask), effort) for effort in ("fast", "balanced")]
        rows.append([name, *(f"{7680e3 / ms:,.0f}" for ms in times)])
    print_table(["1 ms, K = 4, M = 32, N = 32", "samples a second, fast", "balanced"], rows)
    problems = [stream_problem(period) for period in PERIODS.values()]
    costs = np.array(
        [(median_ms(p, "fast"), peak_megabytes(solve, p, Options(effort="fast"))) for p in problems]
    )
    growth = costs / costs[0]
    print_table(
        ["fast, no mask", "ms", "growth", "peak MB", "growth"],
        (
            [name, f"{cost[0]:,.0f}", f"{grown[0]:.1f}", f"{cost[1]:.0f}", f"{grown[1]:.1f}"]
            for name, cost, grown in zip(PERIODS, costs, growth, strict=True)
        ),
    )
    return judge(
        "Growth in step with the period, a prime one too", growth[1].max() < 1.25 and growth[2].max() < 12
    )
