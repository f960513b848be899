"""Records of a calculation that was never stored."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any

import pandas as pd

from index_pipeline.calculation import tables
from index_pipeline.calculation.candidate import Candidate
from index_pipeline.description import IndexDescription
from index_pipeline.recent import Recent

_TABLES = {table.name: table for table in tables.RECORD_TABLES}


class InMemoryRecords:
    """Rows are made when they are first asked for."""

    def __init__(self, candidates: Sequence[Candidate]) -> None:
        self.candidates = {candidate.rulebook.id: candidate for candidate in candidates}
        self._frames = Recent(1000)

    @property
    def descriptions(self) -> list[IndexDescription]:
        return [candidate.description for candidate in self.candidates.values()]

    def restatements(self, indices: Sequence[str], day: date) -> Sequence[Any]:
        """Nothing has been published, so nothing was changed."""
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
        candidate, spec, parts = self.candidates[rulebook], _TABLES[table], []
        nodes = list(candidate.description["nodes"]) if indices is None else indices
        # Most reports are about the last days, and need no frame of the whole history.
        since = date(pd.Timestamp(start).year, 1, 1) if start else date.min
        for name in [rulebook] if spec in tables.RULEBOOK_TABLES else nodes:
            frame = self._frames.get((table, name, since), partial(candidate.rows, spec, [name], since))
            parts.append(frame[frame["date"].between(pd.Timestamp(start or "1900"), pd.Timestamp(end or "2200"))])
        return spec.concat(parts).sort_values("date", kind="stable", ignore_index=True)
