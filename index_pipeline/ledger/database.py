"""DuckDB connections, with faults turned into messages."""

import errno
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import duckdb

from index_pipeline.common.errors import StoreError

Connection: TypeAlias = duckdb.DuckDBPyConnection

HOLDER_WAIT_SECONDS = 10.0
_STORE = "store"
_NO_ROOM = ("no space left", "disk is full", "file too large", "disk quota", "disk i/o error")


def quoted(names: Iterable[str], table: str = "") -> str:
    """Return our own column names for a query, in quotes because some are SQL keywords."""
    return ", ".join(f'{table and table + "."}"{name}"' for name in names)


def literal(value: Any) -> str:
    """Quote a value as an SQL string. This serves ATTACH and COPY, which take no parameters, and quick filters."""
    return "'" + str(value).replace("'", "''") + "'"


def among(column: str, values: Iterable[str]) -> str:
    return f'"{column}" IN ({", ".join(map(literal, values)) or "NULL"})'


def is_out_of_room(error: BaseException) -> bool:
    full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return full or any(sign in str(error).lower() for sign in _NO_ROOM)


def out_of_room(folder: Path) -> StoreError:
    return StoreError(
        f"There is no space left on the disk that holds {folder}. What was published is intact. Free some "
        "space (a run needs room for a second copy of the store and of stages/) and run again."
    )


@contextmanager
def storage_faults(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, duckdb.IOException, duckdb.FatalException, duckdb.TransactionException) as error:
        if is_out_of_room(error):
            raise out_of_room(folder) from error
        raise StoreError(
            f"{folder} cannot be read or written: {error}. What was published is intact. "
            "Check the folder and its permissions, and run again."
        ) from error


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):
            connection.rollback()
        raise
    connection.commit()


def is_held(error: duckdb.Error) -> bool:
    return any(sign in str(error) for sign in ("Could not set lock", "already attached", "file handle conflict"))


def attach(connection: Connection, path: Path | str, *, read_only: bool, wait: float = 0.0) -> None:
    """Attach a file as the connection's one database.

    If another process has it, wait up to `wait` seconds, and then name that process.
    """
    deadline = time.monotonic() + wait
    while True:
        try:
            connection.execute(f"ATTACH {literal(path)} AS {_STORE} (TYPE duckdb{', READ_ONLY' * read_only})")
            connection.execute(f"USE {_STORE}")
            return
        except duckdb.Error as error:
            if not is_held(error):
                raise
            if time.monotonic() >= deadline:
                holder = re.search(r"held in (.*?\(PID \d+\))", str(error))
                raise StoreError(
                    f"{path} is held open by {holder[1] if holder else 'another connection'}. Close it and try "
                    "again. A notebook should connect with read_only=True, or read exports/levels.parquet."
                ) from None
            time.sleep(0.2)


def attach_draft(connection: Connection, path: Path) -> None:
    """Attach a file that nobody else uses yet, for writing. The caller ends with a CHECKPOINT."""
    # No checkpoint before that one, and no time spent trying compressions that prices never profit from.
    connection.execute("SET checkpoint_threshold = '1GB'; SET disabled_compression_methods = 'fsst,alprd'")
    attach(connection, path, read_only=False)


# Starting DuckDB takes ten times as long as opening a store, so an instance that has ended in order serves again.
_idle: list[Connection] = []


def _close_idle() -> None:
    with suppress(IndexError):
        while True:
            _idle.pop().close()


# A fork would not copy their threads.
os.register_at_fork(before=_close_idle)


@contextmanager
def connect() -> Iterator[Connection]:
    """Open a DuckDB connection with no database attached.

    No other connection shares its DuckDB instance meanwhile, and the file that it attaches is closed with it.
    """
    try:
        instance = _idle.pop()
    except IndexError:
        # Files are attached, because DuckDB caches connections by path, and ours are replaced under that path.
        instance = duckdb.connect(":memory:", config={"autoinstall_known_extensions": False})
    try:
        with instance.cursor() as connection:
            connection.execute("SET enable_progress_bar = false")
            yield connection
        instance.execute(f"DETACH DATABASE IF EXISTS {_STORE}")
    except BaseException:
        instance.close()
        raise
    _idle.append(instance)


@contextmanager
def open_read_only(path: Path, wait: float = HOLDER_WAIT_SECONDS) -> Iterator[Connection]:
    with connect() as connection:
        try:
            attach(connection, path, read_only=True, wait=wait)
        except duckdb.Error as error:
            raise StoreError(
                f"{path} cannot be opened: {error} It is damaged, or from a newer release. It was not touched. "
                "Restore it from a backup, or upgrade index-pipeline."
            ) from None
        yield connection


def scalar(connection: Connection, query: str, parameters: Iterable[Any] = ()) -> Any:
    # Not fetchone(), which leaves the result unfinished and the connection busy.
    rows = connection.execute(query, list(parameters)).fetchall()
    return rows[0][0] if rows else None


def has_rows(connection: Connection, rows: str) -> bool:
    """Return whether a query that begins with FROM finds any row."""
    return bool(scalar(connection, f"SELECT 1 {rows} LIMIT 1"))


def insert(connection: Connection, table: str, rows: Sequence[Sequence[Any]]) -> None:
    """Insert rows in one statement, which takes hardly longer for a thousand rows than for one."""
    import pyarrow as pa

    if rows:
        connection.register("added", pa.table({str(k): column for k, column in enumerate(zip(*rows, strict=True))}))
        connection.execute(f"INSERT INTO {table} FROM added")
        connection.unregister("added")
