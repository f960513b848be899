"""Roll indices, CMFIs and carry as rows of their tables."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import LONG_AGO, NEVER, Day
from index_pipeline.futures.roll import DAILY_FIELDS
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.frames import Columns, coded, stacked
from index_pipeline.marketdata.tables import Table
from index_pipeline.series.cache import SeriesValues
from index_pipeline.series.definitions import SeriesDefinition
from index_pipeline.series.tables import CARRY, CMFI, LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES

_ROLL_COLUMNS = {name: name for name in DAILY_FIELDS} | {"days": "date"}
# For each table, the column that holds each attribute of a series.
COLUMNS = {
    LOCAL_ROLL_INDICES.name: _ROLL_COLUMNS,
    TRADED_ROLL_INDICES.name: _ROLL_COLUMNS,
    CMFI.name: {"days": "date", "near": "cmfi_1m", "near_flat": "flat_1m", "far": "cmfi_13m", "far_flat": "flat_13m"},
    CARRY.name: {"days": "date", "carry": "carry", "oldest": "oldest"},
}


def newest_settlement(data: MarketData) -> Day:
    return max((prices.days[-1] for prices in data.prices.values()), default=LONG_AGO)


def series_frame(
    table: Table, series: Iterable[tuple[SeriesDefinition, SeriesValues]], data: MarketData
) -> pd.DataFrame:
    """Return some roll indices, CMFIs or carry series as a data frame with the columns of their table.

    A roll index is cut off at the newest settlement of any market, after which it only carries its last price forward.
    """
    last_day = NEVER if table is CARRY else newest_settlement(data)
    parts: dict[str, Columns] = {}
    for definition, values in series:
        count = int(np.searchsorted(values.days, last_day, "right"))
        columns = {column: getattr(values, field)[:count] for field, column in COLUMNS[table.name].items()}
        parts[definition.name] = columns | {"market": coded(np.zeros(count, np.int8), [definition.market.id])}
    return stacked(table, "series", parts, source="simulated" if data.simulated else "market data")
