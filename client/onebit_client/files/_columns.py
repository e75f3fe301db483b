"""What a table's columns mean: which only name the rows, and which are halves of complex numbers."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.files._names import AXIS_WORDS, words
from onebit_client.files._parts import join, pair_names
from onebit_client.files._variables import NEEDS_PHASE, FileError
from onebit_client.files.cells import INTEGER, hex_words, is_label, parse_number

Column = Sequence[str]

NAMING_WORDS = set[str]().union(
    *AXIS_WORDS.values(),
    ["id", "idx", "ind", "index", "no", "nr", "num", "number", "name", "label", "key", "unnamed", "uid"],
    ["userid", "ueid", "rnti", "state", "sample", "time", "timestamp", "date"],
    ["s", "ms", "us", "ns", "ps", "samples"],
)
PART_WORDS = {
    **dict.fromkeys(["re", "real", "i"], "real"),
    **dict.fromkeys(["im", "imag", "imaginary", "q"], "imag"),
    **dict.fromkeys(["abs", "mag", "magnitude", "amp", "amplitude", "db", "dbm"], "size"),
    **dict.fromkeys(["phase", "angle", "ang", "deg", "degree", "degrees", "rad", "radians"], "angle"),
}


def some(cells: Column) -> str:
    return ", ".join(cell[:20] for cell in cells[:3]) + ", ..." * (len(cells) > 3)


def is_naming(name: str) -> bool:
    """Whether a column of this name says which row it is. `user` does; `user1` holds a user's values."""
    if re.fullmatch(r"#|Unnamed: \d+|level_\d+", name):
        return True
    return bool(words(name)) and not re.search(r"\d", name) and NAMING_WORDS.issuperset(words(name))


def is_whole(column: Column) -> bool:
    return all(map(INTEGER.fullmatch, column))


def as_whole(column: Column) -> Column:
    """1 for 1.0, as a matrix of floats holds its indices; a column with a fraction in it stays as it is."""
    if not any("." in cell or "," in cell for cell in column):
        return column
    numbers = [parse_number(cell.replace(",", ".")) for cell in column]
    whole = [str(int(number)) for number in numbers if isinstance(number, float) and number.is_integer()]
    return whole if len(whole) == len(column) else column


def value_columns(header: Sequence[str]) -> set[int]:
    """Those that are evidently data: parts of numbers, or a series such as ant0, ant1."""
    if pairs := pair_names(header):
        return {place for pair in pairs for place in pair[:2]}
    stems = [
        re.sub(r"\d+", "0", name) if re.search(r"\d", name) and not is_naming(name) else None
        for name in header
    ]
    counts = Counter(stems)
    series = {place for place, stem in enumerate(stems) if stem and counts[stem] > 1}
    polar = {place for place, name in enumerate(header) if _part(name) in ("size", "angle")}
    return series or (polar if {"size", "angle"} <= set(map(_part, header)) else set())


def naming_columns(header: Sequence[str], columns: Sequence[Column]) -> list[int]:
    """The columns that hold no values: empty ones in front, words, IDs, and strangers beside a series."""
    values = value_columns(header)
    others = [name for name in header if not is_naming(name)]
    are_parts = any(map(_part, header)) and 2 * len(values) > len(others)  # not a sentence that has the words
    are_complex = are_parts or any(is_complex(columns[place]) for place in values)

    def names_rows(place: int, column: Column) -> bool:
        if hex_words(column, bare=False):
            return True
        if all(map(is_label, column)):
            return place not in values and (len(column) > 1 or bool(header))
        if not header or place in values or is_complex(column):
            return False
        if header[place].isalpha() and len(header[place]) == 1 and not values:  # a letter may head anything
            return is_naming(header[place]) and is_whole(column) and _stands_out(column, columns)
        if not any(header[: place + 1]):  # an index, as pandas and R write it
            return is_whole(column) or bool(values) or any(map(is_complex, columns))
        is_part = _part(header[place]) and not (header[place] == "i" and is_whole(column))
        is_stranger = bool(values) and not is_part and (is_whole(column) or are_complex)
        return is_naming(header[place]) or is_stranger or (bool(values) and _part(header[place]) == "size")

    empty = next(place for place, column in enumerate(columns) if any(column))
    naming = [place for place in range(empty, len(columns)) if names_rows(place, columns[place])]
    if len(naming) == len(columns) - empty:  # as under "element,state": something must be the values
        numeric = [place for place in naming if is_whole(columns[place])]
        naming.remove(numeric[-1] if numeric and hex_words(columns[-1]) else naming[-1])
    return [*range(empty), *naming]


