"""A run's private copy of the store, which replaces the store in one rename.

So readers are never locked out and never see half a run, and a run that dies leaves no trace.
"""

import shutil
from pathlib import Path

from index_pipeline.files import sync
from index_pipeline.home import Home
from index_pipeline.ledger import schema
from index_pipeline.ledger.database import Connection, attach, open_read_only


def _log_of(path: Path) -> Path:
    return path.with_name(path.name + ".wal")


class WorkingCopy:
    """Attached to `connection` as `record`. The caller holds the writer lock."""

    def __init__(self, home: Home, connection: Connection) -> None:
        self._home, self._connection = home, connection
        self._path = home.work / "draft.db"
        self._guard: Connection | None = None
        self.changed = False

    def open(self, wait: float) -> None:
        home, connection = self._home, self._connection
        # One checkpoint at the end, and no time spent trying compressions that prices never profit from.
        connection.execute("SET checkpoint_threshold = '1GB'; SET disabled_compression_methods = 'fsst,alprd'")
        self._remove()
        version = None
        if home.store.exists():
            with open_read_only(home.store, wait) as store:
                version = schema.format_of(store, home.store)
            shutil.copy(home.store, self._path)
            if _log_of(home.store).exists():
                shutil.copy(_log_of(home.store), _log_of(self._path))
            # Keeps out writers, whose log would later be replayed on the wrong file. Opened after the copy,
            # because closing any handle on a file drops the process's locks on it.
            self._guard = open_read_only(home.store, wait)
        attach(connection, self._path, "record", read_only=False)
        connection.execute("USE record")
        if version is None:
            schema.create(connection)
        elif version < schema.current_format():
            shutil.copy(self._path, home.root / f"store.format-{version}.backup")
            schema.migrate(connection, version)
            self.changed = True

    def flush(self) -> None:
        self._connection.execute("CHECKPOINT record")

    def commit(self) -> None:
        if not self.changed:
            return
        self.flush()
        self._connection.execute("USE memory; DETACH record")
        sync(self._path)
        _log_of(self._home.store).unlink(missing_ok=True)
        self._path.replace(self._home.store)
        sync(self._home.root)

    def close(self) -> None:
        """Closes the connection too, and throws away what was not committed."""
        self._connection.close()
        if self._guard is not None:
            self._guard.close()
        self._remove()

    def _remove(self) -> None:
        for path in (self._path, _log_of(self._path)):
            path.unlink(missing_ok=True)
