"""MATLAB's own binary format, up to `save -v7`."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from onebit_client._optional import require
from onebit_client.files._variables import Unusable, Value, Variables, from_numpy


def read_mat(file: IO[bytes]) -> Variables:
    stored = require("scipy.io", "reading a .mat file").loadmat(file)
    return {
        path: value
        for name, content in stored.items()
        if not name.startswith("__")
        for path, value in _flatten(name, content)
    }


def _flatten(name: str, content: Any) -> Iterator[tuple[str, Value]]:
    if isinstance(content, str):  # how SciPy hands back a variable that it could not read
        yield name, Unusable(f"damaged ({content})")
    elif not isinstance(content, np.ndarray):
        yield name, Unusable("a sparse matrix; save full() of it")
    elif type(content) is not np.ndarray:
        yield name, Unusable("a MATLAB object; save numbers as a matrix and text in single quotes")
    elif content.dtype.names is None:
        yield name, from_numpy(content)
    elif content.size != 1:
        yield name, Unusable("a struct array")
    else:
        for field in content.dtype.names:
            yield from _flatten(f"{name}.{field}", content[field].item())