def counts(cells: Column) -> bool:
    return any(list(cells) == [str(first + step) for step in range(len(cells))] for first in (0, 1))


def _stands_out(whole: Column, columns: Sequence[Column]) -> bool:
    is_plain = all(map(str.isdecimal, whole))
    return counts(whole) or (is_plain and any(not any(map(INTEGER.fullmatch, other)) for other in columns))


def is_complex(column: Column) -> bool:
    numbers = (parse_number(cell.replace(",", ".")) for cell in column)
    return any(isinstance(number, complex) and number.imag for number in numbers)


def join_columns(matrix: Array, header: Sequence[str]) -> tuple[Array, Sequence[str]]:
    """Real and imaginary columns, or magnitudes and phases, as half as many complex ones; and their names."""
    parts = [_part(name) for name in header]
    if matrix.dtype.kind == "c":
        return matrix, header
    if (pairs := pair_names(header)) and 2 * len(pairs) == len(header):
        real, imag, _ = zip(*pairs, strict=True)
        return join(matrix[:, real], matrix[:, imag]), [header[place] for place in real]
    if parts and parts == ["real", "imag"] * (len(parts) // 2):
        return join(matrix[:, 0::2], matrix[:, 1::2]), header[0::2]
    sizes, angles = (
        [place for place, part in enumerate(parts) if part == kind] for kind in ("size", "angle")
    )
    if angles and len(sizes) in (0, len(angles)) and len(sizes) + len(angles) == len(header):
        turns: Array = np.exp(1j * np.stack([_radians(matrix[:, at], header[at]) for at in angles], axis=1))
        for column, place in enumerate(sizes):
            turns[:, column] *= _linear(matrix[:, place], header[place])
        return turns, [header[place] for place in angles]
    is_power = all({"noise", "error"} & set(words(name)) for name in header)
    if is_power or not {"imag", "size", "angle"} & set(parts):
        return matrix, header
    if sizes and not {"real", "imag", "angle"} & set(parts):
        raise FileError(f"{header[sizes[0]][:40]} is power only, with no phase. {NEEDS_PHASE}", "power_only")
    raise FileError(
        f"the header ({', '.join(header[:4])[:80]}) names parts of numbers that do not pair up: "
        "head them re0, im0, re1, im1, ... or mag_db, phase_deg, or write one complex number in each cell"
    )


def _part(name: str) -> str | None:
    parts = (PART_WORDS[word] for word in words(name) if word in PART_WORDS)
    return None if {"snr", "sinr"} & set(words(name)) else next(parts, None)


def _radians(angles: Array, name: str) -> Array:
    units = {word[:3] for word in words(name)} & {"deg", "rad"}
    if len(units) != 1:
        raise FileError(
            f"the header names parts of numbers, but not the unit of {name!r}: "
            f"call it {name}_deg or {name}_rad"
        )
    return np.radians(angles) if "deg" in units else angles


def _linear(sizes: Array, name: str) -> Array:
    if {"loss", "attenuation"} & set(words(name)):
        raise FileError(f"{name!r} may have either sign: give the gain, and call it mag_db")
    if {"db", "dbm"} & set(words(name)):
        return 10 ** (sizes / 20)
    if (sizes < 0).any():
        raise FileError(f"{name!r} has negative values. If they are in dB, call it {name}_db")
    return sizes
