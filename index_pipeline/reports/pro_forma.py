"""The next Calculation Day's positions and trades, as far as the rules and the inputs of a day already fix them."""

from datetime import date

import numpy as np
import pandas as pd

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation.description import source_on, subtree
from index_pipeline.common.arrays import as_day
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.recent import Recent
from index_pipeline.ledger.reader import Publication
from index_pipeline.ledger.replay import replay, stored_rulebook
from index_pipeline.marketdata.data import MarketData
from index_pipeline.reports.in_memory import InMemoryRecords
from index_pipeline.reports.positions import POSITION_COLUMNS, positions

PRO_FORMA_COLUMNS = (*POSITION_COLUMNS, "status")


def known_on(data: MarketData, day: date) -> MarketData:
    """Return the market data without the prices and observations dated after `day`.

    Later values may be held by the review. Without them, the next day rests on the last prices.
    """
    if data.newest <= as_day(day):
        return data
    cut = {
        name: data.tables[name][data.tables[name]["date"] <= str(day)] for name in ("futures_prices", "observations")
    }
    return MarketData(data.tables | cut, simulated=data.simulated)


class ProForma:
    """The positions and trades of the Calculation Day after `day`, calculated from the data up to `day`."""

    def __init__(self, publication: Publication, data: MarketData, day: date, caches: Recent | None = None) -> None:
        rulebook, self._today = stored_rulebook(publication), day
        self._source = source_on(publication.description, day)
        days = data.calendars.joint(rulebook.calendars).days
        if days[-1] <= as_day(day):
            raise IndexPipelineError(f"The calendar of {rulebook.id} has no day after {day}. Add its later holidays.")
        if day > publication.last_day:
            raise IndexPipelineError(f"{rulebook.id} has no level on {day}. Its last is on {publication.last_day}.")
        self._candidate = replay(
            publication, data, Span(days[np.searchsorted(days, as_day(day), "right")], looks_ahead=True), caches
        )
        self._records = InMemoryRecords([self._candidate])

    def positions(self, index: str, notional: float | None = None) -> pd.DataFrame:
        description, day = self._candidate.description, self._candidate.last_day
        if day <= self._today:
            raise IndexPipelineError(f"{description['id']} is discontinued after {day}, so it has no next day.")
        rows = positions(self._records, index, day, notional)
        nodes = self._candidate.rulebook.nodes
        estimated = any(nodes[name].sizes_on_the_day for name in subtree(description, index) if name in nodes)
        return rows.assign(source=self._source, status="pro-forma, estimated" if estimated else "pro-forma")
