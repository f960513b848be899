"""A curve of generic futures, F1 to Fn, with the market in the title or in the name of the sheet or file."""

import re

import numpy as np

from index_pipeline.marketdata.reading.dates import read_dates
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Generic, Harvest, dated_values, joined, name_words
from index_pipeline.marketdata.vendors.layouts.common import date_column, dated_table

_GENERIC = re.compile(r"f([1-9][0-9]?)")


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = dated_table(sheet, harvest, lambda labels: "f1" in labels)
    if body is None:
        return False
    title = " ".join([sheet.worksheet, *(cell for row in body.title for cell in row)])
    words = re.findall(r"[A-Z0-9]+", title.upper())
    # In a workbook of several curves, --market alone must not turn palladium into gold.
    market = harvest.market(*words, alone=not sheet.siblings)
    if market is None and sheet.siblings:
        harvest.pass_over(sheet, sheet.worksheet)
        return True
    market = market or harvest.require_market(sheet, *name_words(sheet))
    dates = read_dates(body, date_column(body))
    found = {int(match[1]): k for k, heading in enumerate(body.labels) if (match := _GENERIC.fullmatch(heading))}
    columns = [dated_values(body, dates, body.cells[position], market=market) for position in found.values()]
    nth = np.repeat(list(found), [len(column.dates) for column in columns])
    harvest.generics.append(Generic(body, market, nth, joined(columns)))
    return True
