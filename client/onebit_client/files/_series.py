"""One array from several files: a recording for each user, or an analyser's trace for each pattern."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from onebit_client.files._iq import DATA
from onebit_client.files._loading import Variable
from onebit_client.files._names import axis_of
from onebit_client.files._variables import FileError, Table, warn
from onebit_client.files.cells import hex_words

NUMBER = re.compile(r"0[xX][0-9a-fA-F]+|(?<![a-zA-Z0-9])[0-9a-fA-F]{4,}(?![a-zA-Z0-9])|[0-9]+")


def series_among(files: Iterable[Path]) -> list[Path]:
    """The most files whose names differ only in their numbers, with p2 before p10."""
    families: dict[tuple[str, str], list[Path]] = {}
    for file in files:
        if file.is_file() and not file.name.startswith(".") and file.suffix != DATA:
            families.setdefault((NUMBER.sub("0", file.stem.lower()), file.suffix.lower()), []).append(file)
    series = max(families.values(), key=len, default=[])
    return sorted(series, key=lambda file: [int(number) for number in re.findall("[0-9]+", file.stem)])


def stacked(items: Sequence[Variable], name: str, field: str) -> Variable:
    """A waveform's files are its rows. Others lie along a new first axis, or several for p3_ant1.csv."""
    arrays, first = [item.numbers(field) for item in items], items[0]
    tables = [item.table or Table(array) for item, array in zip(items, arrays, strict=True)]
    if len(rates := {table.sample_rate for table in tables} - {None}) > 1:
        raise FileError(
            f"{name} have the sample rates {' and '.join(map(str, rates))}: resample them to one",
            "conflict",
            field,
        )
    table = Table(arrays[0], sample_rate=next(iter(rates), None))
    if field == "waveform" and max(array.squeeze().ndim for array in arrays) < 3:
        rows = [row for array in arrays for row in np.atleast_2d(array.squeeze())]
        if (longest := max(map(len, rows))) > min(map(len, rows)):
            warn(
                f"{name} differ in length, so silence pads them to {longest:,} samples",
                "padded",
                field,
                samples=longest,
            )
        values = np.stack([np.pad(row, (0, longest - len(row))) for row in rows])
        return Variable(name, values, first.file, table, sources=first.sources, items=tuple(items))
    for item, array, own in zip(items, arrays, tables, strict=True):
        labels = own.labels.items()
        if array.shape != arrays[0].shape or any(
            not np.array_equal(tables[0].labels.get(k, 0), v) for k, v in labels
        ):
            raise FileError(
                f"{item.file} differs from {first.file} in its shape or frequencies: save them alike",
                "shape",
                field,
            )
    shape, axes, words = _places([item.file.stem for item in items])
    values = np.reshape(arrays, (*shape, *arrays[0].shape))
    labels_of = {label: np.broadcast_to(places, values.shape) for label, places in tables[0].labels.items()}
    table = replace(
        table, axes=axes + (tables[0].axes or "?" * arrays[0].ndim), labels=labels_of, words=words
    )
    return Variable(name, values, first.file.parent, table, items=tuple(items))


def _places(stems: list[str]) -> tuple[list[int], str, tuple[str, ...]]:
    """The shape and the axes that the names' numbers give, and the names' hex words if they are that."""
    numbers = [column for column in zip(*map(NUMBER.findall, stems), strict=False) if len(set(column)) > 1]
    if len(numbers) == 1 and not all(map(str.isdecimal, numbers[0])):
        return [len(stems)], "P", hex_words(numbers[0])
    if len(numbers) > 1 and math.prod(shape := [len(set(column)) for column in numbers]) == len(stems):
        named = zip(NUMBER.split(stems[0]), zip(*map(NUMBER.findall, stems), strict=False), strict=False)
        return shape, "".join(axis_of(before) for before, column in named if column in numbers), ()
    if len(numbers) == 1 and int(numbers[0][-1]) - int(numbers[0][0]) >= len(stems):
        warn(f"the numbers of {stems[0]} to {stems[-1]} have gaps: is a file missing?", "missing")
    return [len(stems)], "?", ()
