"""Banque de France Webstat: lines that describe each column's series, then dates and values."""

from index_pipeline.marketdata.reading.dates import looks_like_date
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest


def read(sheet: Sheet, harvest: Harvest) -> bool:
    body = sheet.under(lambda labels: bool(labels) and labels[0].startswith(("code_s", "series_code")))
    if body is None or body.header is None:
        return False
    described = next((position for position, row in enumerate(body.top) if looks_like_date(row[0])), len(body.top))
    body = body.rows(slice(described, None))
    codes = {position: code for position, code in enumerate(body.header or ()) if position and code}
    for position, code in codes.items():
        harvest.ticker(body, code, body.cells[0], body.cells[position], alone=len(codes) == 1)
    return True
