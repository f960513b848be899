"""Roll indices, CMFIs and carry as rows of their tables."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.common.arrays import Day, Days
from index_pipeline.futures.cmfi import Cmfi
from index_pipeline.futures.roll import DAILY_FIELDS, RollIndex
from index_pipeline.marketdata.decisions import closed_days
from index_pipeline.marketdata.frames import Columns, coded, stacked
from index_pipeline.marketdata.tables import Table
from index_pipeline.rulebooks import needs
from index_pipeline.series.cache import series_name
from index_pipeline.series.tables import CARRY, CMFI, LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES
from index_pipeline.signals.carry import Carry

# The column that holds each attribute.
_ROLL_COLUMNS = {name: name for name in DAILY_FIELDS} | {"days": "date"}
_COLUMNS = {
    LOCAL_ROLL_INDICES.name: _ROLL_COLUMNS,
    TRADED_ROLL_INDICES.name: _ROLL_COLUMNS,
    CMFI.name: {"days": "date", "near": "cmfi_1m", "near_flat": "flat_1m", "far": "cmfi_13m", "far_flat": "flat_13m"},
    CARRY.name: {"days": "date", "carry": "carry", "oldest": "oldest"},
}


class UsedSeries(NamedTuple):
    market: str
    values: RollIndex | Cmfi | Carry
    # The days on which a roll index must have a row. None for the others, and after a replacement.
    trading_days: Days | None = None


def series_of(table: Table, aligned: AlignedInputs) -> dict[str, UsedSeries]:
    """The series of a table that a rulebook reads, by their names."""
    return aligned.derived.get(("series", table.name), partial(_series_of, table, aligned))


def _series_of(table: Table, aligned: AlignedInputs) -> dict[str, UsedSeries]:
    rulebook, cache, data = aligned.rulebook, aligned.series_cache, aligned.data

    def trading_days(market: str) -> Days | None:
        calendar = data.calendars.of_market(rulebook.known_markets[market], data.prices[market].days)
        return (
            None if cache.successors(rulebook, market) else calendar.without(closed_days(data.decisions, [market])).days
        )

    held = [quote.futures for quote in aligned.quotes.values() if quote.futures]
    if table is LOCAL_ROLL_INDICES:
        markets = [*(m.id for m in needs.signal_markets(rulebook, data)), *(f.market.id for f in held if f.is_local)]
        return {
            cache.local_name(rulebook, m): UsedSeries(m, cache.local(rulebook, m), trading_days(m)) for m in markets
        }
    if table is TRADED_ROLL_INDICES:
        return {
            cache.traded_name(rulebook, f.market.id, f.rule): UsedSeries(f.market.id, f.roll, trading_days(f.market.id))
            for f in held
            if not f.is_local
        }
    markets = [name for name in needs.carry_markets(rulebook) if name in data.prices]
    if table is CARRY:
        return {cache.carry_name(rulebook, m): UsedSeries(m, cache.carry(rulebook, m)) for m in markets}
    curves = [rulebook.futures[m] for m in markets] + [s.market for m in markets for s in cache.successors(rulebook, m)]
    return {
        series_name(curve): UsedSeries(curve.id, cache.cmfi(curve)) for curve in curves if curve.asset_class == "CO"
    }


def series_of_all(table: Table, every: Iterable[AlignedInputs]) -> dict[str, UsedSeries]:
    return {name: series for aligned in every for name, series in series_of(table, aligned).items()}


def series_frame(table: Table, series: dict[str, UsedSeries], newest: Day, *, simulated: bool) -> pd.DataFrame:
    """Up to the `newest` input. Beyond it, a roll index only carries its last price forward."""
    parts: dict[str, Columns] = {}
    for name, (market, values, _) in series.items():
        count = int(np.searchsorted(values.days, newest, "right"))
        parts[name] = {column: getattr(values, field)[:count] for field, column in _COLUMNS[table.name].items()}
        parts[name]["market"] = coded(np.zeros(count, np.int8), [market])
    return stacked(table, "series", parts, source="simulated" if simulated else "market data")
