"""The variables of files and folders, each with where it came from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from onebit_client.contract.arrays import Array, MaybePairs, decode_array
from onebit_client.contract.messages import shorten
from onebit_client.files._formats import read_variables, stem
from onebit_client.files._names import FIELDS, LONE_CHANNEL_NAMES, USUAL_NAMES, plain
from onebit_client.files._parts import join, named_part, pair_names, wholes
from onebit_client.files._variables import (
    Cells,
    FileError,
    PathLike,
    Table,
    Unusable,
    Value,
    quoted,
    var_option,
    warn,
)
from onebit_client.files.cells import hex_words

ONE_ARRAY_SUFFIXES = {".csv", ".tsv", ".npy"}
MAX_LISTED = 30


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    value: Value
    file: Path
    table: Table | None = None  # if it was text
    parts: tuple["Variable", ...] = ()  # real and imaginary, if it was joined from them
    sources: tuple[str, ...] = ()  # as the user named it, or its two parts
    items: tuple["Variable", ...] = ()  # if it was stacked from several files

    @property
    def labels(self) -> Mapping[str, Array]:
        return self.table.labels if self.table else {}

    @property
    def words(self) -> tuple[str, ...]:
        """The hex words that it may be, or that its rows have."""
        if isinstance(self.value, str):
            return hex_words(self.value.splitlines())
        return self.table.words if self.table else ()

    @property
    def files(self) -> set[Path]:
        return {self.file}.union(*(inner.files for inner in (*self.parts, *self.items)))

    def labelled(self, label: str, places: Array) -> "Variable":
        table = self.table or Table(np.asarray(self.value))
        return replace(self, table=replace(table, labels={**table.labels, label: places}))

    def is_called(self, name: str) -> bool:
        """Whether it, or its part inside a struct, has this name, whatever the case and underscores."""
        pieces = self.name.split(".")
        return any(plain(".".join(pieces[start:])) == plain(name) for start in range(len(pieces)))

    @property
    def is_empty(self) -> bool:
        return isinstance(self.value, np.ndarray | Cells) and 0 in self.value.shape

    @property
    def is_matlab(self) -> bool:
        """Whether its owner would count from 1."""
        return ".mat" in map(str.lower, self.file.suffixes)

    def numbers(self, field: str) -> Array:
        """Its value, which must be finite numbers."""
        values = self.value
        if not isinstance(values, np.ndarray):
            raise FileError(
                f"{self.file}: {self.name} is text, but {field} must be numbers. "
                f"Name another variable with --var {field}=NAME",
                "invalid",
                field,
            )
        if isinstance(values, MaybePairs):
            return values
        try:
            return decode_array(values.astype(np.uint8) if values.dtype.kind == "b" else values)
        except ValueError as error:
            raise FileError(
                f"{self.file}: {self.name}: {error}. Mend it, or take a part of it or another variable with "
                f"--var {field}=NAME",
                "invalid",
                field,
            ) from None

    def option(self, field: str) -> Any:
        """Its value, which must be text or one number."""
        if not isinstance(self.value, np.ndarray):
            return self.value
        if self.value.size != 1:
            first = "(1)" if self.is_matlab else f"[{','.join('0' * self.value.ndim)}]"
            raise FileError(
                f"{self.file}: {field} must be one value, but the file has {self}. Pass over it with "
                f"--ignore {quoted(self.name)}, or take one with {self.as_option(field, first)}",
                "shape",
                field,
            )
        return self.value.item()

    def as_option(self, field: str, index: str = "") -> str:
        """What to type to take it, or a part of it, for a field."""
        sources = self.sources or (self.name,)
        fields = [field] if len(sources) == 1 else [f"{field}_real", f"{field}_imag"]
        return " ".join(var_option(key, source + index) for key, source in zip(fields, sources, strict=True))

    def describe(self) -> str:
        """A workspace may hold a `power` or `seed` that was meant for something else, so values are shown."""
        if isinstance(self.value, np.ndarray) and self.value.size == 1:
            return f"{self.name} = {self.value.item():g} in {self.file}"
        if isinstance(self.value, str) and "\n" not in self.value:
            return f"{self.name} = {self.value!r} in {self.file}"
        files = " and ".join(dict.fromkeys(str(variable.file) for variable in self.parts or (self,)))
        parts = " and ".join(part.name for part in self.parts)
        files = f"{self.items[0].file} to {self.items[-1].file}" if self.items else files
        labels = f", with its {' and '.join(self.labels)}" * bool(self.labels)
        return f"{self}{f' from {parts}' if parts else ''} in {files}{labels}"

    def __str__(self) -> str:
        if isinstance(self.value, str | Unusable):
            return f"{self.name} ({'text' if isinstance(self.value, str) else shorten(self.value.kind)})"
        size = "empty" if self.is_empty else "x".join(map(str, self.value.shape)) or "one number"
        if isinstance(self.value, Cells):
            return f"{self.name} ({size} {self.value.kind.removeprefix('a ')})"
        return f"{self.name} ({size}{' complex' * (self.value.dtype.kind == 'c')})"


def listed(things: Sequence[object]) -> str:
    more = f" and {len(things) - MAX_LISTED} more" if len(things) > MAX_LISTED else ""
    return (", ".join(map(str, things[:MAX_LISTED])) or "none") + more


def read_arrays(path: PathLike) -> dict[str, Array]:
    """Every numeric variable of a file, or of a folder, by name.

    A CSV or .npy file's one array is named after the file, and a struct's fields are `struct.field`.
    Shapes are those that the writer saw. Raises FileError, and warns of files and columns that it left out.
    """
    names = [*FIELDS, *LONE_CHANNEL_NAMES, *(name for usual in USUAL_NAMES.values() for name in usual)]
    files, skipped = files_at(Path(path), names)
    arrays: dict[str, Array] = {}
    for variable in (variable for file in files for variable in load(file)):
        if variable.name in arrays:
            raise FileError(f"{path}: two files there hold {variable.name}: read them one at a time")
        if variable.table and variable.table.doubt:
            raise FileError(f"{variable.file}: {variable.table.doubt}")
        for note in variable.table.notes if variable.table else ():
            warn(f"{variable.file}: {note}", "layout")
        if isinstance(variable.value, np.ndarray):
            arrays[variable.name] = np.asarray(variable.value)
            arrays |= {f"{variable.name}.{label}": places for label, places in variable.labels.items()}
    if skipped:
        warn(f"these were not read: {listed(skipped)}", "unused", files=list(map(str, skipped)))
    return arrays


def files_at(path: Path, names: Collection[str]) -> tuple[list[Path], list[Path]]:
    """The file itself, or those of a folder to read, and then the rest of that folder.

    A folder also holds notes, old workspaces and results. So beside CSV and .npy files, only those are read
    that are named after one of `names` or its parts, and have no such twin.
    """
    if not path.is_dir():
        return [path], []
    try:
        visible = sorted(file for file in path.iterdir() if not file.name.startswith("."))
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from error
    files = [file for file in visible if file.suffix.lower() in ONE_ARRAY_SUFFIXES and not file.is_dir()]
    wanted = set(map(plain, names)) - {plain(file.stem) for file in files}
    files += [
        file
        for file in visible
        if file not in files
        and file.is_file()
        and file.suffix.lower() not in (".m", ".py", ".ipynb", ".png", ".jpg", ".pdf", ".svg", ".fig")
        and not wanted.isdisjoint(map(plain, {stem(file), *wholes(stem(file))}))
    ]
    if not files:
        raise FileError(
            f"{path}: the folder has no .csv, .tsv or .npy file, and none named after a field. "
            f"Give the files to read, of these: {' '.join(map(quoted, visible[:MAX_LISTED])) or 'none'}"
        )
    return files, [file for file in visible if file not in files]


def load(file: Path) -> list[Variable]:
    return [
        Variable(name, value.values, file, value) if isinstance(value, Table) else Variable(name, value, file)
        for name, value in read_variables(file).items()
    ]


def with_parts_joined(variables: Sequence[Variable]) -> list[Variable]:
    """Each real part and its imaginary part as one variable, under the name that they share."""
    real = [v for v in variables if isinstance(v.value, np.ndarray) and v.value.dtype.kind in "iuf"]
    # Alone in Hd.npz, `real` and `imag` are Hd's.
    names = [f"{stem(v.file)}.{v.name}" if "" in wholes(v.name) and _is_array(v) else v.name for v in real]

    def fit(one: int, other: int) -> bool:
        same_shape = np.shape(real[one].value) == np.shape(real[other].value)  # type: ignore[arg-type]
        return bool(named_part(names[one])) or (same_shape and _is_array(real[one]))

    pairs = [(real[one], real[other], name) for one, other, name in pair_names(names, fit) if name]
    paired = {part for pair in pairs for part in pair[:2]}
    by_name = {v.name: v for v in real if v not in paired}
    for imag in list(by_name.values()):  # Hd beside Hd_imag
        part, name = named_part(imag.name) or ("", "")
        if part == "imag" and name in by_name:
            pairs.append((by_name.pop(name), imag, name))
            paired |= {pairs[-1][0], imag}
    others = [variable for variable in variables if variable not in paired]
    taken = {(variable.file, variable.name) for variable in others}  # saved both whole and in parts
    unjoined = [part for pair in pairs if (pair[0].file, pair[2]) in taken for part in pair[:2]]
    return others + unjoined + [joined(*pair) for pair in pairs if pair[0] not in unjoined]


def _is_array(variable: Variable) -> bool:
    """r and i are also a radius and a loop's counter."""
    return isinstance(variable.value, np.ndarray) and variable.value.size > 1


def joined(real: Variable, imag: Variable, name: str) -> Variable:
    one, other = real.value, imag.value
    value: Value = Unusable(f"in the parts {real} and {imag}, which must be real arrays of one shape")
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray) and one.shape == other.shape:
        value = value if "c" in (one.dtype.kind, other.dtype.kind) else join(one, other)
    table = real.table and replace(real.table, notes=(), doubt="")
    return Variable(name, value, real.file, table, (real, imag), real.sources + imag.sources)
