"""A private service for commands that were given no URL."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from onebit_client import OnebitError

STOP_SECONDS = 15


@contextlib.contextmanager
def local_service() -> Iterator[str]:
    """Starts `onebit serve` on a free loopback port and yields its URL once it is ready."""
    # The user's own database, certificate and limits are meant for their real service.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("ONEBIT_") or name == "ONEBIT_THREADS"
    }
    with tempfile.TemporaryDirectory(prefix="onebit-") as folder:
        log = Path(folder, "log")
        command = [sys.executable, "-P", "-m", __name__, "serve", "--port", "0", "--data-dir", folder]
        with log.open("wb") as output:
            process = subprocess.Popen(
                command, env=environment, stdin=subprocess.PIPE, stdout=output, stderr=output
            )
        try:
            yield _wait_until_ready(process, log)
        finally:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=STOP_SECONDS)  # closes its input
            process.kill()
            process.wait()


def _wait_until_ready(process: subprocess.Popen[bytes], log: Path) -> str:
    told = False
    while process.poll() is None:
        events = _logged_events(log.read_text(errors="replace"))
        if "ready" in events:
            return events["listening"]["url"]
        if "compiling" in events and not told:
            print(events["compiling"]["message"], file=sys.stderr)
            told = True
        time.sleep(0.05)
    raise OnebitError(f"The local service did not start:\n{log.read_text(errors='replace')[-2000:]}")


def _logged_events(log: str) -> dict[str, dict[str, str]]:
    """The last record of each event in a service's log."""
    events = {}
    for line in log.splitlines():
        with contextlib.suppress(ValueError, KeyError, TypeError):  # half written, or a library's own output
            record = json.loads(line)
            events[record["event"]] = record
    return events


def _stop_when_input_closes() -> None:
    """The input also closes when the parent is killed, so no service is ever left behind."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    from onebit.cli import main

    threading.Thread(target=_stop_when_input_closes, daemon=True).start()
    main()
