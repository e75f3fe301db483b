"""A result as a .mat, .npz or JSON file."""

import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import IO, Any

import numpy as np

from onebit_client._optional import require
from onebit_client._result import PrecodeResult
from onebit_client.files._atomic import check_writable, write_together
from onebit_client.files._variables import FileError, PathLike
from onebit_client.schemas import IrsDesign

MAX_MAT_SAMPLES = 2**31 // 16 - 16  # MATLAB loads no variable of 2 GB from this format


def write_result(path: PathLike, result: PrecodeResult) -> None:
    """Save as .mat, .npz or .json, by the name's ending. Raises FileError, leaving any old file as it was."""
    path = Path(path)
    write = _writer(path)
    write_together({path: lambda file: write(file, result)})


def check_result_path(path: Path, samples: int) -> None:
    """Raise whatever `write_result` foreseeably would, for a block of this many samples."""
    if _writer(path) is _write_mat:
        _mat_library(samples)
    check_writable(path)


def _writer(path: Path) -> Callable[[IO[bytes], PrecodeResult], None]:
    writers = {".mat": _write_mat, ".npz": _write_npz, ".json": _write_json}
    if path.suffix.lower() not in writers:
        raise FileError(f"cannot write {path}: the name must end in .mat, .npz or .json")
    return writers[path.suffix.lower()]


def _values(result: PrecodeResult) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(result) if field.name != "info"}


def _variables(result: PrecodeResult) -> dict[str, Any]:
    info = result.info.model_dump() | {"warnings": "\n".join(result.info.warnings)}
    return {name: value for name, value in (_values(result) | info).items() if value is not None}


def _write_npz(file: IO[bytes], result: PrecodeResult) -> None:
    np.savez(file, **_variables(result))


def _mat_library(samples: int) -> Any:
    if samples > MAX_MAT_SAMPLES:
        raise FileError(
            f"a block of {samples:,} samples is over the 2 GB that a .mat variable holds: use .npz"
        )
    return require("scipy.io", "writing a .mat file")


def _write_mat(file: IO[bytes], result: PrecodeResult) -> None:
    # MATLAB's integer types round whatever they are mixed with, so counts are doubles there.
    variables = {name: v if isinstance(v, str) else v * 1.0 for name, v in _variables(result).items()}
    _mat_library(result.transmit.size).savemat(file, variables, oned_as="column")


def _write_json(file: IO[bytes], result: PrecodeResult) -> None:
    """In the layout of the service's own answer."""
    answer = _values(result)
    irs = {name: answer.pop(name) for name in IrsDesign.model_fields}
    answer |= {"irs": None if result.coefficients is None else irs, "info": result.info.model_dump()}
    for piece in json.JSONEncoder(default=_as_json).iterencode(answer):
        file.write(piece.encode())
    file.write(b"\n")


def _as_json(array: Any) -> Any:
    if array.dtype.kind == "c":
        return {"real": array.real, "imag": array.imag}
    return list(array) if array.ndim > 1 else array.tolist()  # a row at a time keeps a long block small
