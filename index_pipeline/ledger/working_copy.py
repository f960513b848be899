"""A private copy of the store, which replaces it in one rename.

So readers are never locked out and never see half a run, and a run that dies leaves no trace.
"""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from index_pipeline.common.files import replacing, sync
from index_pipeline.home.paths import Home
from index_pipeline.ledger import schema
from index_pipeline.ledger.database import Connection, attach_draft, connect, open_read_only, storage_faults


def _log_of(path: Path) -> Path:
    return path.with_name(path.name + ".wal")


def _remove(path: Path) -> None:
    path.unlink(missing_ok=True)
    _log_of(path).unlink(missing_ok=True)


def _copy(store: Path, path: Path) -> None:
    shutil.copy(store, path)
    if _log_of(store).exists():
        shutil.copy(_log_of(store), _log_of(path))


def copy_store(home: Home, path: Path, wait: float) -> None:
    """Copy the home's store to `path`, if there is a store.

    It is checked first, so that an error names the store and not the copy.
    """
    if home.store.exists():
        with open_read_only(home.store, wait) as connection:
            schema.format_of(connection, home.store)
        _copy(home.store, path)


@contextmanager
def working_copy(home: Home, wait: float) -> Iterator[Connection]:
    """Open a copy of the store in the current format. It becomes the store if the block ends without an error.

    The caller holds the writer lock.
    """
    path = home.work / "draft.db"
    with storage_faults(home.root), ExitStack() as stack:
        _remove(path)
        stack.callback(_remove, path)
        version = None
        if home.store.exists():
            _copy(home.store, path)
            # Keeps out writers, whose log would later be replayed on the wrong file. Opened after the copy,
            # because closing any handle on a file drops the process's locks on it.
            version = schema.format_of(stack.enter_context(open_read_only(home.store, wait)), home.store)
        with connect() as connection:
            attach_draft(connection, path)
            if version is None:
                schema.create(connection)
            elif version < schema.current_format():
                with replacing(home.root / f"store.format-{version}.backup") as backup:
                    shutil.copy(path, backup)
                schema.migrate(connection, version)
            yield connection
            connection.execute("CHECKPOINT")
        sync(path)
        _log_of(home.store).unlink(missing_ok=True)
        path.replace(home.store)
        sync(home.root)
