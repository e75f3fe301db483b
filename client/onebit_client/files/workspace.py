"""Finds which variable of a lab's files holds which field. The `onebit` command's readers build on it."""

import glob
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn, TypeAlias

import numpy as np

from onebit_client.contract.arrays import MaybePairs
from onebit_client.contract.fields import closest
from onebit_client.files._formats import stem
from onebit_client.files._index import fields_under, select
from onebit_client.files._loading import Variable, files_at, joined, listed, load, with_parts_joined
from onebit_client.files._names import CHANNEL_FIELDS, LONE_CHANNEL_NAMES, label_of, plain, unit_of
from onebit_client.files._parts import named_part, wholes
from onebit_client.files._series import series_among, stacked
from onebit_client.files._shapes import along_axis, arranged
from onebit_client.files._suggestions import could_be_channel, opened, suggest
from onebit_client.files._variables import (
    NEEDS_PHASE,
    Cells,
    FileError,
    PathLike,
    Unusable,
    quoted,
    var_option,
    warn,
)

__all__ = [
    "NEEDS_PHASE",
    "FileError",
    "Names",
    "Variable",
    "Workspace",
    "along_axis",
    "arranged",
    "quoted",
    "series_among",
    "warn",
]

Names: TypeAlias = Mapping[str, PathLike | Sequence[PathLike]]

INDEX_START = re.compile(r"[\[({.']")
HAS_INDEX = re.compile(r"[\[({']|\.T$")  # such text must match a name exactly: H[3] is not H3
IN_RESULTS = {
    "fixed": ["coefficients"],
    "initial": ["coefficients"],
    "gains": ["gain_per_user"],
    "previous": ["cascaded"],
}


