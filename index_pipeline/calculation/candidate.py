"""The one calculation: a rulebook and market data in, a candidate for publication out. It does no I/O."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pandas as pd

from index_pipeline.calculation import tables
from index_pipeline.calculation.aligned_inputs import AlignedInputs, Span, align_inputs
from index_pipeline.calculation.describe import describe
from index_pipeline.calculation.records import node_frame, rulebook_frame
from index_pipeline.calculation.series_cache import SeriesCache
from index_pipeline.calculation.tree import build_nodes
from index_pipeline.description import IndexDescription
from index_pipeline.engine.history import History
from index_pipeline.errors import NotStartedError
from index_pipeline.marketdata.tables import Table
from index_pipeline.rulebooks.rulebook import Rulebook


@dataclass(frozen=True, eq=False)
class Candidate:
    """The whole history of every node of a rulebook, over one day or more."""

    aligned: AlignedInputs
    histories: dict[str, History]

    @property
    def rulebook(self) -> Rulebook:
        return self.aligned.rulebook

    @property
    def last_day(self) -> date:
        day: date = self.aligned.universe.days[-1].item()
        return day

    @property
    def waits_for(self) -> str:
        """The inputs that the next day lacks, as a sentence, or nothing."""
        return self.aligned.waits_for

    @cached_property
    def description(self) -> IndexDescription:
        return describe(self.aligned, self.histories)

    def rows(self, table: Table, nodes: Sequence[str] | None = None) -> pd.DataFrame:
        """One of the record tables, for all nodes or for some."""
        if table in tables.RULEBOOK_TABLES:
            return rulebook_frame(table, self.aligned)
        histories = self.histories if nodes is None else {name: self.histories[name] for name in nodes}
        return node_frame(table, self.aligned, histories)


def calculate(rulebook: Rulebook, series_cache: SeriesCache, span: Span) -> Candidate:
    """Raises MissingInputsError if the data cannot support the index, and DataError if they are faulty."""
    aligned = align_inputs(rulebook, series_cache, span)
    if not len(aligned.universe.days):
        text = f"{rulebook.id} has not started yet: it needs a longer history, or a later end. {aligned.waits_for}"
        raise NotStartedError(text.strip())
    return Candidate(aligned, build_nodes(aligned))
