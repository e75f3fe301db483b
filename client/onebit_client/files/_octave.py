"""Octave's text format: what a plain `save` writes there, whatever the file is called."""

import math
import re
from collections.abc import Iterator

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.files._variables import ITEM, Cells, FileError, Unusable, Value, Variables

SIGNATURE = re.compile(r"^[#%] name: .+\n[#%] type: ", re.MULTILINE)
KEYWORD = re.compile(r"[#%] (\w+): *(.*)")
NUMBERS = re.compile(r"(float |u?int\d+ )?(complex )?(bool |diagonal )?(matrix|scalar|bool)")


def read_octave(text: str) -> Variables:
    reader = _Reader(text)
    variables: Variables = {}
    while reader.skip_to("name"):
        variables.update(reader.variable(prefix=""))  # after `save -append` the last one counts, as in Octave
    if not text.endswith("\n"):
        raise FileError("it is cut short: its last line has no end")
    return variables


def struct_array(shape: tuple[int, ...], fields: Variables) -> Cells:
    """Octave, and MATLAB in HDF5, save one as a cell array for each field."""

    def read(position: int) -> Iterator[tuple[str, Value]]:
        for field, cells in fields.items():
            inside = cells.item(position) if isinstance(cells, Cells) else {"": cells}
            yield from ((f"{ITEM}.{field}{rest}", value) for rest, value in inside.items())

    return Cells(shape, True, read)


class _Reader:
    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")
        self._position = 0

    def variable(self, prefix: str, called: str = "") -> Iterator[tuple[str, Value]]:
        """Read the next variable with all that is nested in it."""
        if not self.skip_to("name"):
            raise FileError(f"it is cut short inside {prefix.rstrip('.')}")
        own_name = self._take("name")
        name = called or prefix + own_name
        kind = self._take("type").removeprefix("global ")
        if NUMBERS.fullmatch(kind):
            yield name, self._matrix(name, kind)
        elif kind.endswith("range"):
            yield name, self._range()
        elif kind.endswith("string"):
            yield name, self._string()
        elif kind == "cell":
            shape = self._shape()
            items = [list(self.variable("", ITEM)) for _ in range(math.prod(shape))]
            yield name, Cells(shape, False, items.__getitem__)
        elif kind == "struct" and self._keyword() == "ndims":
            shape = self._shape()
            fields = dict(item for _ in range(int(self._take("length"))) for item in self.variable(""))
            yield name, struct_array(shape, fields)
        else:
            # Nested variables are read even where nobody wants them, or they would pass for top-level.
            count = int(self._take("length")) if self.skip_to("length") else 0
            nested = [item for _ in range(count) for item in self.variable(f"{name}.")]
            if kind == "scalar struct":
                yield from nested
            else:
                advice = "; save full() of it" if kind.endswith("matrix") else ""
                yield name, Unusable(f"an Octave {kind}{advice}")

    def skip_to(self, keyword: str) -> bool:
        """Move to the next line with this keyword, without passing the start of a variable."""
        while self._position < len(self._lines) and self._keyword() not in (keyword, "name"):
            self._position += 1
        return self._keyword() == keyword

    def _keyword(self) -> str | None:
        match = KEYWORD.fullmatch(self._lines[self._position]) if self._position < len(self._lines) else None
        return match[1] if match else None

    def _line(self) -> str:
        if self._position >= len(self._lines):
            raise FileError("it is cut short")
        self._position += 1
        return self._lines[self._position - 1]

    def _take(self, keyword: str) -> str:
        if self._keyword() != keyword:
            raise FileError(f"line {self._position + 1} should start with '# {keyword}:'")
        return self._line().partition(":")[2].strip()

    def _shape(self) -> tuple[int, ...]:
        if self._keyword() == "ndims":
            self._take("ndims")
            return tuple(map(int, self._line().split()))
        return int(self._take("rows")), int(self._take("columns"))

    def _matrix(self, name: str, kind: str) -> Array:
        by_rows = self._keyword() == "rows"
        shape = self._shape() if kind.endswith("matrix") else (1, 1)
        start = self._position
        self.skip_to("name")
        body = " ".join(self._lines[start : self._position]).replace("NA", "nan")
        dtype = kind.split()[0] if "int" in kind else "float64"
        values = np.array(re.sub("[(,)]", " ", body).split(), dtype)
        parts = 2 if "complex" in kind else 1
        count = min(shape) if "diagonal" in kind else math.prod(shape)
        if values.size != count * parts:
            raise FileError(f"{name} should have {count} values and has {values.size // parts}")
        values = values.view(np.complex128) if parts == 2 else values
        if "diagonal" in kind:
            matrix = np.zeros(shape, values.dtype)
            np.fill_diagonal(matrix, values)
            return matrix
        return np.ascontiguousarray(values.reshape(shape, order="C" if by_rows else "F"))

    def _range(self) -> Array:
        self._line()  # "# base, limit, increment"
        base, limit, step = map(float, self._line().split()[:3])
        if step == 0:  # a constant row: the second number is its length
            return np.full((1, int(limit)), base)
        count = math.floor((limit - base) / step + 1e-9) + 1  # 0:0.1:0.3 has four values
        return base + step * np.arange(max(count, 0))[None]

    def _string(self) -> Value:
        if self._keyword() != "elements":
            self._characters(math.prod(self._shape()))
            return Unusable("several lines of text")
        rows = [self._characters(int(self._take("length"))) for _ in range(int(self._take("elements")))]
        return "\n".join(rows)

    def _characters(self, size: int) -> str:
        """Text is counted in bytes, since it may hold line ends and lines that look like keywords."""
        text = self._line()
        while len(text.encode(errors="replace")) < size:
            text += "\n" + self._line()
        return text
