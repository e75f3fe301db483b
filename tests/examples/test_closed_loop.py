import subprocess
import sys
from pathlib import Path

from tests.support.service import START_SECONDS, environment

SCRIPT = Path(__file__).parents[2] / "examples/closed_loop.py"


def test_the_controller_keeps_the_link_up(service):
    command = [sys.executable, SCRIPT, "--url", service.url, "--blocks", "5"]
    printed = subprocess.check_output(command, env=environment(), text=True, timeout=START_SECONDS)
    _, starts, margins, _, errors, words = zip(*map(str.split, printed.splitlines()[1:]), strict=True)
    assert starts == ("cold", "warm", "warm", "warm", "warm")
    assert min(map(float, margins)) > 0.8 * float(margins[0]) > 0
    assert sum(map(int, errors)) <= 2  # of 2,000 symbols, through the surface as the hex word set it
    assert set(map(len, words)) == {16}


def test_it_skips_blocks_and_then_gives_up_when_the_service_is_away(start_service):
    stopped = start_service(wait="live")
    stopped.kill()
    command = [sys.executable, SCRIPT, "--url", stopped.url]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=START_SECONDS)
    assert (done.returncode, done.stdout.count("skipped")) == (1, 2)
    assert done.stderr.startswith("Cannot connect")
