"""Comparing a whole history with the stored rows, and writing only what differs."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from index_pipeline.calculation.description import first_new_day
from index_pipeline.common.arrays import Bools
from index_pipeline.ledger.database import Connection, among, has_rows, literal, quoted
from index_pipeline.ledger.reader import Store, between, valid_at
from index_pipeline.marketdata.frames import from_day
from index_pipeline.marketdata.tables import Table
from index_pipeline.records.tables import NODE_DAYS

_TYPES = {"date": "DATE", "name": "VARCHAR", "text": "VARCHAR", "number": "DOUBLE", "flag": "BOOLEAN"}
_LEVEL_COLUMNS = ("date", "rulebook", "index", "level", "unrounded", "status", "back_tested", "note")
_ADDED_TOGETHER = 100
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
        """Return a query of the target's rows. A versioned table can give them as they stood after a run."""
        return f"FROM {self.name} WHERE {self.scope} AND {valid_at(run) if self.is_versioned else 'true'}"

    def dated_from(self, day: date) -> str:
        return between(day, None) if "date" in self.table.columns else "true"


def input_target(table: Table) -> Target:
    return Target(f"{table.name}_versions", table)


def rulebook_target(table: Table, rulebook: str, since: date = date.min, through: date | None = None) -> Target:
    return Target(table.name, table, f"rulebook = {literal(rulebook)} AND {between(since, through)}")


def shareable(table: Table) -> Table:
    """Return a table without the columns in which the rows of two equal nodes may differ."""
    return replace(
        table, columns={n: column for n, column in table.columns.items() if n not in ("rulebook", "back_tested")}
    )


def as_the_owners(rows: pd.DataFrame, ids: Mapping[str, str]) -> pd.DataFrame:
    named = (column for column in ("index", "member") if column in rows)
    return rows.assign(**{column: rows[column].cat.rename_categories(lambda n: ids.get(n, n)) for column in named})


class Difference(NamedTuple):
    """The rows that must replace a target's stored rows from the day `since` on.

    `only_adds` is true if the store is known to have no rows there yet.
    """

    target: Target
    since: date
    rows: pd.DataFrame
    only_adds: bool = False

    def only_adds_after(self, day: date) -> bool:
        return self.only_adds and self.since > day


def _if_any(missing: Bools) -> Bools | None:
    return missing if missing.any() else None


def _arrow(table: Table, frame: pd.DataFrame) -> pa.Table:
    """Convert a frame to an Arrow table.

    This is quicker than pyarrow's own conversion, and gives every frame the same types.
    """
    columns = {}
    for name, column in table.columns.items():
        values = (series := frame[name]).array
        if isinstance(values, pd.Categorical):
            codes, texts = values.codes.astype(np.int32), pa.array(values.categories.tolist(), pa.string())
            columns[name] = pa.DictionaryArray.from_arrays(codes, texts, _if_any(codes < 0), safe=False)
        elif series.dtype == np.float64:
            columns[name] = pa.array(numbers := series.to_numpy(), mask=_if_any(np.isnan(numbers)))
        else:
            is_text = column.kind in ("name", "text")
            columns[name] = pa.array(values if is_text else np.asarray(values), from_pandas=True)
    return pa.table(columns)


@contextmanager
def as_query(connection: Connection, table: Table, *frames: pd.DataFrame) -> Iterator[str]:
    """Provide an SQL query that gives the frames' rows with the store's column types."""
    connection.register("incoming", pa.concat_tables(_arrow(table, frame) for frame in frames))
    try:
        typed = ", ".join(f'"{name}"::{_TYPES[column.kind]} AS "{name}"' for name, column in table.columns.items())
        yield f"SELECT {typed} FROM incoming"
    finally:
        connection.unregister("incoming")


def _hash(table: Table) -> str:
    return f"sum(hash({quoted(table.columns)}))"


def difference(connection: Connection, target: Target, frame: pd.DataFrame) -> Difference | None:
    """Return how the stored rows differ from a frame, or None. The rows themselves are read, never a note on them."""
    if frame.empty and not has_rows(connection, target.rows()):
        return None
    day = f"coalesce(date, {_UNDATED})" if "date" in frame else _UNDATED
    digest = f"SELECT {day} AS day, {_hash(target.table)} AS digest"
    with as_query(connection, target.table, frame) as new:
        ((since, last_stored),) = connection.execute(
            f"""SELECT min(day) FILTER (a.digest IS DISTINCT FROM b.digest), max(b.day)
            FROM ({digest} FROM ({new}) GROUP BY ALL) a
            FULL JOIN ({digest} {target.rows()} GROUP BY ALL) b USING (day)"""
        ).fetchall()
    return (
        None
        if since is None
        else Difference(target, since, from_day(frame, since), last_stored is None or last_stored < since)
    )


