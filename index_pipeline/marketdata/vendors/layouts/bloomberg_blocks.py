"""Bloomberg BDH blocks side by side with no header: a ticker in the first row, then dates and values."""

from index_pipeline.marketdata.reading.contracts import YELLOW_KEY
from index_pipeline.marketdata.reading.dates import parse_date, read_date_columns
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.vendors.harvest import Harvest


def read(sheet: Sheet, harvest: Harvest) -> bool:
    for start, row in enumerate(sheet.top):
        blocks = [k for k in range(len(row) - 2) if YELLOW_KEY.search(row[k]) and parse_date(row[k + 1])]
        if blocks:
            body = sheet.rows(slice(start, None))
            dates = read_date_columns(body, [body.cells[position + 1] for position in blocks])
            for position, days in zip(blocks, dates, strict=True):
                harvest.ticker(body, row[position], days, body.cells[position + 2], alone=len(blocks) == 1)
            return True
    return False
