import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.service import START_SECONDS, environment

SCRIPT = Path(__file__).parents[2] / "examples/closed_loop.py"


def test_the_error_rate_that_it_predicts_is_the_one_counted(service):
    command = [sys.executable, SCRIPT, "--url", service.url, "--blocks", "12"]
    printed = subprocess.check_output(command, env=environment(), text=True, timeout=START_SECONDS)
    _, *rows, total = printed.splitlines()
    _, patterns, _, gains, _, _, words = zip(*map(str.split, rows), strict=True)
    assert patterns == ("128", *["16"] * 11)
    gains = np.array([pair.split("/") for pair in gains], float)
    assert abs(gains / gains[0] - 1).max() < 0.02
    assert set(map(len, words)) == {16}
    predicted, counted = map(float, re.findall(r"0\.\d+", total))
    assert 0.001 < counted < 0.05  # through the surface as the hex word set it
    assert predicted == pytest.approx(counted, rel=0.5)


def test_it_skips_blocks_and_then_gives_up_when_the_service_is_away(start_service):
    stopped = start_service(wait="live")
    stopped.kill()
    command = [sys.executable, SCRIPT, "--url", stopped.url]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=START_SECONDS)
    assert (done.returncode, done.stdout.count("skipped")) == (1, 2)
    assert done.stderr.startswith("Cannot connect")
