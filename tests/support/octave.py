"""Runs code in a real Octave."""

import subprocess

from tests.support.programs import require_program
from tests.support.service import START_SECONDS, environment


def run_octave(code, folder, env=None):
    """What the code prints, warnings included. Fails the test on an error."""
    command = [require_program("octave-cli", "octave"), "--quiet", "--norc", "--no-history", "--eval", code]
    done = subprocess.run(
        command, cwd=folder, env=environment(env), capture_output=True, text=True, timeout=START_SECONDS
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr
