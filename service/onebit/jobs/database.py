"""The connection to SQLite or PostgreSQL. All that differs between the two is in this file."""

import logging
import shutil
import sqlite3
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from onebit.jobs.errors import StoreUnavailable, StoreUnusable
from onebit.jobs.tables import FORMAT_VERSION, header, heartbeats, metadata

log = logging.getLogger(__name__)

DATABASE_FILE = "jobs.sqlite"
LOCK_FILE = "jobs.lock"
# New jobs are refused while this much is still free, so that accepted ones can finish and old ones be
# deleted: even a deletion needs room in the write-ahead log.
RESERVE_BYTES = 32 * 2**20
POOL = {"pool_size": 8, "max_overflow": 16, "pool_timeout": 5}
COMPLAINT_INTERVAL_S = 30


def open_database(url: str | None, folder: Path) -> "Database":
    return Postgres(url) if url else Sqlite(folder)


def check_format(version: int) -> None:
    if version > FORMAT_VERSION:
        raise StoreUnusable(
            f"The job store has format version {version}, written by a newer onebit-precoder; this release "
            f"reads up to version {FORMAT_VERSION}. Upgrade it, or use another data folder or database."
        )


class Database(ABC):
    engine: sa.Engine
    now: sa.ColumnElement[float]
    _last_complaint = -float("inf")

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Turns any trouble with the database into StoreUnavailable. Only the log names hosts and paths."""
        try:
            yield
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, sqlite3.Error, OSError) as error:
            cause = " ".join(str(getattr(error, "orig", error)).split())
            if time.monotonic() > self._last_complaint + COMPLAINT_INTERVAL_S:
                self._last_complaint = time.monotonic()
                log.error("The job store is unavailable: %s", cause)
            full = any(sign in cause for sign in ("disk is full", "No space left"))
            raise StoreUnavailable(
                "its disk is full" if full else "the database cannot be reached or written (see the log)"
            ) from error

    @contextmanager
    def transaction(self) -> Iterator[sa.Connection]:
        """SQLite takes its lock at the first write, so a transaction that must be atomic starts with one."""
        with self.guard(), self.engine.begin() as connection:
            yield connection

    def prepare(self) -> None:
        """Creates the tables, or checks the version of those that exist before changing anything."""
        with self.guard(), self._alone() as connection:
            if sa.inspect(connection).has_table(header.name):
                check_format(connection.execute(sa.select(header.c.format_version)).scalar_one())
            else:
                metadata.create_all(connection)
                connection.execute(header.insert().values(format_version=FORMAT_VERSION, last_number=0))

    @abstractmethod
    def check_room(self, size: int) -> None:
        """Raises StoreUnavailable if a new request of this size is known not to be safe here."""

    @abstractmethod
    @contextmanager
    def _alone(self) -> Iterator[sa.Connection]:
        """A transaction that no other starting process runs at the same time."""

    def close(self) -> None:
        self.engine.dispose()


class Sqlite(Database):
    now = sa.literal_column("((julianday('now') - 2440587.5) * 86400.0)", sa.Double)

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._file = self._folder / DATABASE_FILE
        self._lock: sqlite3.Connection | None = None
        self.engine = sa.create_engine(
            sa.URL.create("sqlite", database=str(self._file)),
            connect_args={"isolation_level": "IMMEDIATE", "timeout": 20},
            **POOL,
        )
        sa.event.listen(self.engine, "connect", self._configure)

    @staticmethod
    def _configure(connection: sqlite3.Connection, _: object) -> None:
        if connection.execute("PRAGMA page_count").fetchone() == (0,):
            connection.execute("PRAGMA auto_vacuum = FULL")  # deleted jobs give their space back to the disk
        for pragma in (
            "journal_mode = WAL",
            "synchronous = FULL",  # a 202 must survive a power cut
            "journal_size_limit = 4194304",
            "secure_delete = OFF",
            "foreign_keys = ON",
        ):
            connection.execute(f"PRAGMA {pragma}")

    def check_room(self, size: int) -> None:
        if not self._file.exists():  # open connections would go on writing to the deleted file
            raise StoreUnusable("The job store's file has been removed. Restart the service.")
        # Written twice: to the write-ahead log, then to the database.
        if shutil.disk_usage(self._folder).free < RESERVE_BYTES + 2 * size:
            raise StoreUnavailable("its disk is full")

    @contextmanager
    def _alone(self) -> Iterator[sa.Connection]:
        self._lock = self._lock or self._lock_folder()
        with self.engine.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE")  # the driver would not begin one for CREATE TABLE
            yield connection
            # Holding the folder proves earlier workers dead, so their jobs need not wait for a timeout.
            connection.execute(heartbeats.delete())

    def _lock_folder(self) -> sqlite3.Connection:
        """SQLite's own file lock works on every platform, and dies with the process."""
        self._folder.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(self._folder / LOCK_FILE, timeout=1, check_same_thread=False)
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            lock.close()
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise StoreUnusable(
                f"Another onebit service is using the data folder {self._folder}. Give this one its own "
                "with --data-dir, or let both share PostgreSQL with ONEBIT_DATABASE_URL."
            ) from None
        return lock

    def close(self) -> None:
        super().close()
        if self._lock is not None:
            self._lock.close()


class Postgres(Database):
    now = sa.literal_column("date_part('epoch', statement_timestamp())", sa.Double)

    # Without these, a host that vanishes holds a call for as long as TCP keeps trying. The URL overrides.
    CONNECTION_DEFAULTS = (
        ("application_name", "onebit"),
        ("connect_timeout", "2"),
        ("tcp_user_timeout", "10000"),
        ("keepalives_idle", "5"),
        ("keepalives_interval", "2"),
    )
    SETUP_LOCK = int.from_bytes(b"onebit")

    def __init__(self, url: str) -> None:
        try:
            address = sa.make_url(url)
        except (sa.exc.ArgumentError, ValueError):
            address = None
        if address is None or address.get_backend_name() not in ("postgres", "postgresql"):
            raise StoreUnusable(
                "ONEBIT_DATABASE_URL must look like postgresql://user:password@host:5432/database. "
                "Leave it unset to keep jobs in the data folder."
            )
        query = {**dict(self.CONNECTION_DEFAULTS), **address.query}
        address = address.set(drivername="postgresql+psycopg", query=query)
        self.engine = sa.create_engine(address, pool_pre_ping=True, **POOL)
        # A machine that dies inside a transaction must not keep its job's row locked against the survivors.
        sa.event.listen(self.engine, "connect", self._configure)

    @staticmethod
    def _configure(connection: sa.engine.interfaces.DBAPIConnection, _: object) -> None:
        connection.cursor().execute("SET idle_in_transaction_session_timeout = '20s'")
        connection.commit()

    def check_room(self, size: int) -> None:
        """The server's disk cannot be seen from here. A write that does not fit fails by itself."""

    @contextmanager
    def _alone(self) -> Iterator[sa.Connection]:
        with self.engine.begin() as connection:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(self.SETUP_LOCK)))
            yield connection
