"""The records behind published levels: from the store if they are still there, and otherwise from a replay."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import pandas as pd

from index_pipeline.calculation.description import IndexDescription, find_index, first_new_day
from index_pipeline.ledger.reader import Publication, Restatement, Store
from index_pipeline.ledger.stored_records import publication_behind, stored_before, stored_rows
from index_pipeline.records.scales import on_scale_of
from index_pipeline.reports.records import Records


class PublishedRecords:
    """The records of one publication, up to the day `through`.

    The days up to its last link belong to the publication before that link. Published levels are given on the scale of
    the description `shown`, because reaching the base date rescales those days too.
    """

    def __init__(self, store: Store, publication: Publication, through: date, shown: IndexDescription) -> None:
        self._store = store
        self._publication = publication
        self._through = min(through, publication.last_day)
        self._shown = shown
        self.first_day = first_new_day(publication.description["links"])

    @cached_property
    def before_link(self) -> "PublishedRecords | None":
        description = self._publication.description
        if not description["links"]:
            return None
        earlier = self._store.before_link(description["id"], description["links"][-1])
        return PublishedRecords(self._store, earlier, self._through, self._shown)

    @cached_property
    def descriptions(self) -> list[IndexDescription]:
        """The publication's description, which also has the instruments that were held before its link."""
        description = self._publication.description
        earlier = self.before_link.descriptions[0]["instruments"] if self.before_link else {}
        return [description | {"instruments": earlier | description["instruments"]}]

    @cached_property
    def recalculated(self) -> Records:
        # The engine is loaded only where it is needed.
        from index_pipeline.ledger.replay import replay_exactly
        from index_pipeline.reports.in_memory import InMemoryRecords

        return InMemoryRecords([replay_exactly(self._store.connection, self._publication, self._through)])

    @cached_property
    def _is_stored(self) -> bool:
        return self._through < stored_before(self._store.now, self._publication)

    def restatements(self, indices: Sequence[str], day: date) -> list[Restatement]:
        return self._store.restatements(indices, day)

    def rows(
        self,
        table: str,
        rulebook: str,
        indices: Sequence[str] | None = None,
        start: Any = None,
        end: Any = None,
        columns: Sequence[str] = (),
    ) -> pd.DataFrame:
        first = pd.Timestamp(start).date() if start else date.min
        last = min(pd.Timestamp(end).date(), self._through) if end else self._through
        parts = []
        if self.before_link and first < self.first_day:
            eve = min(last, self.first_day - timedelta(1))
            parts.append(self.before_link.rows(table, rulebook, indices, start, eve, columns))
        if not parts or last >= self.first_day:
            since = max(first, self.first_day)
            parts.append(self._own_rows(table, indices, None if since == date.min else since, last, columns))
        filled = [part for part in parts if len(part)] or parts[:1]
        return filled[0] if len(filled) == 1 else pd.concat(filled, ignore_index=True)

    def _own_rows(
        self, table: str, indices: Sequence[str] | None, start: date | None, end: date, columns: Sequence[str]
    ) -> pd.DataFrame:
        description = self._publication.description
        if self._is_stored:
            rows = stored_rows(self._store.connection, self._publication, table, indices, start, end, columns)
        else:
            rows = self.recalculated.rows(table, description["id"], indices, start, end)
            rows = rows[list(columns)] if columns else rows
        if "level" in rows and description["published"] != self._shown["published"]:
            return on_scale_of(self._shown, rows)
        return rows


def records_of(store: Store, index: str, day: date | None = None) -> Records:
    """Return the records behind an index's level of `day` as it was published.

    Without a day, return those behind all its levels.
    """
    description, index = find_index(store.descriptions, index)
    name = description["id"]
    publication = publication_behind(store, name, index, day) if day else None
    if day is None or publication is None:
        # For a day without a level, the whole history says which days there are.
        return PublishedRecords(store, store.publications[name], date.max, description)
    records = PublishedRecords(store, publication, day, publication.description)
    while records.before_link and day < records.first_day:
        records = records.before_link
    return records
