"""One matrix as delimited text, the way programs and spreadsheets save it.

Whatever could be read in two ways is refused with its line: a dropped row or a doubled column would
still be a valid channel, and nothing later could notice.
"""

import csv
import itertools
import re
from dataclasses import dataclass, replace

import numpy as np

from onebit_client.files import _columns, _doubts
from onebit_client.files._columns import Column, is_whole
from onebit_client.files._labels import lay_out
from onebit_client.files._parts import join, pair_names
from onebit_client.files._variables import FileError, Table
from onebit_client.files.cells import INTEGER, is_label, is_missing, parse_number

COMMENT = re.compile(r"#+|%+|//|!(?!0[xX])|```|\"?sep=|\W*(BEGIN\b|END\W*$)")
BRACKETED_PAIR = re.compile(r"\(\s*([-+.0-9eE]+)\s*,\s*\+?([-.0-9][-+.0-9eE]*)\s*\)")  # C++ and Fortran
INNER_BLANKS = re.compile(
    r"""\s(?: (?<=[-+(]\s) \s*                    # after a sign, as MATLAB displays 1.0 + 2.0i
            | \s* (?=[+-]\s | [^\s()]*+\s*\))     # before such a sign, or inside brackets
            | (?<=[.\d]\d\s) \s* (?=[ij](?!\S))   # before the unit
    )""",
    re.VERBOSE,
)
IMAGINARY = re.compile(
    r"[-+\N{MINUS SIGN}]*(?:[\d.,]+(?:e[+-]?\d+)?\*?[ij]|[ij]\*?[\d.,]+(?:e[+-]?\d+)?)", re.I
)
SIGNS = "+-\N{MINUS SIGN}"
THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
EMPTY_CELL = re.compile(r'^""$', re.MULTILINE)  # how pandas writes NaN in a table of one column
WORD_AND_VALUE = re.compile(r"[^\W\d]+\.? [+-]?[0-9]+[.,][0-9]+")


@dataclass
class _Row:
    line: int
    cells: list[str]  # without the empty ones at its end
    padding: int  # how many those were


def read_csv(text: str) -> Table:
    """Its values are (rows, columns): complex128 if any cell is complex, else float64."""
    lines = _content_lines(text)
    separator = _separator(list(lines.values()))
    rows = [row for number, line in lines.items() if (row := _split(number, line, separator)).cells]
    _join_spaced_parts(rows, separator)
    header, rows = _split_header(rows)
    _check_filled(rows, text)
    above = text.split("\n", rows[0].line - 1)[:-1]
    header = _header_among(above, rows) or header
    if not header and _is_numbered_header(rows):
        header, rows = rows[0].cells, rows[1:]

    columns: list[Column] = list(zip(*(row.cells for row in rows), strict=True))
    values = _columns.value_columns(header)
    columns = [_columns.as_whole(c) if header and at not in values else c for at, c in enumerate(columns)]
    naming = _columns.naming_columns(header, columns)
    kept = [place for place in range(len(columns)) if place not in naming]
    decimal_comma = _uses_decimal_comma(rows, kept, separator)
    matrix = np.array([[_value(row, place, decimal_comma) for place in kept] for row in rows])
    names = [header[place] for place in kept] if header else []
    matrix, heads = _columns.join_columns(matrix, names)

    keys = {(header and header[at]) or f"column {at + 1}": columns[at] for at in naming if any(columns[at])}
    for name, column in keys.items():  # rows that are named as parts
        if (pairs := pair_names(column)) and 2 * len(pairs) == len(column) and matrix.dtype.kind != "c":
            real, imag, shared = zip(*pairs, strict=True)
            matrix, keys = join(matrix[list(real)], matrix[list(imag)]), {name: shared}
            break
    table = lay_out(matrix, heads, keys)
    if table.values.shape != matrix.shape:
        return table
    notes = list(table.notes)
    are_named = bool(names) and len(_columns.value_columns(names)) == len(names)
    doubt = _doubts.of_parts(matrix, above) or (None if header else _doubts.of_indices(matrix))
    if not doubt and not are_named:
        cells = [[row.cells[place] for place in kept] for row in rows]
        doubt = None if header else _doubts.of_column_numbers(cells, rows[0].line)
        of_rows = None if doubt else _doubts.of_row_numbers(cells, kept)
        if of_rows and _doubts.is_typed(cells):
            notes.append(f"{of_rows[0]}. It was read as values")
        elif not (doubt := doubt or of_rows):
            notes += _doubts.notes_on_row_numbers(matrix, cells, kept)
    cause, likely = doubt or ("", ())
    return replace(table, notes=tuple(notes), doubt=cause, likely=likely)


