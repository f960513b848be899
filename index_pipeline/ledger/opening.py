"""Opening a home's store for reading. One of an older format is migrated first."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from index_pipeline.common.errors import StoreError
from index_pipeline.home.paths import Home
from index_pipeline.ledger import schema
from index_pipeline.ledger.database import HOLDER_WAIT_SECONDS, attach, connect, has_rows, open_read_only
from index_pipeline.ledger.holds import holds_of_format_3
from index_pipeline.ledger.reader import Store

_UPGRADE_WAIT_SECONDS = 120


@contextmanager
def open_store(home: Home, wait: float = HOLDER_WAIT_SECONDS, *, may_be_empty: bool = False) -> Iterator[Store]:
    """Open the store read-only. A home in which nothing has been published is an error, unless it `may_be_empty`."""
    upgrade(home, wait)
    exists = home.store.exists()
    with open_read_only(home.store, wait) if exists else connect() as connection:
        if not exists and may_be_empty:
            attach(connection, ":memory:", read_only=False)
            schema.create(connection)
        if not may_be_empty and not (exists and has_rows(connection, "FROM publications")):
            raise StoreError(f"There are no levels in {home.root} yet. Run `index-pipeline run`, or check --home.")
        yield Store(connection)


def _older_format(home: Home, wait: float) -> int | None:
    """Return the format of a store that must be migrated, and None for any other."""
    if not home.store.exists():
        return None
    with open_read_only(home.store, wait) as connection:
        version = schema.format_of(connection, home.store)
    return None if version == schema.current_format() else version


@contextmanager
def rehearsal(home: Home, wait: float = HOLDER_WAIT_SECONDS) -> Iterator[Home]:
    """Provide a home whose store can be opened without changing the real one.

    That is the home itself, or a temporary copy if the store would have to be migrated.
    """
    if not _older_format(home, wait):
        yield home
        return
    with tempfile.TemporaryDirectory() as folder:
        shutil.copyfile(home.store, (copy := Home(Path(folder))).store)
        upgrade(copy, wait, original=home)
        yield copy


def upgrade(home: Home, wait: float, original: Home | None = None) -> None:
    """Migrate a home's store to the current format if it is older, under the writer lock.

    If `home` is a temporary copy, `original` is the home that it was copied from.
    """
    if not _older_format(home, wait):
        return
    from index_pipeline.ledger.commit import Entry, Origin, add_entry
    from index_pipeline.ledger.lock import writer_lock
    from index_pipeline.ledger.working_copy import working_copy

    with writer_lock(home, max(wait, _UPGRADE_WAIT_SECONDS)):
        # Another process may have done it meanwhile.
        if (version := _older_format(home, wait)) is None:
            return
        with working_copy(home, wait) as connection:
            if version <= 3 and (holds := holds_of_format_3(original or home)):
                source = Store(connection).last_source or ""
                add_entry(connection, Entry(Origin(started_by="the migration to format 4"), source, holds=holds))
        # Release 1.0 kept its stages there.
        for path in home.work.glob("stages-*"):
            path.unlink()
