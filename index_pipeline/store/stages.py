"""The tables that assets hand to each other. They are scratch: only publishing reaches the store."""

import json
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from index_pipeline.calculation.tables import NODE_TABLES, RULEBOOK_TABLES, SHARED_TABLES
from index_pipeline.home import Home
from index_pipeline.marketdata.tables import INPUT_TABLES, Table
from index_pipeline.store.database import (
    Connection,
    among,
    attach,
    is_out_of_room,
    literal,
    quoted,
    scalar,
    transaction,
)
from index_pipeline.store.reader import between, frame_of
from index_pipeline.store.sync import overwrite

_TYPES = {"date": "DATE", "name": "VARCHAR", "text": "VARCHAR", "number": "DOUBLE", "flag": "BOOLEAN"}
_DEFINITION = "CREATE TABLE stage.state (name VARCHAR, state VARCHAR);" + "".join(
    f"CREATE TABLE stage.{table.name} ("
    + ", ".join(f'"{name}" {_TYPES[column.kind]}' for name, column in table.columns.items())
    + ");"
    for table in (*INPUT_TABLES.values(), *SHARED_TABLES, *NODE_TABLES, *RULEBOOK_TABLES)
)


class Stages:
    """Attached to `connection` as `stage`. The caller holds the writer lock."""

    def __init__(self, home: Home, connection: Connection) -> None:
        self._connection = connection
        # Named after its definition, so that a release with other columns starts afresh.
        path = home.work / f"stages-{zlib.crc32(_DEFINITION.encode()):08x}.db"
        for other in home.work.glob("stages-*"):
            if not other.name.startswith(path.name):
                other.unlink()
        try:
            attach(connection, path, "stage", read_only=False)
        except duckdb.Error as error:
            if is_out_of_room(error):
                raise
            for damaged in home.work.glob("stages-*"):
                damaged.unlink()
            attach(connection, path, "stage", read_only=False)
        if not scalar(connection, "SELECT count(*) FROM duckdb_tables() WHERE database_name = 'stage'"):
            with transaction(connection):
                connection.execute(_DEFINITION)

    def read(self, table: Table, where: str = "true", order: str = "") -> pd.DataFrame:
        query = f"FROM stage.{table.name} WHERE {where}{order and f' ORDER BY {order}'}"
        return table.frame(frame_of(self._connection, query))

    def state(self, name: str) -> dict[str, Any] | None:
        """What the asset of this name noted when it last wrote."""
        found = scalar(self._connection, f"SELECT state FROM stage.state WHERE name = {literal(name)}")
        return None if found is None else dict(json.loads(found))

    @contextmanager
    def writing(self, name: str, state: Mapping[str, Any]) -> Iterator[None]:
        """One transaction for an asset's rows and its state, which the block may still add to."""
        with transaction(self._connection):
            yield
            self._connection.execute(f"DELETE FROM stage.state WHERE name = {literal(name)}")
            self._connection.execute("INSERT INTO stage.state VALUES (?, ?)", [name, json.dumps(state)])

    def write(self, table: Table, frame: pd.DataFrame, scope: str = "true") -> date | None:
        """Replace the rows in `scope`. Returns the first date that differed."""
        self._connection.register("incoming", pa.Table.from_pandas(frame, preserve_index=False))
        try:
            typed = ", ".join(f'"{name}"::{_TYPES[c.kind]} AS "{name}"' for name, c in table.columns.items())
            new = f"SELECT {typed} FROM incoming"
            return overwrite(self._connection, f"stage.{table.name}", scope, new, list(table.columns))
        finally:
            self._connection.unregister("incoming")

    def has_rows(self, table: Table, indices: Iterable[str], through: Any) -> bool:
        where = f"{among('index', indices)} AND {between(None, through)}"
        return bool(scalar(self._connection, f"SELECT count(*) FROM stage.{table.name} WHERE {where}"))

    def digest(self, table: Table) -> str:
        return str(
            scalar(self._connection, f"SELECT sum(hash({quoted(table.columns)})) FROM stage.{table.name}")
        )
