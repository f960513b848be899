"""Reading the store. Nothing here imports pandas until a frame is asked for, so `levels` stays quick."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from index_pipeline.description import IndexDescription, description_from, find_index
from index_pipeline.errors import StoreError
from index_pipeline.home import Home
from index_pipeline.ledger import schema
from index_pipeline.ledger.database import (
    HOLDER_WAIT_SECONDS,
    Connection,
    among,
    connect,
    literal,
    open_read_only,
    quoted,
    scalar,
    storage_faults,
)

if TYPE_CHECKING:
    import pandas as pd

    from index_pipeline.marketdata.data import MarketData


class Publication(NamedTuple):
    run: int
    last_day: date
    description: IndexDescription
    rules: str
    published_at: datetime
    code_version: str


def valid_at(run: int | None) -> str:
    """The versions that stood after a run, or stand now."""
    if run is None:
        return "removed_in IS NULL"
    return f"added_in <= {run:d} AND (removed_in IS NULL OR removed_in > {run:d})"


def between(start: Any, end: Any) -> str:
    bounds = [f"date {sign} DATE {literal(str(day)[:10])}" for sign, day in ((">=", start), ("<=", end)) if day]
    return " AND ".join(bounds) or "true"


def frame_of(connection: Connection, query: str) -> "pd.DataFrame":
    """Text comes back as categories, which large tables need."""
    frame: pd.DataFrame = (
        connection.sql(query).to_arrow_table().to_pandas(strings_to_categorical=True, date_as_object=False)
    )
    return frame


class Store:
    """The store as it stands, or its levels as they stood after `run`."""

    def __init__(self, connection: Connection, run: int | None = None) -> None:
        self.connection = connection
        self._run = run

    def as_of(self, moment: datetime) -> "Store":
        utc = moment.astimezone(UTC).replace(tzinfo=None)
        query = f"SELECT max(run) FROM runs WHERE published_at <= TIMESTAMP {literal(utc)}"
        run = scalar(self.connection, query)
        if run is None:
            first = scalar(self.connection, "SELECT min(published_at) FROM runs").replace(tzinfo=UTC)
            raise StoreError(f"Nothing had been published by {moment.isoformat()}. The first run was at {first}.")
        return Store(self.connection, run)

    @property
    def data_kind(self) -> str | None:
        """'simulated' or 'user'; None while nothing is stored."""
        kind: str | None = scalar(self.connection, "SELECT value FROM meta WHERE key = 'data'")
        return kind

    @property
    def last_source(self) -> str | None:
        source: str | None = scalar(self.connection, "SELECT arg_max(source, run) FROM runs")
        return source

    @cached_property
    def publications(self) -> dict[str, Publication]:
        """Each rulebook's latest, in the order in which they were first published."""
        rows = self.connection.execute(
            f"""WITH latest AS (
                SELECT rulebook, max(run) AS run, min(rowid) AS position FROM publications
                WHERE {"true" if self._run is None else f"run <= {self._run:d}"} GROUP BY rulebook)
            SELECT rulebook, run, last_day, o.text, r.text, published_at, code_version
            FROM latest JOIN publications USING (rulebook, run) JOIN runs USING (run)
            JOIN documents o ON o.digest = outline JOIN documents r ON r.digest = rules ORDER BY position"""
        ).fetchall()
        return {
            name: Publication(run, last_day, description_from(description), rules, at.replace(tzinfo=UTC), code)
            for name, run, last_day, description, rules, at, code in rows
        }

    @property
    def descriptions(self) -> list[IndexDescription]:
        return [publication.description for publication in self.publications.values()]

    def levels(
        self, indices: Sequence[str], unrounded: bool, start: date | None, end: date | None
    ) -> list[tuple[Any, ...]]:
        """A suspended day has a row, and no published level."""
        shown = "true" if unrounded else "(level IS NOT NULL OR status = 'suspended')"
        return self.connection.execute(
            f"""SELECT date, "index", {"unrounded" if unrounded else "level"}, status, back_tested, note, added_in
            FROM level_versions
            WHERE {valid_at(self._run)} AND {among("index", indices)} AND {between(start, end)} AND {shown}
            ORDER BY date, "index" """
        ).fetchall()

    def recent_start(self, indices: Sequence[str], end: date | None, days: int) -> date | None:
        """The first of the last `days` days of the index that ends earliest."""
        start: date | None = scalar(
            self.connection,
            f"""SELECT min(first) FROM (
                SELECT list_min(max(date, {days:d})) AS first FROM level_versions
                WHERE {valid_at(self._run)} AND {among("index", indices)} AND {between(None, end)} GROUP BY "index")""",
        )
        return start

    def decisions(self, most: int = 20) -> list[tuple[Any, ...]]:
        return self.connection.execute(
            f"""SELECT date, until, action, id, trim(concat_ws(' ', contract || field || replacement, value)), reason
            FROM decisions_versions WHERE {valid_at(self._run)} ORDER BY date DESC, id LIMIT {most:d}"""
        ).fetchall()

    def provenance(self) -> dict[tuple[int, str], tuple[str, str, str]]:
        """For each run and rulebook: the Dagster run's id, the rulebook's hash and the code's version."""
        query = "SELECT run, rulebook, run_id, rulebook_hash, code_version FROM publications JOIN runs USING (run)"
        return {row[:2]: row[2:] for row in self.connection.execute(query).fetchall()}

    def restatements(self, indices: Sequence[str]) -> list[tuple[Any, ...]]:
        return self.connection.execute(
            f"""SELECT published_at, "index", date, old_level, new_level, kind, reason, outside_window
            FROM restatements JOIN runs USING (run) WHERE {among("index", indices)}
            ORDER BY run, "index", kind, date"""
        ).fetchall()

    def rows(
        self,
        table: str,
        rulebook: str,
        indices: Sequence[str] | None = None,
        start: Any = None,
        end: Any = None,
        columns: Sequence[str] = (),
    ) -> "pd.DataFrame":
        """Part of a record table."""
        which = "true" if indices is None else among("index", indices)
        where = f"rulebook = {literal(rulebook)} AND {which} AND {between(start, end)}"
        return frame_of(self.connection, f'SELECT {quoted(columns) or "*"} FROM "{table}" WHERE {where} ORDER BY date')

    def inputs(self, table: str, run: int | None = None) -> "pd.DataFrame":
        query = f'SELECT * EXCLUDE (added_in, removed_in) FROM "{table}_versions" WHERE {valid_at(run)}'
        return frame_of(self.connection, query)

    def market_data(self, index: str | None = None) -> "MarketData":
        """The inputs behind an index's current levels, or else the newest."""
        from index_pipeline.marketdata.data import MarketData
        from index_pipeline.marketdata.tables import INPUT_TABLES

        run = self.publications[find_index(self.descriptions, index)[0]["id"]].run if index else None
        tables = {name: self.inputs(name, run) for name in INPUT_TABLES}
        return MarketData(tables, simulated=self.data_kind == "simulated")


@contextmanager
def open_store(home: Home, wait: float = HOLDER_WAIT_SECONDS) -> Iterator[Store]:
    if not home.store.exists():
        raise StoreError(f"There are no levels in {home.root} yet. Run `index-pipeline run`, or check --home.")
    with open_read_only(home.store, wait) as connection:
        if schema.format_of(connection, home.store) == schema.current_format():
            yield Store(connection)
            return
    _upgrade(home, wait)
    with open_read_only(home.store, wait) as connection:
        yield Store(connection)


def _upgrade(home: Home, wait: float) -> None:
    from index_pipeline.ledger.lock import writer_lock
    from index_pipeline.ledger.working_copy import WorkingCopy

    with writer_lock(home, wait), storage_faults(home.root):
        draft = WorkingCopy(home, connect())
        try:
            draft.open(wait)
            draft.commit()
        finally:
            draft.close()
