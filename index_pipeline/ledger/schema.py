"""The store's format, and the way from each older one to it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb

from index_pipeline.common.errors import StoreError
from index_pipeline.ledger.database import Connection, has_rows, transaction
from index_pipeline.ledger.views import create_levels_view


def _run_script(connection: Connection, name: str) -> None:
    connection.execute(Path(__file__).with_name(name).read_text(encoding="utf-8"))


# MIGRATIONS[n] takes a store from format n + 1 to format n + 2. A new store is format 1, migrated.
MIGRATIONS: list[Callable[[Connection], None]] = [partial(_run_script, name=f"format_{n}.sql") for n in (2, 3, 4, 5)]


def current_format() -> int:
    return len(MIGRATIONS) + 1


def create(connection: Connection) -> None:
    with transaction(connection):
        _run_script(connection, "format_1.sql")
    migrate(connection, 1)


def format_of(connection: Connection, path: Path) -> int:
    """Return a store's format version. Raises StoreError if the file is no store, or comes from a newer release."""
    try:
        found = connection.execute("SELECT value FROM meta WHERE key = 'format_version'").fetchall()
        version = int(found[0][0])
    except (duckdb.CatalogException, duckdb.BinderException, IndexError, ValueError):
        raise StoreError(f"{path} is not an index-pipeline store. Move it away, or choose another --home.") from None
    if version > current_format():
        raise StoreError(
            f"{path} has format {version}, from a newer release; this one reads up to format {current_format()}. "
            "It was not touched. Upgrade index-pipeline."
        )
    return version


def migrate(connection: Connection, version: int) -> None:
    """Bring a working copy of the store from a format to the current one."""
    for reached, migration in enumerate(MIGRATIONS[version - 1 :], version + 1):
        with transaction(connection):
            migration(connection)
            connection.execute("UPDATE meta SET value = ? WHERE key = 'format_version'", [str(reached)])
    create_levels_view(connection)
    if version == 1 and has_rows(connection, "FROM runs"):
        from index_pipeline.ledger import hash_chain

        # Format 1 had no chain. Its runs enter it as they stand.
        hash_chain.seal(connection, 1)