class Workspace:
    """The variables of some files, and the fields `found` in them so far.

    `usual` has each field's other names. `names` maps a field, or FIELD_real and FIELD_imag, to a variable
    or file with an optional index: those are taken at once. Several of them, a folder's series or a
    name with * are stacked. `ignore` lists variables and files to pass over.
    """

    def __init__(
        self,
        paths: Sequence[PathLike],
        usual: Mapping[str, Sequence[str]],
        names: Names | None = None,
        ignore: Collection[str] = (),
    ) -> None:
        self.found: dict[str, Variable] = {}
        self._paths = ", ".join(map(str, paths)) or "the input"
        self._usual = {field: (field, *others) for field, others in usual.items()}
        self._taken: list[Variable] = []
        self._own_files: list[Variable] = []  # all that is in the files that `names` gave
        self._labelling: set[str] = set()  # files that gave labels
        sources = {
            key: [str(source)] if isinstance(source, str | os.PathLike) else list(map(str, source))
            for key, source in (names or {}).items()
        }
        for key in sources:
            if key not in usual and re.sub("_(real|imag)$", "", key) not in usual:
                self._refuse_field(key, sources[key][0])
        self._named = [source for some in sources.values() for source in some]
        self._load(paths, self._named, [ignore] if isinstance(ignore, str) else ignore)
        self._take_named(sources)

    def take_usual(self, fields: Iterable[str] | None = None) -> None:
        """Look for these fields, or all, by their usual names. As in MATLAB, empty means left out."""
        fields = [field for field in (self._usual if fields is None else fields) if field not in self.found]
        for field in fields:
            self.take(field, self.candidates(field))
        lone = self._unused_called(LONE_CHANNEL_NAMES) if "direct" in fields else []
        if len(lone) == 1 and self.found.keys().isdisjoint(CHANNEL_FIELDS):
            self.take("direct", lone)
        for field in fields:
            if field not in self.found and len(self._usual[field]) > 1:
                self.take(field, self._alone_in_file_called(self._usual[field]))
        if self.found.keys().isdisjoint(CHANNEL_FIELDS):
            self.take("direct", lone)

    def candidates(self, field: str) -> list[Variable]:
        """The variables that `take_usual` would choose among."""
        return self._unused_called(self._usual[field])

    def beside(self, variable: Variable) -> list[Variable]:
        """The unused real arrays of its file or of its cells, and those that have a file of their own."""
        files, parent = [other.file for other in self._variables], variable.name.rpartition(".")[0]
        near = [v for v in self.unused() if v.file == variable.file or files.count(v.file) == 1]
        near += [
            v
            for v in self._own_files
            if v.file == variable.file and v.file not in files and v.name != variable.name
        ]
        if HAS_INDEX.search(parent):
            cells = opened([v for v in self._taken if isinstance(v.value, Cells)])
            near += [v for v in cells if v.name.rpartition(".")[0] == parent]
        return [
            v
            for v in near
            if isinstance(v.value, np.ndarray) and v.value.dtype.kind in "iuf" and v.value.size > 1
        ]

    def take_labels(self, field: str, subcarriers: Collection[int] = ()) -> None:
        """A vector of subcarriers or frequencies that is as long as an axis says what that axis holds."""
        for other in self.beside(self.found[field]):
            variable, values = self.found[field], np.asarray(other.value).squeeze()
            label = label_of(other.name.rpartition(".")[2])
            label = "subcarriers" if set(values.ravel()) == set(subcarriers) and values.min() < 0 else label
            fits = values.ndim == 1 and len(set(values)) == values.size in variable.numbers(field).shape
            if fits and label in ("subcarriers", "frequencies") and label not in variable.labels:
                self.found[field] = variable.labelled(label, values * (unit_of(other.name) or 1.0))
                self._labelling.add(os.path.realpath(other.file))

    def stored_warnings(self, field: str) -> list[str] | None:
        """Those that `onebit estimate` saved with the field's array; None if its file is no estimate."""
        file = self.found[field].file
        stored = {v.name: v.value for v in (*self._variables, *self._own_files) if v.file == file}
        return str(stored.get("warnings", "")).splitlines() if "unexplained_db" in stored else None

    def refuse_traces(self, but: Collection[str] = ()) -> None:
        """Lines of frequencies must not pass for users or states."""
        for field, variable in self.found.items():
            if (
                variable.table
                and variable.table.axes[:1] == "S"
                and "frequencies" in variable.labels
                and field not in but
            ):
                raise FileError(
                    f"{variable.file}: its lines are frequencies. Keep the carrier's alone, or take that "
                    f"line, counted from 0, with {variable.as_option(field, '[LINE]')}",
                    "ambiguous",
                    field,
                )

    def missing(self, field: str, otherwise: str = "") -> FileError:
        """The refusal to raise. `otherwise` is a sentence with a way on that needs no variable."""
        options = suggest(field, self.unused()) if field in (*CHANNEL_FIELDS, "measurements") else ""
        advice = f"Give {options}" if options else f"Choose with --var {field}=NAME"
        if not options and (half := next((v for v in self.unused() if named_part(v.name)), None)):
            advice = (
                f"{half.name} looks like half of a complex array. Name both halves with "
                f"--var {field}_real=NAME --var {field}_imag=NAME"
            )
        skipped = f" These were not read: {listed(self._skipped)}." if self._skipped else ""
        return FileError(
            f"found no {field} (looked for {', '.join(self._usual[field])}, in any letter case). "
            f"{self._contents()}.{skipped} {advice}{f'. {otherwise}' if otherwise else ''}",
            "missing",
            field,
        )

    def warn_of_unused_channels(self, given: Collection[str]) -> None:
        """A path under an unknown name would silently count as blocked, or the surface as absent."""
        lacks = "surface" if set(CHANNEL_FIELDS[1:]).isdisjoint(given) else ""
        lacks = lacks if "direct" in given else "direct path"
        used = {variable.name for variable in self.found.values()}  # which may be there in parts too
        unused = [
            variable
            for variable in self._unexplained()
            if used.isdisjoint(wholes(variable.name)) and any(map(could_be_channel, opened([variable])))
        ]
        if lacks and unused:
            ignore = " ".join(f"--ignore {quoted(variable.name)}" for variable in unused[:4])
            warn(
                f"the channel was read with no {lacks}, and these were not used: {listed(opened(unused))}. "
                f"Name any that belong to it with --var FIELD=NAME, or pass over them with {ignore}",
                "unused",
                "direct" if lacks == "direct path" else "cascaded",
            )

    def warn_of_unused_files(self) -> None:
        """Name every file that gave nothing, unless it holds a field that was not asked for."""
        unexplained = self._unexplained()
        used = self._labelling | {os.path.realpath(file) for v in self._taken for file in v.files}
        used |= {os.path.realpath(v.file) for v in self._variables if v not in unexplained}
        for state, files, remedy in (
            ("not read", self._skipped, "Add any that you need to the command"),
            ("read, but not used", self._files, "Name any that you need with --var FIELD=FILE"),
        ):
            if idle := [file for file in files if os.path.realpath(file) not in used]:
                ignore = " ".join(f"--ignore {quoted(file.name)}" for file in idle[:4])
                warn(
                    f"{state}: {listed(idle)}. {remedy}, or pass over them with {ignore}",
                    "unused",
                    files=list(map(str, idle)),
                )

    def _load(self, paths: Sequence[PathLike], sources: Iterable[str], ignore: Collection[str]) -> None:
        wanted = [*LONE_CHANNEL_NAMES, *(name for names in self._usual.values() for name in names)]
        wanted += [INDEX_START.split(source)[0] for source in sources if not os.path.isfile(source)]
        found = [files_at(Path(path), wanted) for path in paths]
        files = {os.path.realpath(file): file for read, _ in found for file in read}
        skipped = [file for _, rest in found for file in rest if os.path.realpath(file) not in files]

        def is_file_called(file: Path, name: str) -> bool:
            return file.name == name or file == Path(name)

        def kept(some: Iterable[Path]) -> list[Path]:
            return [file for file in some if not any(is_file_called(file, name) for name in ignore)]

        self._files, self._skipped = kept(files.values()), kept(skipped)
        self._variables = [variable for file in self._files for variable in load(file)]
        # A part that is passed over leaves the other one as it is.
        self._taken += [variable for name in ignore for variable in self._called(name)]
        self._variables = [*with_parts_joined(self.unused()), *self._taken]
        for name in ignore:
            self._taken += self._called(name)
            if not (self._called(name) or any(is_file_called(f, name) for f in (*files.values(), *skipped))):
                self._fail_to_find(name, "to ignore", "--ignore {}")

    def _take_named(self, sources: Mapping[str, list[str]]) -> None:
        for field in self._usual:
            real, imag = sources.get(f"{field}_real"), sources.get(f"{field}_imag")
            if real and imag:
                parts = self._resolve(field, real[0], "_real"), self._resolve(field, imag[0], "_imag")
                self.take(field, [joined(*parts, field)])
            elif real or imag:
                raise FileError(
                    f"{field} is named in one part only: add --var {field}_{'imag' if real else 'real'}=NAME",
                    "missing",
                    field,
                )
            elif field in sources:
                items = [self._resolve(field, source) for source in sources[field]]
                self.take(field, [stacked(items, "the files", field)] if items[1:] else items)

    def _resolve(self, field: str, source: str, part: str = "") -> Variable:
        """The longest start of the text that is a variable or file counts, and the rest is its index."""
        for end in [len(source), *reversed([match.start() for match in INDEX_START.finditer(source)])]:
            head, index = source[:end], source[end:]
            exact = any(v.name == head for v in self._variables)
            if os.path.isfile(head) and not exact and not self._called(head):
                candidates = self._in_own_file(field, Path(head))
            else:
                candidates = self._called(head) or self._parts_called(field, head, bool(part))
            if head and not candidates and (os.path.isdir(head) or "*" in head):
                files = series_among(map(Path, glob.glob(head)) if "*" in head else Path(head).iterdir())
                items = [self._only(field, self._in_own_file(field, file)) for file in files]
                candidates = [stacked(items, head, field)] if items else []
            if candidates:
                variable = self._only(field, candidates)
                self._taken.append(variable)
                return replace(_indexed(variable, index), sources=(source,))
            if head and (fields := [v for v in self._variables if v.name.startswith(f"{head}.")]):
                inside = fields_under({v.name: v.value for v in fields}, head)
                try:
                    return Variable(source, select(inside, index), fields[0].file, sources=(source,))
                except ValueError as error:
                    raise FileError(f"{fields[0].file}: {source}: {error}") from None
        self._fail_to_find(source, f"for {field}", f"--var {field}{part}={{}}")

    def _parts_called(self, field: str, name: str, as_part: bool) -> list[Variable]:
        """Half of a complex array stands for the whole, unless both halves are put to a use."""
        if HAS_INDEX.search(name):
            return []
        pairs = [(whole, part) for whole in self._variables for part in whole.parts if part.is_called(name)]
        if (
            len(pairs) != 1
            or as_part
            or all(any(map(part.is_called, self._named)) for part in pairs[0][0].parts)
        ):
            self._taken += [whole for whole, _ in pairs]
            return [part for _, part in pairs]
        whole, part = pairs[0]
        other = next(half for half in whole.parts if half is not part)
        warn(
            f"{part.name} is half of {whole.name}, so {field} was joined from it and {other.name}. "
            f"For that half alone, give --ignore {quoted(other.name)}",
            "joined",
            field,
        )
        return [whole]

    def _in_own_file(self, field: str, path: Path) -> list[Variable]:
        """The file's only variable, or the one with a usual name. Earlier results count too."""
        variables = with_parts_joined(load(path))
        self._own_files += variables if variables[1:] else []
        names = [*self._usual[field], *IN_RESULTS.get(field, ())]
        matches = variables if len(variables) == 1 else [v for v in variables if any(map(v.is_called, names))]
        if not matches:
            raise FileError(
                f"{path} has no {' or '.join(names)}. Its variables are: {listed(variables)}. "
                f"Give it as an input and name one, as in {quoted(path)} --var {field}=NAME",
                "missing",
                field,
            )
        return matches

    def take(self, field: str, candidates: list[Variable]) -> None:
        if not candidates:
            return
        variable = self._only(field, candidates)
        if isinstance(variable.value, Cells) and field.startswith("pattern"):
            variable = _indexed(variable, "{:}")
        if isinstance(variable.value, Unusable):
            raise FileError(f"{variable.file}: {variable.name} is {variable.value.kind}", "invalid", field)
        if isinstance(variable.value, Cells):
            inside = [replace(variable, name=(*variable.sources, variable.name)[0])]
            raise FileError(
                f"{variable.file}: {variable.name} is {variable.value.kind} of {listed(opened(inside))}. "
                f"Pick from it with {suggest(field, inside) or f'--var {field}=NAME'}",
                "invalid",
                field,
            )
        for part in variable.items[:1] or variable.parts or (variable,):
            _heed_table(field, variable, part)
        self.found[field] = variable
        self._taken.append(variable)

    def _only(self, field: str, candidates: list[Variable]) -> Variable:
        if len(candidates) == 1:
            return candidates[0]
        choices = " or ".join(f"{variable} in {variable.file}" for variable in candidates[:4])
        raise FileError(
            f"{field} could be {choices}. Choose a variable or file with --var {field}=NAME",
            "ambiguous",
            field,
        )

    def _called(self, name: str) -> list[Variable]:
        exact = [variable for variable in self._variables if variable.name == name]
        if exact or HAS_INDEX.search(name):
            return exact
        return [variable for variable in self._variables if variable.is_called(name)]

    def unused(self) -> list[Variable]:
        taken = {(variable.file, variable.name) for variable in self._taken}
        return [v for v in self._variables if (v.file, v.name) not in taken and not v.is_empty]

    def _unexplained(self) -> list[Variable]:
        """Unused, and not under the name of a field other than the channel's, which an option may hide."""
        names = [
            name for field, names in self._usual.items() if field not in CHANNEL_FIELDS for name in names
        ]
        return [variable for variable in self.unused() if not any(map(variable.is_called, names))]

    def _unused_called(self, names: Sequence[str]) -> list[Variable]:
        return [variable for variable in self.unused() if any(map(variable.is_called, names))]

    def _alone_in_file_called(self, names: Sequence[str]) -> list[Variable]:
        """G.mat may hold its matrix as `data`, and Hd.npz as `arr_0`."""
        files = [variable.file for variable in self._variables]
        alone = (
            v
            for v in self._unexplained()
            if files.count(v.file) == 1
            and not named_part(v.name)
            and all(p.file == v.file for p in v.parts[1:])
        )
        return [variable for variable in alone if plain(stem(variable.file)) in map(plain, names)]

    def _refuse_field(self, key: str, source: str) -> NoReturn:
        called = (field for field, names in self._usual.items() if plain(key) in map(plain, names))
        close = next(called, None) or closest(key, list(self._usual))
        close, source = (source, key) if source in self._usual else (close, source)  # the wrong way round
        hint = f"Give {var_option(close, source)}" if close else f"Use one of {', '.join(self._usual)}"
        raise FileError(f"there is no field {key!r} to name a variable for. {hint}")

    def _fail_to_find(self, name: str, purpose: str, option: str) -> NoReturn:
        names = {variable.name.lower(): variable.name for variable in self._variables}
        close = names.get(closest(INDEX_START.split(name)[0], list(names)) or "", "NAME")
        raise FileError(
            f"there is no variable or file {name!r} {purpose}. {self._contents()}. "
            f"Name one of them, as in {option.format(quoted(close))}",
            "missing",
        )

    def _contents(self) -> str:
        return f"The variables in {self._paths} are: {listed(opened(self._variables))}"


