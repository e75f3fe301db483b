"""What every reader returns: a file's variables by name, with a struct's fields as `struct.field`."""

import contextlib
import os
import re
import shlex
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.errors import OnebitError
from onebit_client.files._parts import join, pair_names

ITEM = "_"  # the name under which a reader gives what one cell holds
NEEDS_PHASE = (
    "A one-bit design makes the antennas' signals add up at each user, so it needs the phase between them: "
    "measure complex values, and head their columns re,im or mag_db,phase_deg"
)


class _Coded(Exception):
    """As in the service's refusals: `code` is a stable word, and `field` the keyword at fault, if one is."""

    def __init__(self, message: str, code: str = "invalid", field: str | None = None, **values: Any) -> None:
        super().__init__(message)
        self.code, self.field, self.values = code, field, values


class FileError(_Coded, OnebitError, ValueError):
    """A file cannot be read or written as asked. The message names the file and the cause."""


class FileWarning(_Coded, UserWarning):
    """A file was read, but maybe not as its owner meant."""


def warn(message: str, code: str, field: str | None = None, **values: Any) -> None:
    warnings.warn(FileWarning(message, code, field, **values), stacklevel=3)


@dataclass(frozen=True)
class Unusable:
    """A variable that is neither numbers nor text. It matters only if somebody asks for it."""

    kind: str  # "a sparse matrix"


@dataclass(frozen=True, eq=False)
class Cells:
    """A cell array or a struct array. A data set may have millions of items, so each is read on demand."""

    shape: tuple[int, ...]
    is_struct: bool
    read: Callable[[int], Iterable[tuple[str, "Value"]]]

    @property
    def kind(self) -> str:
        return "a struct array" if self.is_struct else "a cell array"

    def item(self, position: int) -> "Variables":
        """What lies at a column-major position: a value under "", or a struct's fields under ".field"."""
        with damage_as_error():
            return {name.removeprefix(ITEM): value for name, value in self.read(position)}


@dataclass(frozen=True, eq=False)
class Table:
    """A table's or a recording's numbers, what else it says of them, and what its user has to be told."""

    values: Array
    notes: tuple[str, ...] = ()
    doubt: str = ""  # why it must not be used until the user says which part is data
    likely: tuple[str, ...] = ()  # that part's index, such as "[:,1:]", or its real and imaginary parts'
    axes: str = ""  # a letter of `_names.AXIS_WORDS` for each axis, or "?"
    labels: Mapping[str, Array] = field(default_factory=dict)  # each value's subcarrier, delay, ...
    words: tuple[str, ...] = ()  # each row's hex word
    sample_rate: float | None = None


PathLike: TypeAlias = str | os.PathLike[str]
Value: TypeAlias = Array | str | Unusable | Cells
Variables: TypeAlias = dict[str, Value]


def from_numpy(array: Array) -> Value:
    """Numbers in native byte order and C layout, lines of text, or what else the array is."""
    fields = array.dtype.names or ()
    if len(fields) == 2 and all(array[name].dtype.kind in "iuf" for name in fields):
        for real, imag, _ in pair_names(fields):
            array = join(array[fields[real]], array[fields[imag]])
    if array.dtype.kind in "biufc":
        return np.asarray(array, array.dtype.newbyteorder("="), order="C")
    if array.dtype.kind in "US":
        return "\n".join(array.astype(str).ravel())
    return Unusable(f"of type {array.dtype}; save a plain array of numbers")


@contextlib.contextmanager
def damage_as_error() -> Iterator[None]:
    try:
        yield
    except OnebitError:
        raise
    except Exception as error:  # on a damaged file the parsers raise a dozen unrelated types
        cause = str(error)[:200] or type(error).__name__
        raise FileError(
            f"it is damaged, cut short or of an unknown format ({cause}): copy or save it again", "damaged"
        ) from error


def quoted(argument: object) -> str:
    """As it can be pasted into this system's shell."""
    text = str(argument)
    if os.name == "nt":  # cmd has no single quotes
        return text if re.fullmatch(r"[\w=./\\:-]+", text) else f'"{text}"'
    return f'"{text}"' if "'" in text and not re.search(r'["$`\\!]', text) else shlex.quote(text)


def var_option(field: str, source: str) -> str:
    return f"--var {quoted(f'{field}={source}')}"
