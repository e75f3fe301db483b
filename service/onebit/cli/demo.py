"""`onebit demo`."""

import contextlib
import time
from typing import Annotated, Literal

from typer import Option

USERS, ANTENNAS, ELEMENTS, SLOTS, PSK_ORDER = 14, 128, 32, 100, 4
NOISE_POWER_DB = -44.0
RUNS: tuple[tuple[str, Literal["fast", "balanced"] | None], ...] = (
    ("md", None),
    ("joint", "fast"),
    ("joint", "balanced"),
)


def demo(
    url: Annotated[
        str | None, Option(envvar="ONEBIT_URL", help="A service to call.", show_default="start one")
    ] = None,
    seed: Annotated[int, Option(min=0, help="Seeds the channel and the symbols.")] = 0,
) -> None:
    """Draw the paper's scenario and solve it over HTTP, by the paper's method (md) and by the default."""
    import numpy as np

    from onebit.cli.local import local_service
    from onebit.simulation.scenario import POWER_DB, draw_channel
    from onebit_client import Client

    generator = np.random.default_rng(seed)
    channel = draw_channel(generator, USERS, ANTENNAS, ELEMENTS)
    symbols = np.exp(2j * np.pi * generator.integers(PSK_ORDER, size=(USERS, SLOTS)) / PSK_ORDER)
    print(f"{USERS} users, {ANTENNAS} antennas, {ELEMENTS} surface elements, {SLOTS} QPSK slots", flush=True)
    with contextlib.nullcontext(url) if url else local_service() as address, Client(address) as client:
        client.capabilities()  # opens the connection, which a controller's loop would keep
        print(f"\n{'method':16}{'margin':>9}{'bound':>9}{'worst user SEP':>16}{'round trip':>12}")
        for method, effort in RUNS:
            started = time.perf_counter()
            result = client.precode(
                direct=channel.direct,
                bs_to_irs=channel.bs_to_irs,
                irs_to_users=channel.irs_to_users,
                symbols=symbols,
                psk_order=PSK_ORDER,
                power_db=POWER_DB,
                noise_power_db=NOISE_POWER_DB,
                method=method,
                effort=effort,
            )
            milliseconds = 1e3 * (time.perf_counter() - started)
            assert result.sep_per_user is not None
            print(
                f"{method + ' ' + (effort or ''):16}{result.margin:9.5f}{result.margin_upper_bound:9.5f}"
                f"{result.sep_per_user.max():16.1e}{milliseconds:9.0f} ms"
            )
    print("\nNo one-bit block beats the bound at the phases returned.")
    print(f"SEP is the symbol error probability at a noise power of {NOISE_POWER_DB:g} dB.")
