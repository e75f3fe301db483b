"""Tells a file's format by its content, since Octave calls its text .mat and people rename files."""

import gzip
import io
import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO

from onebit_client.files import _iq, _octave
from onebit_client.files._csv import read_csv
from onebit_client.files._hdf5 import read_hdf5
from onebit_client.files._json import read_json
from onebit_client.files._mat import read_mat
from onebit_client.files._numpy import from_pytorch, read_npy, read_npz
from onebit_client.files._text import decode
from onebit_client.files._variables import FileError, Table, Value, damage_as_error
from onebit_client.files.cells import hex_words, parse_number

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
MATLAB_HEADER_BYTES = 512  # what precedes the HDF5 data in a v7.3 file
OLD_PYTORCH_MAGIC = 0x1950A86A20F9469CFC6C.to_bytes(10, "little")
JSON_START = re.compile(r"(\s*(//|```).*\n)*\s*(\{|\[\s*[-\[0-9])")  # comments too, for JSON's own error
HEX_BYTES = re.compile(r"((0x)?[0-9a-f]{2}\b[ ,:]*)+", re.IGNORECASE)
TOUCHSTONE_SUFFIX = re.compile(r"\.[syz][0-9]+p", re.IGNORECASE)
# Its option line, such as "# GHz S MA R 50": three or more of these words, in any order.
TOUCHSTONE_OPTIONS = re.compile(
    r"^ *#([ \t]*\b([kmg]?hz|[syzgh]|db|ma|ri|r[ \t]+[0-9.]+)\b){3,}[ \t]*(!.*)?$",
    re.IGNORECASE | re.MULTILINE,
)


def stem(path: Path) -> str:
    """The name of the array in a file that has no names: Hd for Hd.csv and Hd.csv.gz."""
    return _unzipped(path).stem


def _unzipped(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() == ".gz" else path


def read_variables(path: Path) -> Mapping[str, Value | Table]:
    try:
        with path.open("rb") as file:
            return _read(file if file.seekable() else io.BytesIO(file.read()), path)
    except FileError as error:
        raise FileError(f"{path}: {error}", error.code, file=str(path)) from error.__cause__
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}", "unreadable", file=str(path)) from error


def _read(file: IO[bytes], path: Path) -> Mapping[str, Value | Table]:
    # The libraries' warnings are about variables that nobody may want.
    with damage_as_error(), warnings.catch_warnings(action="ignore"):
        return _dispatch(file, path)


def _dispatch(file: IO[bytes], path: Path) -> Mapping[str, Value | Table]:
    if path.suffix.lower() in _iq.SUFFIXES:
        return {path.stem: _iq.read_iq(path)}
    head = file.read(MATLAB_HEADER_BYTES + len(HDF5_SIGNATURE))
    file.seek(0)
    if head.startswith(b"\x1f\x8b"):  # Octave's `save -zip`, or H.csv.gz
        return _dispatch(io.BytesIO(gzip.decompress(file.read())), _unzipped(path))
    if head.startswith(b"\x93NUMPY"):
        return {path.stem: read_npy(file)}
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(file, path)
    if head.startswith(HDF5_SIGNATURE) or head.endswith(HDF5_SIGNATURE):
        return read_hdf5(file)
    if head.startswith(b"\x80") and OLD_PYTORCH_MAGIC in head:
        raise from_pytorch(path)
    if head.startswith(b"Octave-1-"):
        raise FileError("it is in Octave's own binary format; save it with `save -v7` or `save -text`")
    if head.startswith(b"MATLAB 5.0 MAT-file") or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return read_mat(file)
    return _read_text(decode(file.read()), path)


def _read_text(text: str, path: Path) -> Mapping[str, Value | Table]:
    if not text.strip():
        raise FileError("the file is empty: copy or save it again")
    if "\0" in text:
        raise FileError(
            "expected .mat (v5 to v7.3), HDF5, .npz, .npy or text, but it is other binary data: "
            "save it with numpy.savez or `save -v7`. A file of raw I/Q samples must end in .fc32 or .sc16"
        )
    if TOUCHSTONE_SUFFIX.fullmatch(path.suffix) or TOUCHSTONE_OPTIONS.search(text):
        return {path.stem: _read_touchstone(text)}
    if _octave.SIGNATURE.search(text):
        return _octave.read_octave(text)
    if JSON_START.match(text) or path.suffix.lower() == ".json":
        return read_json(text, path.stem)
    first, *rest = [line for line in text.split("\n") if line.strip() and line[0] not in "#%"] or [""]
    if all(map(HEX_BYTES.fullmatch, (first, *rest))) and re.search("[a-fxA-FX]", "".join(rest)):
        first, *rest = ("0x" + re.sub(r"(?i)0x|\W", "", line) for line in (first, *rest))
    words = hex_words([first, *rest]) or hex_words(rest, bare=not any(map(str.isdigit, first)))
    if None in map(parse_number, words[1:] or words):
        return {path.stem: "\n".join(words)}
    table = read_csv(text)  # 1E05 may be a number or a word, and f a word or a header
    return {path.stem: replace(table, words=table.words or words)}


def _read_touchstone(text: str) -> Table:
    """S11 of one port, or S21 of two, as a table of a line for each frequency."""
    options = found[0].partition("!")[0].lower().split() if (found := TOUCHSTONE_OPTIONS.search(text)) else []
    lines = [cells for line in text.split("\n") if (cells := re.split("[!#[]", line)[0].split())]
    if (width := {len(cells) for cells in lines}) not in ({3}, {9}) or "12_21" in text:
        raise FileError(
            "it is a Touchstone file, but not of one port, or of two with S21 before S12: save CSV"
        )
    unit = next((word.lstrip("#") for word in options if word.endswith("hz")), "ghz")
    parts = "re,im" if "ri" in options else "mag_db,phase_deg" if "db" in options else "mag,phase_deg"
    names = [
        f"S{ports}_{part}" for ports in (11, 21, 12, 22)[: width.pop() // 2] for part in parts.split(",")
    ]
    return read_csv("\n".join(map(",".join, [[unit, *names], *lines])))
