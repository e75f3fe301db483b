"""Answers as JSON bytes, in the shape of PrecodeResponse and EvaluateResponse.

They are written directly, not through the schemas: the block is nearly all of an answer, and is encoded a
piece at a time so that it is never held whole as complex numbers and other threads get the GIL.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson
import pybase64

from onebit.precoding.problem import Array
from onebit.precoding.solution import Quality, Solution

# Real values at a time. A multiple of 24, so that pieces of bits or of doubles end on a base64 boundary.
PIECE = 24 * 2**13


def encode_answer(solution: Solution, encoding: str, cautions: Sequence[str] = ()) -> bytes:
    rest = {
        "irs": _describe_surface(solution, "json" if encoding == "json" else "base64"),
        **_describe_quality(solution.quality),
        "margin_upper_bound": solution.margin_upper_bound,
        "info": {
            "status": solution.status,
            "method": solution.method,
            "iterations": solution.iterations,
            "solve_ms": round(solution.solve_ms, 3),
            "warnings": [*solution.quality.warnings, *cautions],
        },
    }
    transmit = _FORMS[encoding](solution.block, solution.level)
    return b"".join([_dump(rest)[:-1], b',"transmit":', *transmit, b"}"])


def encode_evaluation(quality: Quality, cautions: Sequence[str] = ()) -> bytes:
    return _dump(_describe_quality(quality) | {"warnings": [*quality.warnings, *cautions]})


def _describe_quality(quality: Quality) -> dict[str, Any]:
    return {
        "margin": quality.margin,
        "margin_per_user": quality.margin_per_user.tolist(),
        "sep_bound": quality.sep_bound,
        "sep_per_user": None if quality.sep_per_user is None else quality.sep_per_user.tolist(),
    }


def _describe_surface(solution: Solution, encoding: str) -> dict[str, Any] | None:
    if solution.coefficients is None:
        return None
    pairs = np.stack([solution.coefficients.real, solution.coefficients.imag], axis=-1, dtype=np.float64)
    return {
        "coefficients": orjson.Fragment(b"".join(_FORMS[encoding](pairs, 1.0))),
        "phases": np.angle(solution.coefficients).tolist(),
        "state_indices": None if solution.state_indices is None else solution.state_indices.tolist(),
    }


# Each form takes the array `level * pairs`, whose last axis is [re, im], and yields pieces of its JSON.


def _parts_form(pairs: Array, level: float) -> Iterator[bytes]:
    rows = max(PIECE // pairs[0].size, 1)
    for part, opening in enumerate((b'{"real":[', b'],"imag":[')):
        for start in range(0, len(pairs), rows):
            yield b"," if start else opening
            yield _dump(np.multiply(pairs[start : start + rows, ..., part], float(level), order="C"))[1:-1]
    yield b"]}"


def _base64_form(pairs: Array, level: float) -> Iterator[bytes]:
    yield b'{"shape":%b,"dtype":"complex128","base64":"' % _dump(pairs.shape[:-1])
    for piece in _pieces(pairs):
        yield pybase64.b64encode((piece * float(level)).astype("<f8", copy=False).data)
    yield b'"}'


def _bits_form(pairs: Array, level: float) -> Iterator[bytes]:
    yield b'{"shape":%b,"level":%b,"bits":"' % (_dump(pairs.shape[:-1]), _dump(level))
    for piece in _pieces(pairs):
        yield pybase64.b64encode(np.packbits(piece > 0).data)
    yield b'"}'


_FORMS = {"json": _parts_form, "base64": _base64_form, "bits": _bits_form}


def _pieces(pairs: Array) -> Iterator[Array]:
    flat = pairs.reshape(-1)
    return (flat[start : start + PIECE] for start in range(0, flat.size, PIECE))


def _dump(value: object) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
