"""One series, named above the header or in the file's name: Bloomberg, Cboe, Investing.com."""

import re

import numpy as np

from index_pipeline.errors import DataError
from index_pipeline.marketdata.reading.contracts import YELLOW_KEY
from index_pipeline.marketdata.reading.sheet import PRICE_LABELS, Sheet
from index_pipeline.marketdata.tables import PERCENT_FIELDS
from index_pipeline.marketdata.vendors.harvest import Harvest, dated_values, name_words
from index_pipeline.marketdata.vendors.layouts.common import date_column, dated_table, harvest_splits
from index_pipeline.marketdata.vendors.symbols import COUNTRIES

_DIVIDEND = re.compile(r"(ex_)?(dividend|distribution|aussch\u00fcttung|dividende)s?(_amount|_per_share)?")


def _government_yield(words: list[str]) -> tuple[str, str] | None:
    """From a name such as germany-10y, or Japan 3-Month Bond Yield."""
    countries = {COUNTRIES[word] for word in words if word in COUNTRIES}
    term = re.search(r"\b(10 ?Y|5 ?Y|3 ?M)(EAR|ONTH|R)?\b", " ".join(words))
    return (countries.pop(), f"yield_{term[1].replace(' ', '').lower()}") if len(countries) == 1 and term else None


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = dated_table(sheet, harvest, lambda labels: set(labels) & set(PRICE_LABELS))
    if body is None:
        return False
    dates, values = date_column(body), body.column(*PRICE_LABELS)
    tickers = [cell for row in body.title for cell in row if YELLOW_KEY.search(cell) and len(cell.split()) <= 3]
    if len(tickers) == 1:
        harvest.ticker(body, tickers[0], dates, values, alone=True)
        return True
    words = name_words(sheet)
    named = {
        series for word in ("_".join(words), "".join(words[:2]), *words) if (series := harvest.series(word, alone=True))
    }
    series = named.pop() if len(named) == 1 else _government_yield(words)
    if series is None:
        raise DataError(
            f"{sheet.name} does not say what it holds. Give --id and --field, as in --id DE --field yield_10y. "
            "A file with one futures contract needs that contract in its name, as in CLK20.csv."
        )
    if {"FUTURE", "FUTURES"} & set(words) and not harvest.hints.ids:
        raise DataError(
            f"{sheet.name} holds futures, by its name, and those are not the {series[1]} of {series[0]}. If it does "
            f"hold that, give --id {series[0]}."
        )
    if series[1] == "nav" and "nav" in body.labels:
        values = body.column("nav")
    column = dated_values(body, dates, values, percent=series[1] in PERCENT_FIELDS)
    if "change_%" in body.labels:
        # Investing.com repeats Friday's value, or shows an indicative one, on weekends.
        column = harvest.leave_out(body, column, ~np.is_busday(column.dates), "weekend rows")
    harvest.observed(body, *series, column)
    for heading in (heading for heading in body.labels if _DIVIDEND.fullmatch(heading)):
        if series[1] == "nav":
            paid = dated_values(body, dates, body.column(heading))
            harvest.observed(body, series[0], "dividend", paid.where(paid.values != 0))
        else:
            harvest.remarks.append(
                f"{sheet.name}: the column '{heading}' is not read. Only a fund's nav has dividends."
            )
    if series[1] in ("nav", "close"):
        harvest_splits(body, harvest, series[0], column)
    return True
