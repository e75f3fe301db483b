"""python -m benchmarks.solver [SECTION ...] [--output FOLDER]

Prints Markdown tables, and exits with 1 if a figure misses its target. Run it on a quiet machine.
"""

import argparse
import platform
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numba
import numpy as np
from llvmlite import binding as llvm

from benchmarks.solver import (
    cores,
    drift,
    kernels,
    links,
    round_trip,
    scaling,
    streams,
    sweeps,
    time_limits,
    tradeoff,
)
from onebit.precoding import core_count, warm_up


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help="all, unless some are named")
    parser.add_argument("--output", type=Path, default=Path("build"), help="the folder for the plot")
    asked = parser.parse_args()
    sections: dict[str, Callable[[], bool]] = {
        "tradeoff": partial(tradeoff.run, asked.output),
        "round-trip": round_trip.run,
        "cores": cores.run,
        "scaling": scaling.run,
        "links": links.run,
        "streams": streams.run,
        "drift": drift.run,
        "time-limits": time_limits.run,
        "kernels": kernels.run,
        "sweeps": sweeps.run,
    }
    if not set(asked.sections) <= set(sections):
        parser.error(f"the sections are {', '.join(sections)}")
    print(
        f"{core_count()} cores ({llvm.get_host_cpu_name()}), Python {platform.python_version()}, "
        f"NumPy {np.__version__}, Numba {numba.__version__}"
    )
    warm_up()
    missed = []
    for name in asked.sections or sections:
        print(f"\n## {name}", flush=True)
        if not sections[name]():
            missed.append(name)
    print("\nMISSED: " + ", ".join(missed) if missed else "\nAll targets met.")
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
