"""Programs that some tests need and pip cannot install."""

import os
import shutil

import pytest


def require_program(*names):
    """The path of the first one on PATH. Without any the test is skipped, but in CI it fails."""
    for name in names:
        if path := shutil.which(name):
            return path
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
