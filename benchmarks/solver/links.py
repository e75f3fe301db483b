"""QAM and OFDM: `joint` against `squid` and ideal DACs, and how time and memory grow with the band."""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from benchmarks.common import judge, peak_megabytes, print_table, target_problem, timed
from onebit.precoding import Options, Problem, Solution, Surface, evaluate, solve

DRAWS, ERROR_RATE = 5, 1e-4
LINKS = {
    "16-QAM, the paper's size": {},
    "64-QAM, K = 10": {"order": 64, "users": 10},
    "OFDM, 16-QAM, equal users": {
        "equal": True,
        "users": 16,
        "elements": 0,
        "slots": 1,
        "band": (1024, 600, 10),
    },
    "OFDM with a surface, 64-QAM": {
        "order": 64,
        "users": 8,
        "elements": 64,
        "slots": 4,
        "band": (256, 144, 4),
    },
}
SCHEMES = [
    ("joint", "fast"),
    ("joint", "balanced"),
    ("joint", "best"),
    ("squid", "balanced"),
    ("zf-quantized", "fast"),
]
SMALL = {"users": 8, "antennas": 64, "elements": 32, "slots": 4, "band": (256, 200, 4)}
LARGER = {"10 times the subcarriers": {"band": (2560, 2000, 4)}, "10 times the symbols": {"slots": 40}}
SLOT_5G = {"users": 16, "antennas": 64, "elements": 64, "slots": 14, "band": (4096, 3276, 16)}


def needed_db(problem: Problem, solution: Solution) -> float:
    """The 1 / sigma^2 for a mean symbol error rate of 1e-4. Infinite if distortion alone exceeds it."""
    designed, transmit = replace(problem, surface=Surface(fixed=solution.coefficients)), solution.transmit

    def excess(db: float) -> float:
        noise = np.full(problem.channel.users, 10 ** (-db / 10))
        return math.log(
            evaluate(replace(designed, noise_power=noise), transmit).sep_per_user.mean() / ERROR_RATE + 1e-30
        )

    centre = -20 * math.log10(solution.quality.gain_per_user.min())
    return brentq(excess, centre, centre + 70, xtol=1e-3) if excess(centre + 70) < 0 else math.inf


def compare() -> bool:
    met = True
    for name, sizes in LINKS.items():
        samples = []
        for problem in (target_problem(draw, **sizes) for draw in range(DRAWS)):
            ideal = needed_db(problem, solve(problem, Options("zf-unquantized")))
            runs = [timed(solve, problem, Options(*scheme)) for scheme in SCHEMES]
            samples.append(
                [(ms, s.quality.evm_per_user.mean(), needed_db(problem, s) - ideal) for s, ms in runs]
            )
        ms, evm, loss = np.median(samples, axis=0).T
        print_table(
            [name, "ms", "EVM", "dB over ideal DACs"],
            (
                [
                    " ".join(scheme[: 1 + (scheme[0] == "joint")]),
                    f"{t:,.0f}",
                    f"{e:.1%}",
                    f"{db:.2f}" if db < math.inf else "never",
                ]
                for scheme, t, e, db in zip(SCHEMES, ms, evm, loss, strict=True)
            ),
        )
        met &= loss[0] < loss[3]
    return judge("`fast` needs less power than `squid` on every link", met)


def per_slot_gains() -> None:
    """`squid` was published for receivers that are told a gain for each slot, common to all users."""
    evms = []
    for problem in map(target_problem, range(DRAWS)):
        solution, sent = solve(problem, Options("squid")), problem.points()
        received = problem.channel.effective(solution.coefficients) @ solution.transmit
        received /= solution.quality.gain_per_user[:, None]
        received /= np.vecdot(sent, received, axis=0).real / np.vecdot(sent, sent, axis=0).real
        evms.append(np.mean(np.linalg.norm(received - sent, axis=1) / np.linalg.norm(sent, axis=1)))
    print(f"\nWith a gain for each slot, squid's EVM at the paper's size is {np.median(evms):.1%}.")


def grow() -> bool:
    def cost(sizes: dict[str, object]) -> tuple[float, float]:
        problems = [target_problem(draw, **sizes) for draw in range(DRAWS)]
        return np.median([timed(solve, p, Options())[1] for p in problems]), peak_megabytes(
            solve, problems[0], Options()
        )

    def fft_cost(sizes: dict[str, object]) -> float:
        return sizes["slots"] * sizes["band"][0] * math.log(sizes["band"][0])

    base, rows, met = np.array(cost(SMALL)), [], True
    rows.append(
        ["200 of 256 subcarriers, 4 symbols", f"{base[0]:,.0f}", "1.0", f"{base[1]:.0f}", "1.0", "1.0"]
    )
    for name, change in LARGER.items():
        (ms, megabytes), allowed = cost(SMALL | change), fft_cost(SMALL | change) / fft_cost(SMALL)
        met &= max(ms / base[0], megabytes / base[1]) <= allowed
        rows.append(
            [
                name,
                f"{ms:,.0f}",
                f"{ms / base[0]:.1f}",
                f"{megabytes:.0f}",
                f"{megabytes / base[1]:.1f}",
                f"{allowed:.1f}",
            ]
        )
    print_table(
        ["balanced, K = 8, M = 64, N = 32", "ms", "growth", "peak MB", "growth", "growth of B F log F"], rows
    )

    slot, rows = target_problem(0, **SLOT_5G), []
    for options in (Options(effort="fast"), Options()):
        runs = [timed(solve, slot, options) for _ in range(DRAWS)]
        solution, ms = runs[0][0], np.median([ms for _, ms in runs])
        megabytes = peak_megabytes(solve, slot, options)
        rows.append(
            [options.effort, f"{ms:,.0f}", f"{megabytes:.0f}", f"{solution.quality.evm_per_user.mean():.1%}"]
        )
    print_table(
        ["3,276 of 4,096 subcarriers, K = 16, M = 64, N = 64, 14 symbols", "ms", "peak MB", "EVM"], rows
    )
    return judge("Growth no faster than the FFT's", met)


def run() -> bool:
    met = compare()
    per_slot_gains()
    return met & grow()
