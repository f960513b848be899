"""One file for each contract, which its name gives: Barchart's Day_BUND_20200300, Quandl's CME-CLZ2016."""

import re

import numpy as np

from index_pipeline.errors import DataError
from index_pipeline.marketdata.reading.contracts import parse_contract, settle_decade
from index_pipeline.marketdata.reading.sheet import PRICE_LABELS, Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest, dated_values, name_words
from index_pipeline.marketdata.vendors.layouts.common import date_column, dated_table, last_of_each_day
from index_pipeline.marketdata.vendors.symbols import known_series

# 18:00 in New York, or 17:00 in Chicago.
_EVENING_OPEN = r"[T ](?:18:00(?::00)?-0[45]|17:00(?::00)?-0[56]):?00$"


def read(sheet: Sheet, harvest: Harvest) -> bool:
    words = name_words(sheet)
    # A word of eight digits that does not end in 00 is the day of an export, not a contract.
    spelled = [w for w in words if not re.fullmatch(r"[0-9]{5}|[0-9]{6}(?!00)[0-9]{2}", w) and not known_series(w)]
    spelled += re.findall(r"(?<![0-9])[0-9]{4}-[0-9]{2}(?![-0-9])", sheet.file.rsplit("/", 1)[-1])
    contracts = [contract for word in spelled if (contract := parse_contract(word))]
    if len(contracts) != 1 or harvest.hints.ids:
        return False
    contract = contracts[0]
    if not contract.root and not harvest.market(*words, alone=True) and any(map(harvest.series, words)):
        return False
    body = dated_table(sheet, harvest, lambda labels: set(labels) & set(PRICE_LABELS))
    if body is None:
        return False
    market = harvest.require_market(sheet, *([contract.root] if contract.root else words))
    column = dated_values(body, date_column(body), body.column(*PRICE_LABELS), market=market)
    evening = date_column(body).astype("str").str.contains(_EVENING_OPEN)
    if len(evening) and evening.all() and not harvest.hints.shift_days:
        raise DataError(f"{sheet.name}: each bar has the time of the evening's open, a day early. Give --shift-days 1.")
    months = np.full(len(column.dates), contract.month)
    if contract.decade_open and len(months):
        months = settle_decade(months, np.full(len(months), column.dates.max()))
    harvest.futures(body, market, *last_of_each_day(body, harvest, months, column))
    return True
