"""Puts a table's values where its labels say: by row, or from lines such as `user, antenna, re, im`."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.files._columns import Column, is_whole, some
from onebit_client.files._names import axis_of, label_of, unit_of, words
from onebit_client.files._variables import FileError, Table
from onebit_client.files.cells import hex_words, is_label, parse_number

AXIS_ORDER = "P?KNMST"
MAX_TAP = 2**16
NUMBERED = re.compile(r"(\D*?)(-?[0-9]{1,9})\D*")


class _Key:
    """A column that holds no values, and the place along its axis that it gives each line."""

    def __init__(self, name: str, cells: Column) -> None:
        self.name, self.cells, self.label = name, cells, label_of(name)
        self.axis = "?" if re.fullmatch(r"column \d+", name) else axis_of(name)
        self.words = hex_words(cells, bare=self.axis == "P" and not _may_count(cells))
        numbers = [None] if self.words else [parse_number(cell.replace(",", ".")) for cell in cells]
        self.numbers = np.array(numbers) if all(isinstance(n, float) for n in numbers) else None
        if self.label or self.axis == "P":
            _refuse_strays(name, cells, is_word=self.axis == "P")
        if self.label == "delays" and is_whole(cells) and not unit_of(name):
            self.label = "taps"
        if self.label == "paths" and self.numbers is not None and not is_whole(cells):  # such as path_loss
            self.axis, self.label = "?", None
        order = self.numbers if self.numbers is not None else None if self.words else _numbering(cells)
        if order is None:  # words count in the order that they first come
            order = np.array(list(map({c: at for at, c in enumerate(dict.fromkeys(cells))}.get, cells)))
        elif self.label:
            self.numbers = order
        self.places = np.unique(order, return_inverse=True)[1]

    @property
    def size(self) -> int:
        return int(self.places.max()) + 1

    @property
    def orders_rows(self) -> bool:
        """Users 2, 0, 1 and ue2, ue1 do. IDs such as 42, 17 do not, as other arrays follow the lines."""
        if self.numbers is None or self.size < len(self.cells):
            return self.size == len(self.cells) and all(
                NUMBERED.fullmatch(c) and is_label(c) for c in self.cells
            )
        is_count = self.numbers.min() in (0, 1) and np.ptp(self.numbers) == self.size - 1
        return self.axis == "N" or "state" in words(self.name) or bool(is_count and self.axis in "PKM")


def _refuse_strays(name: str, cells: Column, is_word: bool) -> None:
    """One cell such as `Total` would turn all the labels into mere names."""
    strays = [
        c for c in cells if parse_number(c.replace(",", ".")) is None and not (is_word and hex_words([c]))
    ]
    if 0 < 4 * len(strays) <= len(cells):
        raise FileError(f"{name} has {strays[0][:40]!r} among its numbers: mend or delete that line")


def _may_count(cells: Column) -> bool:
    """Digits alone are words only if they are padded to one width, and leave gaps."""
    if not all(map(str.isdecimal, cells)):
        return False
    numbers = set(map(int, cells))
    return len(set(map(len, cells))) > 1 or max(numbers) - min(numbers) < 2 * len(numbers)


def _numbering(names: Sequence[str]) -> Array | None:
    """The numbers of ant1, ant10, ant2. A dash before them all is no sign."""
    matches = [match for name in names if (match := NUMBERED.fullmatch(name))]
    if not names or len(matches) < len(names) or len({match[1] for match in matches}) > 1:
        return None
    numbers = np.array([int(match[2]) for match in matches])
    return abs(numbers) if all(match[2][0] == "-" for match in matches) else numbers


def lay_out(values: Array, heads: Sequence[str], columns: Mapping[str, Column]) -> Table:
    """`heads` name the columns of `values`, if anything does, and `columns` are the table's other ones."""
    keys = [_Key(name, cells) for name, cells in columns.items()]
    if sum(key.axis == "K" for key in keys) > 1:  # beside a user, k is the usual letter of a subcarrier
        keys = [_Key("subcarrier", key.cells) if key.name == "k" else key for key in keys]
    _place_taps(keys)
    labels = {
        key.label: np.broadcast_to(key.numbers[:, None] * (unit_of(key.name) or 1), values.shape)
        for key in reversed(keys)
        if key.label and key.numbers is not None and (key.size > 1 or key.label == "delays")
    }
    across, numbers = axis_of(heads[0]) if heads else "?", _numbering(heads)
    if numbers is not None and len(set(numbers)) == values.shape[1] > 1:
        if label := label_of(heads[0]) or "subcarriers" * (across == "?" and _has_gaps(numbers, keys)):
            across, labels[label] = "S", np.broadcast_to(numbers * (unit_of(heads[0]) or 1), values.shape)
        elif across != "?" or np.ptp(numbers) < len(heads):
            values = values[:, numbers.argsort()]
        elif "frequencies" in labels and {11, 12, 21, 22} >= {*numbers} >= {21}:
            table = lay_out(values[:, numbers == 21], (), columns)
            return replace(table, notes=(*table.notes, "of its S-parameters, S21 was read"))

    axes = _axes(keys, values)
    for key in axes[::-1] if "S" not in (across, *(key.axis for key in axes)) else ():
        if key.axis in "?N" and key.numbers is not None and _has_gaps(key.numbers, axes[1:]):
            labels.setdefault("subcarriers", np.broadcast_to(key.numbers[:, None], values.shape))
    shape = [key.size for key in axes] or [len(values)]
    places = tuple(key.places for key in axes) or (np.arange(len(values)),)
    letters = "".join(key.axis for key in axes) or min(
        (key.axis for key in keys if key.size > 1), default="?", key="PSKNMT?".index
    )
    is_grid = len(axes) > 1

    def placed(lines: Array) -> Array:
        array = np.zeros((*shape, lines.shape[1]), lines.dtype)
        array[places] = lines
        return array[..., 0] if is_grid and values.shape[1] == 1 else array

    worded = next((key for key in keys if key.words), None)
    used = {*axes, worded, *(key for key in keys if key.label in labels)}
    notes = [
        f"{key.name} ({some(key.cells)}) was left out, as it holds no values"
        for key in keys
        if key not in used
    ]
    if is_grid and len(set(letters) - {"?"}) < len(letters):  # the names do not fix the order
        notes.append(f"its lines were laid out as an array of {' by '.join(key.name for key in axes)}")
    return Table(
        placed(values),
        tuple(notes),
        axes=letters + across * (values.shape[1] > 1 or not is_grid),
        labels={label: placed(lines) for label, lines in labels.items()},
        words=tuple(np.array(worded.words)[np.unique(places[0], return_index=True)[1]]) if worded else (),
    )


