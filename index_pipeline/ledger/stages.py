"""The tables that assets hand to each other. They are scratch: only publishing reaches the store."""

import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from index_pipeline.calculation.tables import NODE_TABLES, RULEBOOK_TABLES, SHARED_TABLES
from index_pipeline.home import Home
from index_pipeline.ledger.database import (
    Connection,
    among,
    attach,
    is_out_of_room,
    literal,
    quoted,
    scalar,
    transaction,
)
from index_pipeline.ledger.digests import YearDigests, first_changed_year, year_digests
from index_pipeline.ledger.reader import between, frame_of
from index_pipeline.ledger.sync import Target, overwrite
from index_pipeline.marketdata.tables import INPUT_TABLES, Table

_TYPES = {"date": "DATE", "name": "VARCHAR", "text": "VARCHAR", "number": "DOUBLE", "flag": "BOOLEAN"}
_DEFINITION = "CREATE TABLE stage.state (name VARCHAR, family VARCHAR, rules VARCHAR, state VARCHAR);" + "".join(
    f"CREATE TABLE stage.{table.name} ("
    + ", ".join(f'"{name}" {_TYPES[column.kind]}' for name, column in table.columns.items())
    + ");"
    for table in (*INPUT_TABLES.values(), *SHARED_TABLES, *NODE_TABLES, *RULEBOOK_TABLES)
)


@dataclass(frozen=True)
class Partitions:
    """The years of one table that an asset has to write: those from the first that differs."""

    table: Table
    scope: str
    since: date
    rows: pd.DataFrame


@dataclass(frozen=True)
class Batch:
    """One asset's write. Assets of a `family` share out its rows among them according to `rules`."""

    asset: str
    family: str
    rules: str
    digests: dict[str, YearDigests]
    changed: list[Partitions]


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

    def read(self, table: Table, where: str = "true", columns: Sequence[str] = ()) -> pd.DataFrame:
        """In no particular order."""
        rows = frame_of(self._connection, f"SELECT {quoted(columns) or '*'} FROM stage.{table.name} WHERE {where}")
        return rows if columns else table.frame(rows)

    def has_rows(self, table: Table, indices: Iterable[str], through: Any) -> bool:
        where = f"{among('index', indices)} AND {between(None, through)}"
        return bool(scalar(self._connection, f"SELECT 1 FROM stage.{table.name} WHERE {where} LIMIT 1"))

    def state(self, asset: str, rules: str | None = None) -> dict[str, Any] | None:
        """What an asset noted when it last wrote."""
        where = f"name = {literal(asset)}" + ("" if rules is None else f" AND rules = {literal(rules)}")
        found = scalar(self._connection, f"SELECT state FROM stage.state WHERE {where}")
        return None if found is None else dict(json.loads(found))

    def prepare(self, asset: str, family: str, rules: str, parts: Iterable[tuple[Table, str, pd.DataFrame]]) -> Batch:
        """`parts` are whole histories: a table, the SQL condition for the asset's rows in it, and those rows."""
        before = (self.state(asset, rules) or {}).get("digests", {})
        digests, changed = {}, []
        for table, scope, frame in parts:
            name = table.name
            digests[name] = year_digests(frame)
            since = first_changed_year({name: before[name]} if name in before else {}, {name: digests[name]})
            if since is not None:
                later = frame["date"] >= pd.Timestamp(since) if "date" in frame and name in before else None
                rows = frame if later is None else frame[later].reset_index(drop=True)
                changed.append(Partitions(table, scope, since, rows))
        return Batch(asset, family, rules, digests, changed)

    def write(self, batch: Batch, state: Mapping[str, Any]) -> date | None:
        """In one transaction. Returns the first date that differed."""
        with transaction(self._connection):
            firsts = [self._overwrite(partitions) for partitions in batch.changed]
            # Under other rules, this asset may have overwritten rows that another's digests vouch for.
            outdated = f"family = {literal(batch.family)} AND rules <> {literal(batch.rules)}"
            self._connection.execute(f"DELETE FROM stage.state WHERE name = {literal(batch.asset)} OR {outdated}")
            row = [batch.asset, batch.family, batch.rules, json.dumps({**state, "digests": batch.digests})]
            self._connection.execute("INSERT INTO stage.state VALUES (?, ?, ?, ?)", row)
        return min((first for first in firsts if first), default=None)

    def _overwrite(self, partitions: Partitions) -> date | None:
        table = partitions.table
        self._connection.register("incoming", pa.Table.from_pandas(partitions.rows, preserve_index=False))
        typed = ", ".join(f'"{name}"::{_TYPES[column.kind]} AS "{name}"' for name, column in table.columns.items())
        target = Target(f"stage.{table.name}", list(table.columns), partitions.scope, partitions.since)
        first = overwrite(self._connection, target, f"SELECT {typed} FROM incoming")
        self._connection.unregister("incoming")
        return first
