"""Bloomberg series side by side, each under 'TICKER - Date' and 'TICKER - Last Price'."""

import re

from index_pipeline.marketdata.reading.dates import read_date_columns
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest

_DATE_HEADING = re.compile(r"(.+_(?:curncy|index|comdty|equity))_dates?")


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = sheet.under(lambda labels: any(map(_DATE_HEADING.fullmatch, labels[:-1])))
    if body is None:
        return False
    found = {k: match[1] for k, heading in enumerate(body.labels[:-1]) if (match := _DATE_HEADING.fullmatch(heading))}
    dates = read_date_columns(body, [body.cells[position] for position in found])
    for (position, symbol), days in zip(found.items(), dates, strict=True):
        harvest.ticker(body, symbol.replace("_", " ").upper(), days, body.cells[position + 1], alone=len(found) == 1)
    return True
