"""Tables that can be read in two ways. A column too many is still a valid channel, so the user must say."""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.files._columns import Column, counts, is_complex, some
from onebit_client.files.cells import INTEGER

Doubt: TypeAlias = tuple[str, tuple[str, ...]]  # a `Table`'s doubt, and its likely reading
BOTH_PARTS = re.compile(r"(?i:(?<![a-z])re(al)?(?![a-z]).*(?<![a-z])im(ag|aginary)?(?![a-z]))|\bI\W?Q\b")
UNLIKE_TYPED = re.compile(r"(?<![.,\d])\d\d|\d{3}|[(eE]")  # more than 1.25 has
MAX_TYPED_ROWS = 4


def are_measured(cells: Column) -> bool:
    """Whether they are unlike whole numbers, so that a line or column of those stands out."""
    return 2 * sum(map(bool, map(INTEGER.fullmatch, cells))) < len(cells)


def by_python(cells: Column) -> bool:
    """Python writes every value of a complex matrix with a j, so a bare 0 beside them is not one."""
    return any(cell.startswith("(") for cell in cells)


def is_typed(cells: Sequence[Column]) -> bool:
    """A few short numbers are someone's example, in which whole ones are as likely as any other."""
    is_short = len(cells) <= MAX_TYPED_ROWS and not any(UNLIKE_TYPED.search(" ".join(row)) for row in cells)
    return is_short and not counts([row[0] for row in cells])


def of_indices(matrix: Array) -> Doubt | None:
    """Lines of `user, antenna, re, im` without that header."""
    count = int((matrix.real.round() == matrix).all(axis=0).argmin())
    sizes = [len(set(column)) for column in matrix.T[:count]]
    if count < 2 or not 2 < len(matrix) == np.prod(sizes) == len(np.unique(matrix[:, :count].real, axis=0)):
        return None
    return (
        f"its first {count} columns look like indices: name them in a header such as user,antenna,re,im",
        (),
    )


def of_parts(matrix: Array, above: Sequence[str]) -> Doubt | None:
    if matrix.dtype.kind == "c" or not (matrix % 1).any():
        return None
    for number, line in enumerate(above, 1):
        if BOTH_PARTS.search(line) and (matrix.shape[1] % 2 == 0 or len(re.findall(r"\d+", line)) > 3):
            cause = f"line {number} speaks of real and imaginary parts, but does not name each column"
            return f"{cause}: if they alternate, head them re0,im0,re1,im1,...", ("[:,0::2]", "[:,1::2]")
    return None


def of_column_numbers(cells: Sequence[Column], line: int) -> Doubt | None:
    top, below = cells[0], [cell for row in cells[1:] for cell in row]
    if not (counts(top) and below) or any(map(INTEGER.fullmatch, below)):
        return None
    remedy = f"delete it if so, else write its first value as {top[0]}.0"
    return f"line {line} ({some(top)}) may be column numbers: {remedy}", ("[1:]",)


def of_row_numbers(cells: Sequence[Column], places: Sequence[int]) -> Doubt | None:
    """`places` are the columns' in the file."""
    columns = list(zip(*cells, strict=True))
    if by_python(cells[0]):
        could_count = [
            not any(cell.lower().endswith((")", "j", "i")) for cell in column) for column in columns
        ]
    else:
        could_count = [all(map(str.isdecimal, column)) and len(set(column)) > 1 for column in columns]
    if all(could_count) or not (could_count[0] or could_count[-1]):
        return None
    start, stop = could_count.index(False), len(columns) - could_count[::-1].index(False)
    place, inner = 0 if start else stop, [cell for column in columns[start:stop] for cell in column]
    is_typed_example = set(columns[place]) <= {"0", "1"} and any(map(INTEGER.fullmatch, inner))
    if is_typed_example or not are_measured(inner):
        return None
    first = columns[place][0]
    remedy = f"delete it if so, else write its first value as {first}{'+0j' if by_python(cells[0]) else '.0'}"
    index = f"[:,{start or ''}:{stop if stop < len(columns) else ''}]"
    return f"column {places[place] + 1} ({some(columns[place])}) may be row numbers or IDs: {remedy}", (
        index,
    )


def notes_on_row_numbers(matrix: Array, cells: Sequence[Column], places: Sequence[int]) -> list[str]:
    """The same where it is less likely: written with a point, all alike, or in a single row."""
    first, others = matrix[:, 0], matrix[:, 1:]
    if others.size < 3 or first.imag.any() or (others == others.round()).any() or np.allclose(abs(matrix), 1):
        return []
    is_whole = (first == first.round()).all() and len(set(first)) > 1
    if not (is_whole or all(is_complex([cell]) for row in cells for cell in row[1:])):
        return []
    shown = some([row[0] for row in cells])
    return [f"column {places[0] + 1} ({shown}) was read as values. If it names the rows, delete it"]
