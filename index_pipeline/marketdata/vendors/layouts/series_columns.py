"""Dates down the side, and a symbol at the head of each column: FRED, EONIA, a Bloomberg table."""

from index_pipeline.marketdata.reading.dates import read_dates
from index_pipeline.marketdata.reading.sheet import DATE_LABELS, Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest
from index_pipeline.marketdata.vendors.layouts.common import date_column, dated_table


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = dated_table(sheet, harvest, lambda labels: set(labels) & set(DATE_LABELS) and sum(map(bool, labels)) > 1)
    if body is None or {"market", "contract"} & set(body.labels) or {"id", "field"} <= set(body.labels):
        return False
    dates = read_dates(body, date_column(body))
    symbols = {k: name for k, name in enumerate(body.header or ()) if name and body.labels[k] not in DATE_LABELS}
    for position, symbol in symbols.items():
        harvest.ticker(body, symbol, dates, body.cells[position], alone=len(symbols) == 1)
    return True