class _Digest(NamedTuple):
    last_day: date
    total: int


class StoredDigests:
    """A digest of some rulebooks' rows after their last links. One pass over a table serves them all."""

    def __init__(self, store: Store, rulebooks: Collection[str]) -> None:
        self._store = store
        self._rulebooks = rulebooks
        published = (name for name in rulebooks if name in store.publications)
        self._since = {name: first_new_day(store.publications[name].description["links"]) for name in published}
        self._stored: dict[str, dict[str, _Digest]] = {}
        # Of the rows that were last compared, by table and rulebook.
        self._compared: dict[tuple[str, str], int | None] = {}
        # Whether all that was compared only adds days. Otherwise the review decides what is written.
        self.only_adds = True

    def _of_table(self, table: Table) -> dict[str, _Digest]:
        if table.name not in self._stored:
            linked = " ".join(
                f"WHEN {literal(n)} THEN DATE '{day}'" for n, day in self._since.items() if day > date.min
            )
            after = f"date >= CASE rulebook {linked} ELSE {_UNDATED} END OR date IS NULL" if linked else "true"
            rows = Target(table.name, table, f"{among('rulebook', self._rulebooks)} AND ({after})").rows()
            query = f"SELECT rulebook, max(date), {_hash(table)} {rows} GROUP BY rulebook"
            found = self._store.connection.execute(query).fetchall()
            self._stored[table.name] = {name: _Digest(last_day, total) for name, last_day, total in found}
        return self._stored[table.name]

    def digest(self, table: Table, rulebook: str, *, once_written: bool = False) -> int | None:
        """Return the digest of a rulebook's stored rows in a table.

        With `once_written`, it is the digest that they will have once the rows last compared are written.
        """
        if once_written:
            return self._compared[table.name, rulebook]
        stored = self._of_table(table).get(rulebook)
        return stored.total if stored else None

    def difference(self, table: Table, rulebook: str, since: date, frame: pd.DataFrame) -> Difference | None:
        """Compare a rulebook's rows with the store, as `difference` does. It is quick if they only have more days."""
        connection, target = self._store.connection, rulebook_target(table, rulebook, since)
        stored, whole, known = self._of_table(table).get(rulebook), None, None
        if len(frame):
            with as_query(connection, table, frame) as new:
                hashed = f"SELECT date, hash({quoted(table.columns)}) AS row FROM ({new})"
                query = (
                    f"SELECT sum(row), sum(row) FILTER ({between(None, stored and stored.last_day)}) FROM ({hashed})"
                )
                ((whole, known),) = connection.execute(query).fetchall()
        self._compared[table.name, rulebook] = whole
        if since != self._since.get(rulebook, date.min) or (stored and stored.total != known):
            self.only_adds = False
            return difference(connection, target, frame)
        if stored is None:
            return Difference(target, since, frame, only_adds=True) if len(frame) else None
        later = from_day(frame, stored.last_day + timedelta(1))
        return Difference(target, later["date"].min().date(), later, only_adds=True) if len(later) else None


def write(connection: Connection, differences: Iterable[Difference], run: int) -> None:
    """Write new and changed rows to the store.

    A versioned table keeps each row that is replaced or dropped, marked as removed in `run`.
    """
    additions = defaultdict(list)
    for found in differences:
        if found.only_adds:
            additions[found.target.name, tuple(found.rows.dtypes.astype(str))].append(found)
        else:
            _replace(connection, found, run)
    for together in additions.values():
        target = together[0].target
        for start in range(0, len(together), _ADDED_TOGETHER):
            frames = (found.rows for found in together[start : start + _ADDED_TOGETHER])
            with as_query(connection, target.table, *frames) as new:
                version = f", {run:d} AS added_in" if target.is_versioned else ""
                connection.execute(f"INSERT INTO {target.name} BY NAME SELECT *{version} FROM ({new})")


def _replace(connection: Connection, found: Difference, run: int) -> None:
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
    if has_rows(connection, stored):
        same = " AND ".join(f'n."{column}" IS NOT DISTINCT FROM o."{column}"' for column in columns)
        # Of two equal rows, which only an edit by hand can make, the first stays.
        kept = f"SELECT min(row) FROM {old} SEMI JOIN {fresh} ON {same} GROUP BY {quoted(columns, 'o')}"
        connection.execute(
            f"UPDATE {name} SET removed_in = {run:d} WHERE rowid IN (SELECT rowid {stored} EXCEPT {kept})"
        )
        fresh += f" ANTI JOIN {old} ON {same}"
    connection.execute(f"INSERT INTO {name} BY NAME SELECT {quoted(columns, 'n')}, {run:d} AS added_in FROM {fresh}")
