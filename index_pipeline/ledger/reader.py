"""Reading the store. Nothing here imports pandas until a frame is asked for, so `levels` stays quick."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from index_pipeline.calculation.description import IndexDescription, Link, description_from, find_index
from index_pipeline.common.errors import StoreError
from index_pipeline.ledger.database import (
    Connection,
    among,
    has_rows,
    literal,
    scalar,
)
from index_pipeline.ledger.holds import HeldDay, open_holds
from index_pipeline.ledger.proposals import Proposal, open_proposals
from index_pipeline.ledger.shares import SharedRows
from index_pipeline.ledger.views import Published

if TYPE_CHECKING:
    import pandas as pd

    from index_pipeline.marketdata.data import MarketData

_DAMAGED = "A publication's description in the store is damaged. Restore it from a backup."


class Publication(NamedTuple):
    run: int
    last_day: date
    description: IndexDescription
    rules: str
    published_at: datetime
    code_version: str
    libraries: dict[str, str]

    @property
    def shared_rows(self) -> list[SharedRows]:
        return SharedRows.of(self.description, self.run, self.last_day)


class Restatement(NamedTuple):
    """One published row that a later run changed. `before` and `after` describe its index on either side."""

    time: datetime
    index_id: str
    date: date
    old_level: float | None
    new_level: float | None
    kind: str
    reason: str
    outside_window: bool
    detail: str
    before: IndexDescription
    after: IndexDescription


def valid_at(run: int | None) -> str:
    """Return an SQL condition for the row versions that were current after `run`, or are current now if it is None."""
    if run is None:
        return "removed_in IS NULL"
    return f"added_in <= {run:d} AND (removed_in IS NULL OR removed_in > {run:d})"


def between(start: Any, end: Any) -> str:
    bounds = [f"date {sign} DATE {literal(str(day)[:10])}" for sign, day in ((">=", start), ("<=", end)) if day]
    return " AND ".join(bounds) or "true"


def union(queries: Sequence[str]) -> str:
    """Join queries with UNION ALL. It does so in halves, because DuckDB limits how deep a query may nest."""
    half = len(queries) // 2
    return f"({union(queries[:half])}) UNION ALL ({union(queries[half:])})" if half else queries[0]


def frame_of(connection: Connection, query: str) -> "pd.DataFrame":
    """Run a query and return its rows as a DataFrame. Text columns become categories, which large tables need."""
    frame: pd.DataFrame = (
        connection.sql(query).to_arrow_table().to_pandas(strings_to_categorical=True, date_as_object=False)
    )
    return frame


def _versions_from(text: str | None) -> dict[str, str]:
    """Return a run's library versions. No level rests on them, so a damaged text only leaves them unknown."""
    try:
        return dict(json.loads(text or "{}"))
    except (ValueError, TypeError):
        return {}


