"""The records behind the levels, as reports read them. The store and a Python result both provide them."""

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from index_pipeline.calculation.description import IndexDescription
from index_pipeline.common.arrays import as_days
from index_pipeline.reports.statistics import Statistics, statistics

if TYPE_CHECKING:
    from index_pipeline.ledger.reader import Restatement


class Records(Protocol):
    @property
    def descriptions(self) -> list[IndexDescription]: ...

    @property
    def before_link(self) -> "Records | None":
        """The records of the days up to the last link, if those were published from another calculation."""

    @property
    def recalculated(self) -> "Records":
        """The records of the last calculation alone, also for the days before its link."""

    def rows(
        self,
        table: str,
        rulebook: str,
        indices: Sequence[str] | None = None,
        start: Any = None,
        end: Any = None,
        columns: Sequence[str] = (),
    ) -> pd.DataFrame:
        """Rows of a record table, by date. They have at least the `columns` that are named."""

    def restatements(self, indices: Sequence[str], day: date) -> "Sequence[Restatement]":
        """How a day's published level was changed, the earliest change first."""


def statistics_of(node_days: pd.DataFrame) -> Statistics:
    """Return the performance figures of an index from its first published day on, using unrounded levels."""
    rows = node_days[node_days["level"].notna().cummax()]
    return statistics(as_days(rows["date"]), rows["unrounded"].to_numpy())
