"""The ECB's euro reference rates: one column for each currency."""

import re

from index_pipeline.marketdata.reading.dates import read_dates
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest, dated_values
from index_pipeline.marketdata.vendors.layouts.common import date_column, dated_table
from index_pipeline.marketdata.vendors.symbols import CURRENCIES


def _are_currencies(labels: list[str]) -> bool:
    return (
        {"usd", "jpy"} <= set(labels) and "eur" not in labels and all(re.fullmatch("[a-z]{3}|", n) for n in labels[1:])
    )


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = dated_table(sheet, harvest, _are_currencies)
    if body is None:
        return False
    dates = read_dates(body, date_column(body))
    for position, currency in enumerate(name.upper() for name in body.labels):
        if currency in CURRENCIES or f"EUR{currency}" in harvest.vocabulary.fields:
            harvest.observed(body, f"EUR{currency}", "spot", dated_values(body, dates, body.cells[position]))
        elif position and currency:
            harvest.pass_over(sheet, currency)
    return True
