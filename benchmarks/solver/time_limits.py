"""How well `time_limit_ms` is kept, as the caller sees it, at an effort that would otherwise take seconds."""

import numpy as np

from benchmarks.common import client_keywords, judge, paper_problem, print_table, target_problem, timed
from benchmarks.solver.links import LINKS
from onebit.cli.local import local_service
from onebit.precoding import Options, solve
from onebit_client import Client

LIMITS_MS = (20, 50, 200)
DRAWS, SEEDS = 10, 10


def run() -> bool:
    links, rows, met = [client_keywords(paper_problem(draw)) for draw in range(DRAWS)], [], True
    with local_service() as url, Client(url) as client:
        balanced = [client.precode(**link).margin for link in links]
        for limit in LIMITS_MS:
            times, shares = [], []
            for link, reference in zip(links, balanced, strict=True):
                for seed in range(SEEDS):
                    result, ms = timed(client.precode, **link, effort="best", time_limit_ms=limit, seed=seed)
                    times.append(ms)
                    shares.append(result.margin / reference)
            median, tail = np.percentile(times, [50, 95])
            met &= tail <= limit + max(10, limit / 10)
            rows.append([limit, f"{median:.1f}", f"{tail:.1f}", f"{np.mean(shares):.3f}"])
    print_table(["limit (ms)", "median round trip", "95th percentile", "share of `balanced`'s margin"], rows)
    wide, rows = target_problem(0, **LINKS["OFDM, 16-QAM, equal users"]), []
    for limit in LIMITS_MS:
        runs = [
            timed(solve, wide, Options(effort="best", time_limit_ms=limit, seed=seed))
            for seed in range(SEEDS)
        ]
        evm = np.mean([solution.quality.evm_per_user for solution, _ in runs])
        rows.append([limit, f"{np.median([ms for _, ms in runs]):.0f}", f"{evm:.1%}"])
    print_table(["limit (ms), OFDM with 16 users and 600 subcarriers", "median solve", "EVM"], rows)
    return judge("With PSK, an overshoot of at most 10 ms or 10%", met)