def _content_lines(text: str) -> dict[int, str]:
    lines = {}
    for number, line in enumerate(text.split("\n"), 1):
        start = line.lstrip()
        is_comment = COMMENT.match(start) and not is_missing(re.split(r"[,;\s]", start, maxsplit=1)[0])
        if line.strip(' \t,;"\N{NO-BREAK SPACE}') and not is_comment:
            lines[number] = BRACKETED_PAIR.sub(r"(\1+\2j)", line)
    if not lines:
        raise FileError("it holds no numbers")
    return lines


def _separator(lines: list[str]) -> str:
    """Judged on the last line, as titles are at the top. A space stands for any run of blanks."""
    last = re.sub(r'"[^"]*"', "0", lines[-1]).strip(" ")
    if ";" in last:
        return ";"
    if "\t" in last.strip() and not re.search(r",\s*\t|\t\s*,", last):
        return "\t"
    data = (line for line in lines if not is_label(re.split(r"[,\s]", line.strip(' "'))[0]))
    if any("," in re.sub(r'"[^"]*"', "", line) for line in data):
        return ";" if _is_one_column_with_decimal_commas(lines) else ","
    return "," if "," in last or '"' in lines[-1] else " "


def _is_one_column_with_decimal_commas(lines: list[str]) -> bool:
    """With one column there is no semicolon to go by, only text that makes no sense split at its commas."""
    numeric = [line.strip() for line in lines if not is_label(line.strip())]
    if any(parse_number(line.replace(",", ".")) is None for line in numeric):
        return False
    pieces = [piece for line in numeric for piece in line.split(",")]
    return any(parse_number(piece) is None or re.match(r"0[0-9]|-0$", piece) for piece in pieces)


def _split(number: int, line: str, separator: str) -> _Row:
    if separator == " ":
        cells = INNER_BLANKS.sub("", line).split()
    else:
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    filled = max((column + 1 for column, cell in enumerate(cells) if cell), default=0)
    return _Row(number, cells[:filled], len(cells) - filled)


def _join_spaced_parts(rows: list[_Row], separator: str) -> None:
    """`0.3 -0.9j` is one number where all lines go real, imaginary, ... but `1 -1j` may be two symbols."""
    imaginary = [cell for row in rows for cell in row.cells if IMAGINARY.fullmatch(cell)]
    if not imaginary:
        return
    kinds = [(row, "".join(map(_kind, row.cells))) for row in rows]
    data = [(row, kind) for row, kind in kinds if kind.strip("w") and not _is_title(row, kind)]
    pairs = [(row, match.start()) for row, kind in data for match in re.finditer("ri", kind)]
    alternate = all(re.fullmatch("[wr]*?(ri|c)+[wr]?", kind) for _, kind in data)
    has_whole_ones = any("c" in kind for _, kind in data)
    are_symbols = all(abs(parse_number(cell) or 1) == 1 for row, _ in data for cell in row.cells)
    has_plus = any(cell.startswith("+") for cell in imaginary)  # nobody starts a number of its own so
    is_regular = len(pairs) >= (2 if separator == " " else 4) and not (has_whole_ones or are_symbols)
    is_typed = all(re.fullmatch("[0-9]?[ij]?", cell) for row, _ in data for cell in row.cells)  # 1 2i; 3 4i
    if alternate and (has_plus or (is_regular and not is_typed)):
        for row, place in reversed(pairs):
            real, imag = row.cells[place : place + 2]
            row.cells[place : place + 2] = [real + "+" * (imag[0] not in SIGNS) + imag]
        return
    for row, place in pairs if separator == " " and not are_symbols else ():
        if row.cells[place + 1][0] in SIGNS:
            raise FileError(
                f"line {row.line}: {' '.join(row.cells[place : place + 2])!r} may be one number or two: "
                "put commas between the numbers"
            )


def _is_title(row: _Row, kind: str) -> bool:
    return not kind.strip("wr") and ("w" in kind or is_whole(row.cells))


def _kind(cell: str) -> str:
    """One letter: imaginary, complex, real or word."""
    if IMAGINARY.fullmatch(cell):
        return "i"
    number = parse_number(cell.replace(",", "."))
    return "w" if number is None else "c" if isinstance(number, complex) else "r"


def _are_names(cells: list[str]) -> bool:
    """Alone, i is a number. Beside q, r or j it heads a column."""
    lower = {cell.lower() for cell in cells}
    letters = {"i", "j"} if "i" in lower and lower & {"q", "r", "j"} and lower != {"i", "j"} else set()
    return all(is_label(cell) or cell.lower() in letters for cell in cells if cell)


