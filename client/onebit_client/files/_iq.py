"""Radios' sample files: SigMF recordings, and raw I, Q, I, Q, ... whose type only the name's ending tells."""

import hashlib
import json
import re
import tarfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from onebit_client.contract.arrays import Array
from onebit_client.files._variables import FileError, Table

RAW_TYPES = {
    **dict.fromkeys([".fc32", ".cf32", ".cfile"], "cf32_le"),
    **dict.fromkeys([".sc16", ".cs16", ".ci16"], "ci16_le"),
    **{".fc64": "cf64_le", ".sc8": "ci8", ".cs8": "ci8", ".cu8": "cu8"},
}
META, DATA, ARCHIVE = ".sigmf-meta", ".sigmf-data", ".sigmf"
SUFFIXES = {*RAW_TYPES, META, DATA, ARCHIVE}
DATATYPE = re.compile(r"([cr])([fiu])(8|16|32|64)(?:_([lb])e)?")


def read_iq(path: Path) -> Table:
    """(channels, samples), with integers scaled to a full scale of 1."""
    if datatype := RAW_TYPES.get(path.suffix.lower()):
        return Table(_samples(path.read_bytes(), datatype, 1))
    if path.suffix.lower() != ARCHIVE:
        return _recording(path.with_suffix(META), Path.read_bytes)
    with tarfile.open(path) as archive:
        members = {Path(member.name): member for member in archive if member.isfile()}
        if len(metas := [name for name in members if name.suffix == META]) != 1:
            raise FileError(f"the archive holds {len(metas)} recordings: unpack it, and name those you need")
        return _recording(metas[0], lambda name: archive.extractfile(members[name]).read())  # type: ignore[union-attr]


def _recording(name: Path, read: Callable[[Path], bytes]) -> Table:
    try:
        meta = json.loads(read(name))
        about, captures = meta["global"], meta.get("captures") or [{}]
        data = read(name.with_name(about.get("core:dataset") or name.stem + DATA))
    except OSError as error:
        raise FileError(f"a SigMF recording is two files, and {error.filename}: {error.strerror}") from None
    if "core:sha512" in about and about["core:sha512"].lower() != hashlib.sha512(data).hexdigest():
        raise FileError("its samples do not match its core:sha512: copy it again, or delete that entry")
    if any(capture.get("core:header_bytes") for capture in captures[1:]):
        raise FileError("it has headers among its samples: save the samples alone")
    data = data[captures[0].get("core:header_bytes", 0) : len(data) - about.get("core:trailing_bytes", 0)]
    samples = _samples(data, about["core:datatype"], about.get("core:num_channels", 1))
    notes = [f"its {len(captures)} captures were read as one signal"] * (len(captures) > 1)
    return Table(samples, tuple(notes), sample_rate=about.get("core:sample_rate"))


def _samples(data: bytes, datatype: str, channels: int) -> Array:
    if not (match := DATATYPE.fullmatch(datatype)):
        raise FileError(f"core:datatype is {datatype!r}: expected one such as cf32_le or ci16_le")
    is_complex, kind, bits = match[1] == "c", match[2], int(match[3])
    if not data or len(data) % (size := channels * (1 + is_complex) * bits // 8):
        raise FileError(
            f"its {len(data):,} bytes are no whole number of {size}-byte samples: is it cut short?"
        )
    parts = np.frombuffer(data, f"{'>' if match[4] == 'b' else '<'}{kind}{bits // 8}")
    parts = parts.astype(np.result_type(parts.dtype, np.float32))
    if kind != "f":
        parts = parts / 2 ** (bits - 1) - (kind == "u")
    elif not (sizes := abs(parts[parts != 0])).max(initial=1) < 1e12 * min(np.median(sizes), 1e6):
        raise FileError(
            f"read as {datatype}, it holds NaN or absurd values. If it has integers, call it .sc16"
        )
    return (parts.view(f"c{2 * parts.itemsize}") if is_complex else parts).reshape(-1, channels).T
