"""The last level and the main figures of published indices."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.calculation.description import IndexDescription, decimals_on, source_on, status_with
from index_pipeline.common.arrays import as_days
from index_pipeline.ledger.database import among
from index_pipeline.ledger.reader import Store, frame_of
from index_pipeline.reports.statistics import Statistics, statistics

# The histories of a thousand indices would take half a gigabyte.
_READ_TOGETHER = 200


class Headline(NamedTuple):
    description: IndexDescription
    id: str
    first: date
    last: date
    # NaN while it is suspended.
    level: float
    status: str
    source: str
    back_tested: bool
    year_to_date: float
    figures: Statistics

    @property
    def decimals(self) -> int:
        return decimals_on(self.description, self.last)


def headline(description: IndexDescription, index: str, node_days: pd.DataFrame) -> Headline | None:
    """Return an index's headline figures from its rows by date, or None before its first published day."""
    level = node_days["level"].to_numpy()
    # A return up to a suspended day would give its level away.
    published = np.isfinite(level)
    if not published.any():
        return None
    days, unrounded = as_days(node_days["date"])[published], node_days["unrounded"].to_numpy()[published]
    first, last = days[0].item(), node_days["date"].iloc[-1].date()
    year_end = max(0, int(np.searchsorted(days, np.datetime64(f"{last.year}-01-01"))) - 1)
    source, back_tested = source_on(description, last), bool(node_days["back_tested"].iloc[-1])
    status, change = status_with(node_days["status"].iloc[-1], source), unrounded[-1] / unrounded[year_end] - 1
    return Headline(
        description, index, first, last, level[-1], status, source, back_tested, change, statistics(days, unrounded)
    )


def headlines(store: Store, descriptions: Iterable[IndexDescription]) -> Iterator[Headline]:
    owners = {index: description for description in descriptions for index in description["published"]}
    names = list(owners)
    for start in range(0, len(names), _READ_TOGETHER):
        yield from _headlines(store, {index: owners[index] for index in names[start : start + _READ_TOGETHER]})


def _headlines(store: Store, owners: Mapping[str, IndexDescription]) -> Iterator[Headline]:
    query = f'SELECT "index", date, level, unrounded, status, back_tested FROM node_days WHERE {among("index", owners)}'
    rows = frame_of(store.connection, query)
    positions, dates = rows.groupby("index").indices, rows["date"].to_numpy()
    for index in (index for index in owners if index in positions):
        own = np.asarray(positions[index])
        own = own[np.argsort(dates[own], kind="stable")]
        if found := headline(owners[index], index, rows.take(own)):
            yield found
