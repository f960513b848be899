"""Yahoo Finance: a close, an adjusted close and perhaps dividends, with the symbol in the file's name."""

import numpy as np

from index_pipeline.marketdata.reading.dates import read_dates
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest, dated_values, name_words
from index_pipeline.marketdata.vendors.layouts.common import date_column, dated_table, harvest_splits

_ADJUSTED = ("adj_close", "adjclose")


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = dated_table(sheet, harvest, lambda labels: "close" in labels and {*_ADJUSTED, "dividends"} & set(labels))
    if body is None:
        return False
    words = [word for word in name_words(sheet) if word != "YAHOO"] or ["YAHOO"]
    found = next(filter(None, (harvest.series(word, alone=True) for word in words)), None)
    name, field = found or (words[0], harvest.hints.field or "nav")
    if field == "close" and not harvest.hints.field and name not in harvest.vocabulary.fields:
        field = "nav"
    dates = read_dates(body, date_column(body))
    if field == "nav" and {"dividends", "close"} <= set(body.labels) and body.find(*_ADJUSTED) is not None:
        dividends = dated_values(body, dates, body.column("dividends"))
        prices = dated_values(body, dates, body.column("close"))
        harvest.observed(body, name, "nav", prices)
        harvest.observed(body, name, "dividend", dividends.where(dividends.values != 0))
        harvest.remarks.append(f"{sheet.name}: the market close stands in for the NAV of {name}.")
    else:
        # Without an adjusted column, Yahoo's close is the adjusted one. It already holds the dividends.
        prices = dated_values(body, dates, body.column(*_ADJUSTED, "close"))
        # An index or an exchange rate has no dividends, and its adjusted close is its close.
        pays = not np.array_equal(dated_values(body, dates, body.column("close")).values, prices.values)
        pays |= "dividends" in body.labels and any(dated_values(body, dates, body.column("dividends")).values)
        harvest.observed(body, name, field, prices, adjusted=field == "nav" or (field == "close" and pays))
        harvest.remarks.append(f"{sheet.name}: {name} {field} is the adjusted close, with dividends gross of tax.")
    harvest_splits(body, harvest, name, prices)
    return True
