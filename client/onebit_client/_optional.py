"""Libraries that only some users of the client need."""

import importlib
from typing import Any

from onebit_client.errors import OnebitError


class MissingLibrary(OnebitError, ImportError):
    """An optional library is not installed."""


def require(module: str, purpose: str) -> Any:
    """Import `module`, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingLibrary(f"{purpose} needs {package}: run `pip install {package}`") from error
