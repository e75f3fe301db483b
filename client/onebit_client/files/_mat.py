"""MATLAB's own binary format, level 5: `save -v6` and `save -v7`.

SciPy's loadmat is not used, because one wrong byte in an uncompressed file can crash the interpreter there.
"""

import copy
import functools
import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.files._variables import ITEM, Cells, Unusable, Value, Variables

HEADER_BYTES = 128
MATRIX, COMPRESSED, UTF8 = 14, 15, 16
# An element's type says how its numbers are stored, which may be narrower than the array's class.
STORED_AS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
TEXT_STORED_AS = {UTF8: "u1", 17: "u2", 18: "u4"}
CELL, STRUCT, CHAR, SPARSE, OPAQUE = 1, 2, 4, 5, 17
NUMERIC_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
OBJECT = "a MATLAB object; save numbers as a matrix and text in single quotes"
COMPLEX_FLAG = 0x800


def read_mat(file: IO[bytes]) -> Variables:
    data = memoryview(file.read())
    order = {b"IM": "<", b"MI": ">"}[bytes(data[HEADER_BYTES - 2 : HEADER_BYTES])]
    elements = _Elements(data[HEADER_BYTES:], order)
    variables: Variables = {}
    while elements:
        variables.update(_variable(elements.matrix()))
    variables.pop("", None)  # MATLAB's store for the insides of objects
    return variables


class _Elements:
    """A run of elements, each a type, a size and that many bytes."""

    def __init__(self, data: memoryview, order: str) -> None:
        self._data = data
        self._order = order

    def __bool__(self) -> bool:
        return len(self._data) > 0

    def _next(self) -> tuple[int, memoryview]:
        if len(self._data) < 8:
            raise ValueError("it ends inside a variable")
        kind, size = struct.unpack_from(f"{self._order}II", self._data)
        if kind >> 16:  # up to four bytes of data share eight with their type and size
            kind, start, size, end = kind & 0xFFFF, 4, kind >> 16, 8
        else:
            start, end = 8, 8 + size + (0 if kind == COMPRESSED else -size % 8)
        content, self._data = self._data[start : start + size], self._data[end:]
        # Octave overstates the size of some arrays of text. A matrix's own elements show if it is cut short.
        if len(content) < size and kind != MATRIX:
            raise ValueError("it ends inside a variable")
        return kind, content

    def matrix(self) -> "_Elements":
        kind, content = self._next()
        if kind == COMPRESSED:
            return _Elements(memoryview(zlib.decompress(content)), self._order).matrix()
        if kind != MATRIX:
            raise ValueError(f"expected a variable, found an element of type {kind}")
        return _Elements(content, self._order)

    def numbers(self) -> Array:
        kind, content = self._next()
        if kind not in STORED_AS:
            raise ValueError(f"expected numbers, found an element of type {kind}")
        return np.frombuffer(content, self._order + STORED_AS[kind])

    def text(self) -> str:
        kind, content = self._next()
        if kind == UTF8:
            return bytes(content).decode(errors="replace")
        return "".join(map(chr, np.frombuffer(content, self._order + (STORED_AS | TEXT_STORED_AS)[kind])))


def _variable(parts: _Elements, name: str | None = None) -> Iterator[tuple[str, Value]]:
    """One array, or the fields of one struct. A field has its `name` from the struct."""
    if name and not parts:
        yield name, np.empty((0, 0))
        return
    flags = int(parts.numbers()[0])
    kind = flags & 0xFF
    shape = () if kind == OPAQUE else tuple(parts.numbers().astype(np.uint32).tolist())
    own_name = parts.text()
    name = name or own_name
    if kind in NUMERIC_CLASSES:
        yield name, _numbers(parts, NUMERIC_CLASSES[kind], shape, bool(flags & COMPLEX_FLAG))
    elif kind == CHAR:
        text = parts.text()
        yield name, "\n".join(text[row :: shape[0]] for row in range(shape[0]))
    elif kind == STRUCT and set(shape) == {1}:
        for field in _field_names(parts):
            yield from _variable(parts.matrix(), f"{name}.{field}")
    elif kind in (CELL, STRUCT):
        yield name, _cells(parts, shape, is_struct=kind == STRUCT)
    else:
        yield name, Unusable("a sparse matrix; save full() of it" if kind == SPARSE else OBJECT)


def _field_names(parts: _Elements) -> list[str]:
    width, names = int(parts.numbers()[0]), parts.text()
    return [names[start : start + width].partition("\0")[0] for start in range(0, len(names), width or 1)]


def _cells(parts: _Elements, shape: tuple[int, ...], is_struct: bool) -> Cells:
    @functools.cache
    def items() -> list[dict[str, _Elements]]:
        rest = copy.copy(parts)
        names = [f"{ITEM}.{field}" for field in _field_names(rest)] if is_struct else [ITEM]
        return [{name: rest.matrix() for name in names} for _ in range(math.prod(shape) if names else 1)]

    def read(position: int) -> Iterator[tuple[str, Value]]:
        for name, content in items()[position].items():
            yield from _variable(copy.copy(content), name)

    return Cells(shape, is_struct, read)


def _numbers(parts: _Elements, dtype: str, shape: tuple[int, ...], is_complex: bool) -> Array:
    real = parts.numbers().reshape(shape, order="F")
    values = real.astype(np.result_type(dtype, np.complex64) if is_complex else dtype, order="C")
    if is_complex:
        values.imag = parts.numbers().reshape(shape, order="F")
    if parts:
        raise ValueError("an array has more parts than it declares")
    return values
