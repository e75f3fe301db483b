"""Writes that leave either the whole new file or whatever was there before."""

import os
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, TypeAlias

from onebit_client.files._variables import FileError

Writer: TypeAlias = Callable[[IO[bytes]], object]


def write_together(writers: Mapping[Path, Writer]) -> None:
    """Write every file beside its place, then move them all in, so a radio never plays half a new set."""
    drafts: dict[Path, Path] = {}
    try:
        for path, write in writers.items():
            drafts[path] = _draft_for(path)
            with drafts[path].open("xb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(os.path.realpath(path))
    except OSError as error:
        raise _cannot_write(path, error) from error
    finally:
        for draft in drafts.values():
            if os.path.exists(draft):
                draft.unlink()


def check_writable(path: Path) -> None:
    """Raise FileError now, before any time is spent on what would be written there."""
    try:
        draft = _draft_for(path)
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise _cannot_write(path, error) from error


def _draft_for(path: Path) -> Path:
    if path.exists() and not path.is_file():  # a rename would replace a pipe or a device
        raise FileError(f"cannot write {path}: it is {'a folder' if path.is_dir() else 'not a regular file'}")
    return Path(os.path.realpath(path)).with_name(f".{secrets.token_hex(8)}.part")


def _cannot_write(path: Path, error: OSError) -> FileError:
    missing = isinstance(error, FileNotFoundError)
    cause = f"the folder {path.parent} does not exist" if missing else error.strerror or error
    return FileError(f"cannot write {path}: {cause}")
