"""Records of a calculation that was never stored."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any

import pandas as pd

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.description import IndexDescription
from index_pipeline.common.recent import Recent
from index_pipeline.records import tables
from index_pipeline.records.rows import rows_of

_TABLES = {table.name: table for table in tables.RECORD_TABLES}


class InMemoryRecords:
    """The records of candidates that are not stored. Rows are made when they are first asked for."""

    def __init__(self, candidates: Sequence[Candidate]) -> None:
        self.candidates = {candidate.rulebook.id: candidate for candidate in candidates}
        self._frames = Recent(50)

    @property
    def descriptions(self) -> list[IndexDescription]:
        return [candidate.description for candidate in self.candidates.values()]

    @property
    def before_link(self) -> None:
        return None

    @property
    def recalculated(self) -> "InMemoryRecords":
        return self

    def restatements(self, indices: Sequence[str], day: date) -> Sequence[Any]:
        """Return no restatements, because a candidate has never been published."""
        return []

    def rows(
        self,
        table: str,
        rulebook: str,
        indices: Sequence[str] | None = None,
        start: Any = None,
        end: Any = None,
        columns: Sequence[str] = (),
    ) -> pd.DataFrame:
        # Most reports are about the last days, and need no frame of the whole history.
        since = date(pd.Timestamp(start).year, 1, 1) if start else date.min
        key = table, rulebook, None if indices is None else tuple(indices), since
        frame = self._frames.get(key, partial(self._by_date, *key))
        days = frame["date"].array
        first = days.searchsorted(pd.Timestamp(start or "1900"))
        after = days.searchsorted(pd.Timestamp(end or "2200"), "right")
        return frame.iloc[first:after].reset_index(drop=True)

    def _by_date(self, table: str, rulebook: str, indices: Sequence[str] | None, since: date) -> pd.DataFrame:
        candidate = self.candidates[rulebook]
        nodes = list(candidate.description["nodes"]) if indices is None else indices
        return rows_of(candidate, _TABLES[table], nodes, since).sort_values("date", kind="stable", ignore_index=True)
