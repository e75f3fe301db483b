"""Programs that some tests need and pip cannot install."""

import os
import shutil

import pytest


def require(present, name):
    """Without it the test is skipped, but in CI it fails."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


def require_program(*names):
    """The path of the first one on PATH."""
    path = next(filter(None, map(shutil.which, names)), None)
    require(path, names[0])
    return path
