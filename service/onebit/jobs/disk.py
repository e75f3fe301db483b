"""The disk under a SQLite store: whether a job fits, and how space goes back to it."""

import contextlib
import shutil
import sqlite3
import struct
from pathlib import Path

from onebit.jobs.errors import NeverFits, StoreUnavailable

# Kept free beyond what accepted jobs will need, for the write-ahead log and the disk's other users.
RESERVE_BYTES = 32 * 2**20
LOG_BYTES = 4 * 2**20  # the write-ahead log's usual size
# Even a deletion needs room in the log. This file is given up for it when the disk is quite full.
SPARE_FILE = "jobs.spare"
SPARE_BYTES = 4 * 2**20
SHRINK_PAGES = 128  # at a time: each page that is moved passes through the log
FULL, INCREMENTAL = 1, 2  # PRAGMA auto_vacuum
LOG_HEADER = struct.Struct(">8xI4x8s8x")  # both as in sqlite.org/fileformat2.html
FRAME_HEADER = struct.Struct(">4xI8s8x")
READER_WAIT_MS = 200


def check_room(folder: Path, size: int, *, promised: int = 0, margin: int = RESERVE_BYTES) -> None:
    """Raises unless `size` more bytes fit, beside those `promised` to other jobs."""
    usage = shutil.disk_usage(folder)
    room = usage.free - promised - margin
    if size <= room:
        return
    if size + margin > usage.total:
        raise NeverFits(size + margin, usage.total)
    raise StoreUnavailable(
        f"its disk is full (the job needs {size / 1e6:,.1f} MB, and {max(room, 0) / 1e6:,.1f} MB can be "
        'spared). Delete finished jobs, or ask for response_encoding "bits"'
    )


def keep_spare(folder: Path) -> None:
    spare = folder / SPARE_FILE
    if not spare.exists() and shutil.disk_usage(folder).free > 4 * SPARE_BYTES:
        with contextlib.suppress(OSError):
            spare.write_bytes(bytes(SPARE_BYTES))


def give_up_spare(folder: Path) -> None:
    (folder / SPARE_FILE).unlink(missing_ok=True)


def shrink(connection: sqlite3.Connection, file: Path) -> None:
    """Cuts the free pages off the database, and a log that a large or failed write has left long."""
    if _long_log(file):
        _empty_log(connection)
    if _pragma(connection, "auto_vacuum") == FULL:  # format 1: deletions needed as much room as they freed
        connection.executescript("PRAGMA auto_vacuum = INCREMENTAL")
    if _pragma(connection, "auto_vacuum") != INCREMENTAL or not _pragma(connection, "freelist_count"):
        return
    while _pragma(connection, "freelist_count"):
        connection.executescript(f"PRAGMA incremental_vacuum({SHRINK_PAGES})")  # `execute` stops at one page
        _pragma(connection, "wal_checkpoint(PASSIVE)")
    _empty_log(connection)


def drop_failed_write(file: Path) -> None:
    """Cuts off what follows the log's last commit. Call it only before the database is opened.

    If that has filled the disk, SQLite cannot: it first copies the commits to the database, which must grow.
    """
    if not (log := _long_log(file)):
        return
    with log.open("r+b") as frames:
        page_bytes, salts = LOG_HEADER.unpack(frames.read(LOG_HEADER.size))
        frame_bytes, end = FRAME_HEADER.size + page_bytes, LOG_HEADER.size
        for start in range(end, log.stat().st_size - frame_bytes + 1, frame_bytes):
            frames.seek(start)
            commits, frame_salts = FRAME_HEADER.unpack(frames.read(FRAME_HEADER.size))
            if commits and frame_salts == salts:
                end = start + frame_bytes
        if end > LOG_HEADER.size:  # or the header may be damaged, and the log is best left as it is
            frames.truncate(end)


def _long_log(file: Path) -> Path | None:
    log = file.with_name(f"{file.name}-wal")
    return log if log.exists() and log.stat().st_size > 2 * LOG_BYTES else None


def _empty_log(connection: sqlite3.Connection) -> None:
    usual = _pragma(connection, "busy_timeout")
    _pragma(connection, f"busy_timeout = {READER_WAIT_MS}")  # writers stand still while this waits
    try:
        _pragma(connection, "wal_checkpoint(TRUNCATE)")
    finally:
        _pragma(connection, f"busy_timeout = {usual}")


def _pragma(connection: sqlite3.Connection, pragma: str) -> int:
    return int(connection.execute(f"PRAGMA {pragma}").fetchall()[0][0])
