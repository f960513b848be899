"""How well the built-in expiry rules and calendars agree with a data folder's contract dates and prices.

python scripts/check_dates.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np

from index_pipeline.ingest.reading.folder import merge, read_parts
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.expiry import contract_dates
from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.marketdata.tables import INPUT_TABLES


def main(folder: str) -> None:
    parts = read_parts(Path(folder), ReadOptions(), [])
    data = MarketData({name: merge(table, parts) for name, table in INPUT_TABLES.items()})
    calendars, markets = Calendars(), builtin_markets()
    print("market, held contracts, last trade agrees, first notice agrees")
    for name, given in data.contracts.items():
        held = np.isin(given.months % 12, markets[name].held_months)
        last, notice = contract_dates(markets[name], given.months[held], calendars)
        print(name, held.sum(), (last == given.last_trade[held]).sum(), (notice == given.first_notice[held]).sum())
    print("calendar, weekdays, open exactly when more than half of its markets have a price")
    for calendar in sorted({markets[name].calendar for name in data.prices}):
        priced = [np.unique(prices.dates) for name, prices in data.prices.items() if markets[name].calendar == calendar]
        days = calendars["WEEKDAYS"].days
        live = sum((days >= dates[0]) & (days <= dates[-1]) for dates in priced)
        settled = sum(np.isin(days, dates) for dates in priced) > live / 2
        agrees = (settled == calendars[calendar].is_open(days))[live > 0]
        print(calendar, len(agrees), agrees.sum(), f"{agrees.mean():.2%}")


if __name__ == "__main__":
    main(sys.argv[1])