def _indexed(variable: Variable, index: str) -> Variable:
    """An index says which part of a table is data, so it settles any doubt about that."""
    if not index:
        return variable
    try:
        value = select({"": variable.value}, index)
    except ValueError as error:
        raise FileError(f"{variable.file}: {variable.name}{index}: {error}") from None
    if (
        isinstance(variable.value, MaybePairs)
        and isinstance(value, np.ndarray)
        and value.shape[2:][-1:] == (2,)
    ):
        value = np.ascontiguousarray(value).view(MaybePairs)

    def settled(one: Variable) -> Variable:
        labels = {label: np.asarray(select({"": places}, index)) for label, places in one.labels.items()}
        labels = {label: a for label, a in labels.items() if label == "delays" or np.ptp(a)}
        return replace(one, table=one.table and replace(one.table, doubt="", axes="", labels=labels))

    parts = tuple(map(settled, variable.parts))
    return replace(settled(variable), name=variable.name + index, value=value, parts=parts)


def _heed_table(field: str, whole: Variable, part: Variable) -> None:
    if (table := part.table) is None:
        return
    if table.doubt and not table.likely:
        raise FileError(f"{part.file}: {table.doubt}", "ambiguous", field)
    if table.doubt and len(table.likely) * len(whole.parts) <= 2:  # half of an array has no halves
        sources = tuple(source + index for source in whole.sources or (whole.name,) for index in table.likely)
        raise FileError(
            f"{part.file}: {table.doubt}. Or keep the file, and take it as it stands with "
            f"{whole.as_option(field, '[:]')}, or that way with "
            f"{replace(whole, sources=sources).as_option(field)}",
            "ambiguous",
            field,
        )
    for note in table.notes:
        warn(f"{part.file}: {note}", "layout", field)
