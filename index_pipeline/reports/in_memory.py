"""Records of a calculation that was never stored."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from index_pipeline.calculation import tables
from index_pipeline.calculation.aligned_inputs import AlignedInputs
from index_pipeline.calculation.describe import describe
from index_pipeline.calculation.publication import node_notes
from index_pipeline.calculation.records import node_frame, rulebook_frame
from index_pipeline.description import IndexDescription
from index_pipeline.engine.history import History

_TABLES = {table.name: table for table in (*tables.NODE_TABLES, *tables.RULEBOOK_TABLES)}


class InMemoryRecords:
    """Rows are made when they are first asked for."""

    def __init__(self, calculated: Sequence[tuple[AlignedInputs, dict[str, History]]]) -> None:
        self.calculated = {aligned.rulebook.id: (aligned, histories) for aligned, histories in calculated}
        self._frames: dict[tuple[str, str], pd.DataFrame] = {}

    @cached_property
    def descriptions(self) -> list[IndexDescription]:
        return [
            describe(
                aligned, built, [note for name, history in built.items() for note in node_notes(aligned, name, history)]
            )
            for aligned, built in self.calculated.values()
        ]

    def rows(
        self,
        table: str,
        rulebook: str,
        indices: Sequence[str] | None = None,
        start: Any = None,
        end: Any = None,
        columns: Sequence[str] = (),
    ) -> pd.DataFrame:
        aligned, built = self.calculated[rulebook]
        spec, parts = _TABLES[table], []
        for name in [rulebook] if spec in tables.RULEBOOK_TABLES else built if indices is None else indices:
            if (table, name) not in self._frames:
                whole = spec in tables.RULEBOOK_TABLES
                self._frames[table, name] = (
                    rulebook_frame(spec, aligned) if whole else node_frame(spec, aligned, {name: built[name]})
                )
            frame = self._frames[table, name]
            parts.append(frame[frame["date"].between(pd.Timestamp(start or "1900"), pd.Timestamp(end or "2200"))])
        return spec.concat(parts).sort_values("date", kind="stable", ignore_index=True)