def _split_header(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """Drop the titles, export details and column names above the data; keep the last as the header."""
    width = len(rows[-1].cells) if rows else 0
    header: list[str] = []
    for start, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell]
        all_words = _are_names(filled)
        if not (all_words or (is_label(filled[0]) and len(row.cells) != width)):
            return header, rows[start:]
        if width == 1 and WORD_AND_VALUE.fullmatch(" ".join(filled)):
            raise FileError(
                f"line {row.line} ({' '.join(filled)[:40]}) may be a value or a title: mend or delete it"
            )
        if all_words and width < len(filled) == width + rows[-1].padding:
            raise FileError(
                f"line {row.line} names {len(filled)} columns, but the last line has {width} values"
            )
        header = row.cells if all_words and len(row.cells) == width else []
    raise FileError("it holds no numbers")


def _check_filled(rows: list[_Row], text: str) -> None:
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise FileError(
                f"line {row.line} has {len(row.cells)} values, but line {rows[0].line} has {width}: "
                "complete the shorter one, or delete the line that is not data"
            )
    if width == 1 and (gap := EMPTY_CELL.search(text)):
        line = text.count("\n", 0, gap.start()) + 1
        raise FileError(f"line {line}, column 1: no value. Fill it in, with 0 if there is no path")


def _header_among(above: list[str], rows: list[_Row]) -> list[str]:
    """The last line that evidently names the columns, though a comment or with separators of its own."""
    if not above:
        return []
    width, first = len(rows[0].cells), [row.cells[0] for row in rows]
    has_index = is_whole(first) or _columns.is_complex(rows[0].cells[1:]) > _columns.is_complex(first)
    has_ids = is_whole(first) and _doubts.are_measured([cell for row in rows for cell in row.cells[1:]])
    for line in reversed(above):
        line = line.strip(" ")
        mark = COMMENT.match(line)
        line = re.sub(r"^ *(?!Unnamed)[A-Za-z ]+: +", "", line[mark.end() :]) if mark else line
        for separator in (",", ";", "\t", None):
            names = [name.strip(' "\t') for name in line.rstrip(",;\t ").split(separator)]
            values = _columns.value_columns(names)
            if not _are_names([name for name in names if not INTEGER.fullmatch(name)]):
                continue
            if mark and len(names) == width > 1 and _columns.is_naming(names[0]) and has_ids:
                values = values or ({1} if separator or width > 2 else set())
            if values and len(names) == width:
                return names
            if values and len(values) == len(names) == width - 1 and has_index:  # R names no index
                return ["", *names]
    return []


def _is_numbered_header(rows: list[_Row]) -> bool:
    """As pandas heads columns that have no names: ",0,1,2", "user,0,1,2" or, without its index, "0,1,2"."""
    corner = list(itertools.takewhile(lambda cell: not cell or is_label(cell), rows[0].cells))
    top = rows[0].cells[len(corner) :]
    if len(rows) < 2 or not top or not is_whole(top):
        return False
    measured = _doubts.are_measured([cell for row in rows[1:] for cell in row.cells[len(corner) :]])
    below = rows[1].cells[: len(corner)]
    if any(
        _columns.is_naming(name) or (cell and not (name and is_label(cell)))
        for name, cell in zip(corner, below, strict=True)
    ):
        return _columns.counts(top) or measured
    return measured and _doubts.by_python(rows[1].cells) and (_columns.counts(top) or len(top) > 1)


def _uses_decimal_comma(rows: list[_Row], kept: list[int], separator: str) -> bool:
    commas = [(row.line, row.cells[place]) for row in rows for place in kept if "," in row.cells[place]]
    if not commas:
        return False
    line, cell = commas[0]
    if any("." in row.cells[place] for row in rows for place in kept):
        raise FileError(
            f"line {line} has a comma in {cell[:40]!r}, and the file has points too: "
            "use one decimal mark and no thousands separator"
        )
    if separator != ";" and all(THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise FileError(
            f"line {line}: {cell!r} may be {cell.replace(',', '.')} or {cell.replace(',', '')}: write which"
        )
    return True


def _value(row: _Row, column: int, decimal_comma: bool) -> float | complex:
    cell = row.cells[column]
    number = parse_number(cell.replace(",", ".") if decimal_comma else cell)
    if number is None:
        found = f"{cell[:40]!r} is not a finite number such as 1.5, 2e-3 or 1+2i" if cell else "no value"
        raise FileError(f"line {row.line}, column {column + 1}: {found}. Write a number there")
    return number
