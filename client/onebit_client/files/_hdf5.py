"""HDF5, as MATLAB (`save -v7.3`), Octave (`save -hdf5`) and h5py write it.

MATLAB and Octave store column-major data under a reversed shape, so their arrays are transposed back.
A square matrix would not show the mistake: the writer's marks decide, never the shape.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from onebit_client._optional import require
from onebit_client.files._octave import struct_array
from onebit_client.files._variables import ITEM, Cells, Unusable, Value, Variables, from_numpy

MATLAB_NUMBERS = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


def read_hdf5(file: IO[bytes]) -> Variables:
    name = getattr(file, "name", None)
    reader = _Reader(lambda: open(name, "rb") if name else contextlib.nullcontext(file))  # noqa: SIM115
    with reader.open() as root:
        return dict(reader.members(root, prefix=""))


class _Reader:
    """Cells are read when the caller has long closed the file, so it must be able to open it again."""

    def __init__(self, reopen: Callable[[], contextlib.AbstractContextManager[IO[bytes]]]) -> None:
        self._reopen = reopen

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        h5py = require("h5py", "reading an HDF5 or v7.3 .mat file")
        with self._reopen() as file, h5py.File(file, "r") as root:
            yield root

    def members(self, group: Any, prefix: str) -> Iterator[tuple[str, Value]]:
        for key in group:
            if not key.startswith("#"):  # MATLAB's store for the insides of cells and objects
                yield from self._variable(prefix + key, group.get(key))

    def _variable(self, name: str, node: Any) -> Iterator[tuple[str, Value]]:
        if node is None:
            yield name, Unusable("a broken link")
        elif "OCTAVE_NEW_FORMAT" in node.attrs:
            yield from self._octave(name, node)
        elif "MATLAB_class" in node.attrs:
            yield from self._matlab(name, node)
        elif hasattr(node, "keys"):
            yield from self.members(node, f"{name}.")
        else:
            yield name, from_numpy(np.asarray(node[()]))

    def _matlab(self, name: str, node: Any) -> Iterator[tuple[str, Value]]:
        kind = np.asarray(node.attrs["MATLAB_class"]).astype(str).item()
        if "MATLAB_empty" in node.attrs:  # the data is the shape
            yield name, np.empty((0, 0))
        elif "MATLAB_sparse" in node.attrs:
            yield name, Unusable("a sparse matrix; save full() of it")
        elif kind == "cell":
            yield name, self._referred(node)
        elif kind == "struct" and len(node) and not any("MATLAB_class" in node[key].attrs for key in node):
            fields = {key: self._referred(node[key]) for key in node}
            yield name, struct_array(next(iter(fields.values())).shape, dict(fields))
        elif kind == "struct":
            yield from self.members(node, f"{name}.")
        elif kind == "char":
            yield name, _characters(node)
        elif kind in MATLAB_NUMBERS:
            yield name, from_numpy(np.asarray(node[()]).T)
        else:
            yield name, Unusable(f"a MATLAB {kind}; save numbers as a matrix and text in single quotes")

    def _octave(self, name: str, node: Any) -> Iterator[tuple[str, Value]]:
        kind, content = node["type"][()].decode(), node["value"]
        if "OCTAVE_EMPTY_MATRIX" in node.attrs:
            yield name, np.empty((0, 0))
        elif kind == "scalar struct":
            yield from self.members(content, f"{name}.")
        elif kind == "cell":
            path, keys = content.name, sorted(key for key in content if key != "dims")
            shape = tuple(map(int, content["dims"][()][::-1]))
            yield name, self._cells(shape, lambda root, position: root[path][keys[position]])
        elif kind == "struct":
            fields = dict(self.members(content, ""))
            shapes = [cells.shape for cells in fields.values() if isinstance(cells, Cells)]
            yield name, struct_array(shapes[0] if shapes else (0, 0), fields)
        elif hasattr(content, "keys"):
            yield name, Unusable(f"an Octave {kind}; save numbers as a full matrix")
        elif kind.endswith("string"):
            yield name, _characters(content)
        elif "OCTAVE_RANGE_NELEM" in content.attrs:
            span, count = content[()], content.attrs["OCTAVE_RANGE_NELEM"]
            yield name, span["base"] + span["increment"] * np.arange(count)[None]
        else:
            yield name, from_numpy(np.atleast_2d(np.asarray(content[()]).T))

    def _referred(self, references: Any) -> Cells:
        path, stored = references.name, references.shape
        return self._cells(stored[::-1], lambda root, at: root[root[path][np.unravel_index(at, stored)]])

    def _cells(self, shape: tuple[int, ...], find: Callable[[Any, int], Any]) -> Cells:
        def read(position: int) -> list[tuple[str, Value]]:
            with self.open() as root:
                return list(self._variable(ITEM, find(root, position)))

        return Cells(shape, False, read)


def _characters(dataset: Any) -> str:
    return "\n".join("".join(map(chr, row)) for row in np.atleast_2d(dataset[()].T).astype(np.uint16))
