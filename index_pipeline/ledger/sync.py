"""Comparing a whole history with the stored rows, and writing only what differs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from index_pipeline.calculation.tables import NODE_DAYS
from index_pipeline.ledger.database import Connection, literal, quoted, scalar
from index_pipeline.ledger.reader import between, valid_at
from index_pipeline.marketdata.tables import Table

_TYPES = {"date": "DATE", "name": "VARCHAR", "text": "VARCHAR", "number": "DOUBLE", "flag": "BOOLEAN"}
_LEVEL_COLUMNS = ("date", "rulebook", "index", "level", "unrounded", "status", "back_tested", "note")
# Rows without a date compare as one day.
_UNDATED = "DATE '0001-01-01'"

LEVELS = Table(
    "level_versions", "Every level.", NODE_DAYS.key, {name: NODE_DAYS.columns[name] for name in _LEVEL_COLUMNS}
)


class Target(NamedTuple):
    """The rows of the store's table `name` that satisfy the SQL condition `scope`. They have the columns of `table`."""

    name: str
    table: Table
    scope: str = "true"

    @property
    def is_versioned(self) -> bool:
        return self.name.endswith("_versions")

    def rows(self, run: int | None = None) -> str:
        """As a query. A versioned table can give them as they stood after a run."""
        return f"FROM {self.name} WHERE {self.scope} AND {valid_at(run) if self.is_versioned else 'true'}"

    def dated_from(self, day: date) -> str:
        return between(day, None) if "date" in self.table.columns else "true"


def input_target(table: Table) -> Target:
    return Target(f"{table.name}_versions", table)


def rulebook_target(table: Table, rulebook: str, since: date = date.min, through: date | None = None) -> Target:
    return Target(table.name, table, f"rulebook = {literal(rulebook)} AND {between(since, through)}")


class Difference(NamedTuple):
    """From `since` on, the target must hold these rows."""

    target: Target
    since: date
    rows: pd.DataFrame


@contextmanager
def as_query(connection: Connection, table: Table, frame: pd.DataFrame) -> Iterator[str]:
    """A query that gives the frame's rows with the store's types."""
    connection.register("incoming", pa.Table.from_pandas(frame[list(table.columns)], preserve_index=False))
    try:
        typed = ", ".join(f'"{name}"::{_TYPES[column.kind]} AS "{name}"' for name, column in table.columns.items())
        yield f"SELECT {typed} FROM incoming"
    finally:
        connection.unregister("incoming")


def from_day(frame: pd.DataFrame, day: date) -> pd.DataFrame:
    if "date" not in frame:
        return frame
    later = frame["date"] >= np.datetime64(day)
    return frame if later.all() else frame[later].reset_index(drop=True)


def difference(connection: Connection, target: Target, frame: pd.DataFrame) -> Difference | None:
    """None if the target holds exactly these rows. The stored rows themselves are read, never a note about them."""
    day = f"coalesce(date, {_UNDATED})" if "date" in frame else _UNDATED
    digest = f"SELECT {day} AS day, sum(hash({quoted(target.table.columns)})) AS digest"
    with as_query(connection, target.table, frame) as new:
        since = scalar(
            connection,
            f"""SELECT min(day) FROM ({digest} FROM ({new}) GROUP BY ALL) a
            FULL JOIN ({digest} {target.rows()} GROUP BY ALL) b USING (day) WHERE a.digest IS DISTINCT FROM b.digest""",
        )
    return None if since is None else Difference(target, since, from_day(frame, since))


def write(connection: Connection, found: Difference, run: int) -> None:
    """In a versioned table, a row that changes or goes stays, and is marked as removed in `run`."""
    target, columns = found.target, list(found.target.table.columns)
    later = "true" if found.since == date.min else target.dated_from(found.since)
    with as_query(connection, target.table, found.rows) as new:
        if target.is_versioned:
            _add_version(connection, target.name, columns, f"{target.rows()} AND {later}", new, run)
        else:
            connection.execute(f"DELETE {target.rows()} AND {later}")
            connection.execute(f"INSERT INTO {target.name} BY NAME {new}")


def _add_version(connection: Connection, name: str, columns: Sequence[str], stored: str, new: str, run: int) -> None:
    old, fresh = f"(SELECT rowid AS row, * {stored}) o", f"({new}) n"
    if scalar(connection, f"SELECT 1 {stored} LIMIT 1"):
        same = " AND ".join(f'n."{column}" IS NOT DISTINCT FROM o."{column}"' for column in columns)
        # Of two equal rows, which only an edit by hand can make, the first stays.
        kept = f"SELECT min(row) FROM {old} SEMI JOIN {fresh} ON {same} GROUP BY {quoted(columns, 'o')}"
        connection.execute(
            f"UPDATE {name} SET removed_in = {run:d} WHERE rowid IN (SELECT rowid {stored} EXCEPT {kept})"
        )
        fresh += f" ANTI JOIN {old} ON {same}"
    connection.execute(f"INSERT INTO {name} BY NAME SELECT {quoted(columns, 'n')}, {run:d} AS added_in FROM {fresh}")
