"""The records behind the levels as they had been published at an earlier time."""

from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Any

import pandas as pd

from index_pipeline.calculation.description import IndexDescription, find_index
from index_pipeline.common.errors import StoreError
from index_pipeline.ledger.database import literal
from index_pipeline.ledger.reader import Restatement, Store, between
from index_pipeline.ledger.replay import first_mismatch, replay
from index_pipeline.ledger.sync import LEVELS, Target
from index_pipeline.marketdata.frames import from_day
from index_pipeline.records.rows import on_scale
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.reports.in_memory import InMemoryRecords
from index_pipeline.reports.records import Records


class _Recalculated(InMemoryRecords):
    def __init__(self, store: Store, rulebook: str) -> None:
        self._store, self._publication = store, store.publications[rulebook]
        super().__init__([replay(self._publication, store.inputs_of(self._publication))])

    @property
    def descriptions(self) -> list[IndexDescription]:
        return [self._publication.description]

    @cached_property
    def _before_link(self) -> "_Recalculated":
        description = self._publication.description
        return _Recalculated(Store(self._store.connection, description["links"][-1]["run"]), description["id"])

    def rows(
        self,
        table: str,
        rulebook: str,
        indices: Sequence[str] | None = None,
        start: Any = None,
        end: Any = None,
        columns: Sequence[str] = (),
    ) -> pd.DataFrame:
        own, since = super().rows(table, rulebook, indices, start, end), self.candidates[rulebook].first_new_day
        if since == date.min or (start and pd.Timestamp(start).date() >= since):
            return own
        frozen = self._before_link.rows(table, rulebook, indices, start, end)
        now, then = self._publication.description, self._before_link.descriptions[0]
        if table == NODE_DAYS.name and now["published"] != then["published"]:
            frozen = on_scale(frozen, now["published"], now["decimals"])
        return pd.concat([frozen, from_day(own, since)], ignore_index=True)

    def restatements(self, indices: Sequence[str], day: date) -> list[Restatement]:
        return self._store.restatements(indices, day)


def recalculated(store: Store, index: str, day: date | None) -> Records:
    """They must give the level that was published on that day, by default the last."""
    description, index = find_index(store.descriptions, index)
    rulebook = description["id"]
    records, day = _Recalculated(store, rulebook), day or store.publications[rulebook].last_day
    # A shared node has no row of its own. The index above it stands for it.
    index = rulebook if description["shared"] else index
    target = Target(LEVELS.name, LEVELS, f'"index" = {literal(index)} AND {between(day, day)}')
    if found := first_mismatch(store, target, records.rows(NODE_DAYS.name, rulebook, [index], day, day)):
        raise StoreError(
            f"The stored inputs and rules do not give what was published. {found.key}: {found.difference}. "
            "`index-pipeline verify` with the same --as-of says more."
        )
    return records