def _has_gaps(numbers: Array, others: Sequence[_Key]) -> bool:
    """A third axis that is no plain count is subcarriers, whatever it is called, if the link has any."""
    return bool(numbers.min() < 0 or (len(others) > 1 and np.ptp(numbers) >= len(set(numbers))))


def _place_taps(keys: list[_Key]) -> None:
    """A tap's number is its delay, so taps that have no line are 0."""
    starts = {key.numbers.min() for key in keys if key.axis != "?" and key.numbers is not None}
    for key in keys:
        if key.label == "taps" and key.numbers is not None:
            if (key.numbers % 1).any() or key.numbers.min() < 0 or key.numbers.max() > MAX_TAP:
                raise FileError(f"{key.name} ({some(key.cells)}) must be delays of 0 to {MAX_TAP:,} samples")
            key.places = key.numbers.astype(int) - (starts == {1} and "delay" not in words(key.name))


def _axes(keys: list[_Key], values: Array) -> list[_Key]:
    """The keys that together give each line its place. One that adds nothing, such as an index, is none."""
    axes: list[_Key] = []
    groups = np.zeros(len(values), int)
    for key in sorted(
        keys, key=lambda key: (key.label == "delays", key.axis == "?", key.label == "frequencies")
    ):
        if key.label == "delays":  # each link has its own, so its paths are counted
            order = np.argsort(groups, kind="stable")
            key.places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
        elif not (key.label or key.words or is_whole(key.cells) or all(map(is_label, key.cells))):
            continue
        finer = np.unique(groups * key.size + key.places, return_inverse=True)[1]
        if finer.max() > groups.max() or (key.size == 1 and values.shape[1] == 1 and not key.label):
            axes, groups = [*axes, key], finer
    axes.sort(key=lambda key: AXIS_ORDER.index(key.axis))
    sizes, is_sparse = [key.size for key in axes], any(k.label in ("taps", "paths", "delays") for k in axes)
    is_full = groups.max() + 1 == len(values) and (is_sparse or math.prod(sizes) == len(values))
    if is_full and (len(axes) > 1 or is_sparse or (axes and axes[0].orders_rows)):
        return axes
    if len(axes) < 2 or values.shape[1] > 1 or max(sizes) == len(values):
        return []
    raise FileError(
        f"its {len(values)} lines do not give each {' and '.join(key.name for key in axes)} once "
        f"({' x '.join(map(str, sizes))}): add the missing lines, or delete the repeated ones"
    )
