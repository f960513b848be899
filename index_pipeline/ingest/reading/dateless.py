"""Giving a column of dates to a table that has none: its dates run along a row, or are only in its file's name."""

import re
from dataclasses import replace

import pandas as pd

from index_pipeline.ingest.reading.dates import looks_like_date
from index_pipeline.ingest.reading.headings import PRICE_ROLES, read_heading
from index_pipeline.ingest.reading.sheet import Sheet

_DATE_IN_A_NAME = re.compile(r"(?<![0-9])((?:19|20)[0-9]{2})([-_.]?)([01][0-9])\2([0-3][0-9])(?![0-9])")


def _has_dates_along(row: tuple[str, ...]) -> bool:
    filled = [cell for cell in row if cell]
    dates = sum(map(looks_like_date, filled))
    return dates >= 2 and 2 * dates > len(filled)


def transposed(sheet: Sheet, remarks: list[str]) -> Sheet | None:
    """Return the sheet with rows and columns exchanged if one of its first rows holds dates, or else None."""
    first = next((number for number, row in enumerate(sheet.top) if _has_dates_along(row)), None)
    if first is None or sheet.header is not None:
        return None
    cells = sheet.cells.iloc[first:].astype(object).T
    cells = cells.set_axis(pd.RangeIndex(1, len(cells) + 1)).set_axis(pd.RangeIndex(cells.shape[1]), axis=1)
    remarks.append(f"{sheet.name}: its dates run along a row, so each column counts as a line.")
    return replace(sheet, cells=cells[(cells != "").any(axis=1)], ends_short=False)


def _heads_prices_of_symbols(labels: list[str]) -> bool:
    headings = [heading for heading in map(read_heading, labels) if not heading.name]
    has_names = any(heading.role("symbol", "name", "contract") for heading in headings)
    return has_names and any(heading.role(*PRICE_ROLES) for heading in headings)


def dated_by_name(sheet: Sheet, remarks: list[str]) -> Sheet | None:
    """Add a column of dates to a list of one day's prices, taking the date from the file's name.

    Return None if the sheet is not such a list, or the name does not have exactly one date.
    """
    found = _DATE_IN_A_NAME.findall(sheet.file.rpartition("/")[2])
    days = {f"{year}-{month}-{day}" for year, _, month, day in found}
    if len(days) != 1 or not looks_like_date(day := days.pop()):
        return None
    body = sheet.under(_heads_prices_of_symbols)
    if body is None or any(read_heading(name).role("date") and not read_heading(name).name for name in body.labels):
        return None
    remarks.append(f"{sheet.name} has no dates. Its rows get the one in its name, {day}.")
    cells = body.cells.set_axis(pd.RangeIndex(1, body.cells.shape[1] + 1), axis=1)
    cells.insert(0, 0, day)
    return replace(body, cells=cells, header=("date", *(body.header or ())))
