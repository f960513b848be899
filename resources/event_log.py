"""Dagster's event log in SQLite, for a process that writes many events in a row.

Dagster's own class connects anew for each statement, and so compiles it anew. The files are the same.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage

_BUSY_SECONDS = 30


def _sync_at_checkpoints(connection: sqlite3.Connection, _: object) -> None:
    """Make SQLite sync at checkpoints, and not for each event.

    Dagster's files have a write-ahead log, so a power cut loses the last events at worst.
    """
    connection.execute("PRAGMA synchronous = NORMAL")


class ConnectedEventLog(SqliteEventLogStorage):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        self._engines: dict[str, sqlalchemy.Engine] = {}
        self._tables = set[str]()
        super().__init__(*arguments, **options)

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Any) -> "ConnectedEventLog":
        return cls(inst_data=inst_data, **config_value)

    @contextmanager
    def run_connection(self, run_id: str | None = None) -> Iterator[sqlalchemy.Connection]:
        assert run_id is not None
        if run_id not in self._engines:
            # Dagster's own connection makes the tables.
            with super().run_connection(run_id):
                address = self.conn_string_for_shard(run_id)
            self._engines[run_id] = sqlalchemy.create_engine(address, connect_args={"timeout": _BUSY_SECONDS})
            sqlalchemy.event.listen(self._engines[run_id], "connect", _sync_at_checkpoints)
        with self._engines[run_id].begin() as connection:
            yield connection

    def index_connection(self) -> AbstractContextManager[sqlalchemy.Connection]:
        return self.run_connection("index")

    def has_table(self, table_name: str) -> bool:
        if table_name not in self._tables and super().has_table(table_name):
            self._tables.add(table_name)
        return table_name in self._tables

    def dispose(self) -> None:
        while self._engines:
            self._engines.popitem()[1].dispose()
        super().dispose()
