"""Warnings about delivered data that no calculation has used, each with the reason."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from index_pipeline.alignment.notes import Note
from index_pipeline.common.arrays import Day, Days, among_dates
from index_pipeline.common.errors import listed
from index_pipeline.components.base import Unused
from index_pipeline.components.quote import Quote
from index_pipeline.engine.requirements import AdvisedWeights
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.tables import VALUE_FIELDS, is_dividend
from index_pipeline.rulebooks.needs import observed_fields
from index_pipeline.rulebooks.rulebook import Rulebook

_FAR_AHEAD = np.timedelta64(31, "D")


def _fields_not_read(rulebook: Rulebook, data: MarketData, ids: set[str]) -> Iterator[Unused]:
    read = observed_fields(rulebook)
    for (name, field), series in data.observed.items():
        field = "dividend" if is_dividend(field) else field
        if name in ids and (name, field) not in read:
            yield Unused(name, field, series.dates, "the component's kind and keys do not read that field")


def _dates_not_read(data: MarketData, quote: Quote, length: int) -> Iterator[Unused]:
    """Yield a component's values that no Calculation Day reads: too early, or superseded by a later value first."""
    feed = quote.feeds["price"]
    name, _, field = feed.name.rpartition(" ")
    read = feed.dated[:length][~np.isnat(feed.dated[:length])]
    if field in VALUE_FIELDS and len(read):
        dates = (quote.fund.navs if quote.fund else data.series(name, field)).dates
        yield Unused(name, field, dates[dates < read[0]], "the calculation begins later")
        dates = dates[np.searchsorted(dates, read[0]) : np.searchsorted(dates, read[-1], "right")]
        if not np.array_equal(dates, read):
            yield Unused(name, field, dates[~among_dates(dates, read)], "no Calculation Day reads that date")


def _rows(name: str, dates: Days) -> str:
    return f"{name} of {dates[0]}" if len(dates) == 1 else f"{name} ({len(dates):,} days, the last {dates[-1]})"


def unused_rows(rulebook: Rulebook, data: MarketData, quotes: Mapping[str, Quote], days: Days) -> list[Note]:
    """Return warnings that list the components' delivered rows that were not used, one warning for each reason.

    Rows dated after the last of `days` are not reported.
    """
    components = {name: rulebook.components[name] for name in quotes if name in rulebook.components}
    if not components:
        return []
    found = list(_fields_not_read(rulebook, data, {part.data_id(name, data) for name, part in components.items()}))
    for name, component in components.items():
        found += [*component.unused(name, data), *_dates_not_read(data, quotes[name], len(days))]
    last: Day = days[-1]
    by_reason = defaultdict[str, list[str]](list)
    for unused in found:
        if len(dates := unused.dates[unused.dates <= last]):
            by_reason[unused.reason].append(_rows(f"{unused.id} {unused.field}", dates))
    return [Note("warning", f"Not used, because {reason}: {listed(rows, 20)}.") for reason, rows in by_reason.items()]


def advice_far_ahead(rulebook: Rulebook, data: MarketData) -> Iterator[Note]:
    """Yield a warning for advised weights dated over a month after the newest data, since the date may be wrong."""
    for need in rulebook.required(AdvisedWeights):
        dates = data.advice[need.index].dates
        if len(ahead := dates[dates > data.newest + _FAR_AHEAD]):
            rows = _rows(f"{need.index} weights", ahead)
            yield Note("warning", f"Not used yet, because they are over a month ahead: {rows}. Check the date.")
