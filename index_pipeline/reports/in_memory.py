"""Records of a calculation that was never stored."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import pandas as pd

from index_pipeline.calculation import tables
from index_pipeline.calculation.candidate import Candidate
from index_pipeline.description import IndexDescription

_TABLES = {table.name: table for table in tables.RECORD_TABLES}


class InMemoryRecords:
    """Rows are made when they are first asked for."""

    def __init__(self, candidates: Sequence[Candidate]) -> None:
        self.candidates = {candidate.rulebook.id: candidate for candidate in candidates}
        self._frames: dict[tuple[str, str], pd.DataFrame] = {}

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
        for name in [rulebook] if spec in tables.RULEBOOK_TABLES else nodes:
            if (table, name) not in self._frames:
                self._frames[table, name] = candidate.rows(spec, [name])
            frame = self._frames[table, name]
            parts.append(frame[frame["date"].between(pd.Timestamp(start or "1900"), pd.Timestamp(end or "2200"))])
        return spec.concat(parts).sort_values("date", kind="stable", ignore_index=True)