class Store:
    """The store as it stands, or its ledger as it stood after `run`."""

    def __init__(
        self, connection: Connection, run: int | None = None, known: dict[str, Publication] | None = None
    ) -> None:
        """Read the store through `connection`.

        `known` caches the publications already read, for a writer that opens the store again and again.
        """
        self.connection = connection
        self.run = run
        self._known = {} if known is None else known

    def as_of(self, moment: datetime | None) -> "Store":
        if moment is None:
            return self
        utc = moment.astimezone(UTC).replace(tzinfo=None)
        query = f"SELECT max(run) FROM runs WHERE published_at <= TIMESTAMP {literal(utc)}"
        run = scalar(self.connection, query)
        if run is None or not Store(self.connection, run).publications:
            query = "SELECT min(published_at) FROM runs SEMI JOIN publications USING (run)"
            first = scalar(self.connection, query).replace(tzinfo=UTC)
            raise StoreError(f"Nothing had been published by {moment.isoformat()}. The first run was at {first}.")
        return Store(self.connection, run)

    @cached_property
    def now(self) -> "Store":
        return self if self.run is None else Store(self.connection)

    @property
    def data_kind(self) -> str | None:
        """Whose data the store holds: 'simulated' or 'user', or None while it is empty."""
        query = f"SELECT arg_max(if(source = '', 'simulated', 'user'), run) FROM runs WHERE {self._so_far}"
        kind: str | None = scalar(self.connection, query)
        return kind

    @property
    def head(self) -> str:
        """The newest hash of the chain, which vouches for every run up to it."""
        return str(scalar(self.connection, f"SELECT arg_max(hash, run) FROM chain WHERE {self._so_far}") or "")

    @property
    def _so_far(self) -> str:
        return "true" if self.run is None else f"run <= {self.run:d}"

    @property
    def last_source(self) -> str | None:
        """The data folder of the last run that published, or failing that of any run. '' for the demo market."""
        query = "SELECT source FROM runs ORDER BY run IN (SELECT run FROM publications) DESC, run DESC LIMIT 1"
        source: str | None = scalar(self.connection, query)
        return source

    @cached_property
    def _latest(self) -> list[tuple[str, int, date, str]]:
        """Each rulebook with the run, last day and hash of its latest publication, the first published first."""
        return self.connection.execute(
            f"""SELECT rulebook, max(run), arg_max(last_day, run), arg_max(rulebook_hash, run) FROM publications
            WHERE {self._so_far} GROUP BY rulebook ORDER BY min(rowid)"""
        ).fetchall()

    @property
    def last_days(self) -> dict[str, date]:
        """Each rulebook's last published day. Unlike `publications`, this reads no description."""
        return {name: last_day for name, _, last_day, _ in self._latest}

    @property
    def last_hashes(self) -> dict[str, str]:
        return {name: rules for name, _, _, rules in self._latest}

    def _read_publications(self, which: str) -> dict[str, Publication]:
        """Read one publication of each rulebook. `which` is a query that gives their rulebooks and runs."""
        query = f"""SELECT rulebook, run, last_day, o.text, r.text, published_at, code_version, libraries
            FROM ({which}) JOIN publications USING (rulebook, run) JOIN runs USING (run)
            JOIN documents o ON o.digest = outline JOIN documents r ON r.digest = rules"""
        found = {}
        try:
            for name, run, last_day, outline, rules, at, code, libraries in self.connection.execute(query).fetchall():
                description, versions = description_from(outline), _versions_from(libraries)
                # A row that an edit has given to another rulebook is as good as deleted.
                if description["id"] == name:
                    found[name] = Publication(run, last_day, description, rules, at.replace(tzinfo=UTC), code, versions)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise StoreError(_DAMAGED) from None
        return found

    @cached_property
    def publications(self) -> dict[str, Publication]:
        """Each rulebook's latest publication, by id, in the order in which the rulebooks were first published."""
        known = self._known
        if unread := [name for name, run, *_ in self._latest if name not in known or known[name].run != run]:
            known |= self._read_publications(
                f"""SELECT rulebook, max(run) AS run FROM publications
                WHERE {self._so_far} AND {among("rulebook", unread)} GROUP BY rulebook"""
            )
        return {name: known[name] for name, *_ in self._latest if name in known}

    def publication(self, rulebook: str, run: int) -> Publication:
        """Return a rulebook's first publication in or after a run, or failing that its latest."""
        if (latest := self.publications[rulebook]).run <= run:
            return latest
        which = f"""SELECT rulebook, min(run) AS run FROM publications
            WHERE rulebook = {literal(rulebook)} AND run >= {run:d} GROUP BY rulebook"""
        if not (found := self._read_publications(which)):
            raise StoreError(_DAMAGED)
        return found[rulebook]

    def before_link(self, rulebook: str, link: Link) -> Publication:
        """Return a rulebook's last publication before a link. Raises StoreError if an edit of the store has lost it."""
        with suppress(StoreError):
            if link not in (found := self.publication(rulebook, link["run"])).description["links"]:
                return found
        raise StoreError(
            f"The store has lost the publication of {rulebook} before its link of {link['day']}. Restore it from a "
            f'backup, or recalculate the whole history: `index-pipeline run --index {rulebook} --restate "the reason"`.'
        )

    @property
    def descriptions(self) -> list[IndexDescription]:
        return [publication.description for publication in self.publications.values()]

    @cached_property
    def holds(self) -> dict[str, list[HeldDay]]:
        """Each rulebook's open holds."""
        return open_holds(self.connection)

    @cached_property
    def open_proposals(self) -> list[Proposal]:
        """The decisions and corrections that wait for an approval, or for the next run."""
        return open_proposals(self.connection)

    @property
    def outlines(self) -> list[Published]:
        return [(found.description, found.run, found.last_day) for found in self.publications.values()]

    @cached_property
    def rulebook_of(self) -> dict[str, str]:
        """The rulebook of each node, by the node's id."""
        return {node: name for name, found in self.publications.items() for node in found.description["nodes"]}

    @cached_property
    def published_indices(self) -> dict[str, str]:
        """The id of each published index's rulebook, by the index's id."""
        return {index: name for name, found in self.publications.items() for index in found.description["published"]}

    def _level_rows(self, indices: Iterable[str]) -> str:
        """Return a query of some indices' levels. The `rulebook` of a shared row is the one that stored it."""
        by_rulebook = defaultdict(list)
        for name in (indices := list(indices)):
            by_rulebook[self.rulebook_of.get(name, "")].append(name)
        queries = [f"FROM level_versions WHERE {valid_at(self.run)} AND {among('index', indices)}"]
        queries += [
            f"{shared.select('level_versions', names)} WHERE {shared.scope(names)} AND {valid_at(shared.run)}"
            for rulebook, names in by_rulebook.items()
            if rulebook
            for shared in self.publications[rulebook].shared_rows
            if shared.nodes.keys() & names
        ]
        return union(queries)

    def levels(
        self, indices: Sequence[str], unrounded: bool, start: date | None, end: date | None
    ) -> list[tuple[Any, ...]]:
        """Return the level rows of some indices from `start` to `end`, by date.

        A suspended day has a row, but no published level.
        """
        shown = "true" if unrounded else "(level IS NOT NULL OR status = 'suspended')"
        return self.connection.execute(
            f"""SELECT date, "index", {"unrounded" if unrounded else "level"}, status, back_tested, note,
                added_in, rulebook
            FROM ({self._level_rows(indices)}) WHERE {between(start, end)} AND {shown}
            ORDER BY date, "index" """
        ).fetchall()

    def level_frame(self, indices: Iterable[str], start: date | None = None) -> "pd.DataFrame":
        return frame_of(self.connection, f"FROM ({self._level_rows(indices)}) WHERE {between(start, None)}")

    def has_levels(self, rulebook: str, start: date | None = None) -> bool:
        where = f"{valid_at(self.run)} AND rulebook = {literal(rulebook)} AND {between(start, None)}"
        return has_rows(self.connection, f"FROM level_versions WHERE {where}")

    def recent_start(self, indices: Sequence[str], end: date | None, days: int) -> date | None:
        """Return the date from which each of the indices has its last `days` days, up to `end`."""
        start: date | None = scalar(
            self.connection,
            f"""SELECT min(first) FROM (
                SELECT list_min(max(date, {days:d})) AS first FROM ({self._level_rows(indices)})
                WHERE {between(None, end)} GROUP BY "index")""",
        )
        return start

    def decisions(self, most: int = 20) -> list[tuple[Any, ...]]:
        return self.connection.execute(
            f"""SELECT date, until, action, id, trim(concat_ws(' ', contract || field || replacement, value)), reason
            FROM decisions_versions WHERE {valid_at(self.run)} ORDER BY date DESC, id LIMIT {most:d}"""
        ).fetchall()

    @cached_property
    def _runs(self) -> dict[int, tuple[str, str]]:
        query = "SELECT run, run_id, code_version FROM runs"
        return {run: (run_id, code) for run, run_id, code in self.connection.execute(query).fetchall()}

    @cached_property
    def _hashes(self) -> dict[tuple[int, str], str]:
        query = "SELECT run, rulebook, rulebook_hash FROM publications"
        return {(run, name): rules for run, name, rules in self.connection.execute(query).fetchall()}

    def provenance(self, run: int, rulebook: str) -> tuple[str, str, str]:
        """Return the Dagster run's id, the rulebook's hash and the code's version for a run of the ledger.

        A value that an edit of the store has lost is "".
        """
        run_id, code = self._runs.get(run, ("", ""))
        return run_id, self._hashes.get((run, rulebook), ""), code

    def restatements(self, indices: Sequence[str] | None = None, day: date | None = None) -> list[Restatement]:
        """Return the restatements in the order in which they were made. An index that was renamed keeps its rows."""
        which = "true" if indices is None else among("index", indices)
        rows = self.connection.execute(
            f"""SELECT run, published_at, "index", date, old_level, new_level, kind, restatements.reason,
                outside_window, coalesce(detail, '')
            FROM restatements JOIN runs USING (run) WHERE {which} AND {between(day, day)} AND {self._so_far}
            ORDER BY run, "index", kind, date"""
        ).fetchall()
        sides = {}
        for run, index in {(row[0], row[2]) for row in rows}:
            before = find_index(Store(self.connection, run - 1).descriptions, index)[0]
            sides[run, index] = before, Store(self.connection, run).publications[before["id"]].description
        return [Restatement._make((at.replace(tzinfo=UTC), *row, *sides[run, row[0]])) for run, at, *row in rows]

    def series_markets(self, table: str) -> list[str]:
        return [row[0] for row in self.connection.execute(f'SELECT DISTINCT market FROM "{table}"').fetchall()]

    def series(
        self, table: str, markets: Sequence[str], start: date | None, end: date | None, last_days: int | None
    ) -> list[tuple[Any, ...]]:
        recent = "" if last_days is None else f"QUALIFY dense_rank() OVER (ORDER BY date DESC) <= {last_days:d}"
        where = f"{among('market', markets)} AND {between(start, end)}"
        return self.connection.execute(f'FROM "{table}" WHERE {where} {recent} ORDER BY date, series').fetchall()

    def input_table(self, name: str) -> "pd.DataFrame":
        """Return the rows of an input table that were taken in last."""
        query = f"SELECT * EXCLUDE (added_in, removed_in) FROM {name}_versions WHERE {valid_at(self.run)}"
        return frame_of(self.connection, query)

    def input_tables(self) -> "dict[str, pd.DataFrame]":
        from index_pipeline.marketdata.tables import INPUT_TABLES

        return {name: self.input_table(name) for name in INPUT_TABLES}

    def market_data(self) -> "MarketData":
        from index_pipeline.marketdata.data import MarketData

        return MarketData(self.input_tables(), simulated=self.data_kind == "simulated")

    def inputs_of(self, publication: Publication) -> "MarketData":
        return Store(self.connection, publication.run).market_data()
