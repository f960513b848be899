"""A file of published levels, in whatever form it comes."""

from pathlib import Path

import numpy as np

from index_pipeline.arrays import as_days
from index_pipeline.errors import DataError, listed
from index_pipeline.marketdata.reading.cells import read_texts
from index_pipeline.marketdata.reading.dates import looks_like_date, parse_date, read_dates
from index_pipeline.marketdata.reading.files import open_path
from index_pipeline.marketdata.reading.folder import merge
from index_pipeline.marketdata.reading.numbers import read_numbers
from index_pipeline.marketdata.reading.options import ReadOptions
from index_pipeline.marketdata.reading.own_tables import Rows, checked_rows, refuse_spilled_cells, without_remarks
from index_pipeline.marketdata.reading.sheet import DATE_LABELS, PRICE_LABELS, Sheet, label
from index_pipeline.marketdata.series import Series
from index_pipeline.marketdata.tables import OFFICIAL_LEVELS


def _table(sheet: Sheet) -> Sheet | None:
    """Under a header with a date column; else from the first row that has a date, under the row above."""
    if body := sheet.under(lambda labels: bool(set(labels) & set(DATE_LABELS)) and sum(map(bool, labels)) > 1):
        return body
    if sheet.header is not None:
        return sheet
    for start, row in enumerate(sheet.top):
        if any(map(looks_like_date, row[:-1])) or (parse_date(row[0]) and sum(map(bool, row)) == 2):
            return sheet.headed(start, sheet.top[start - 1] if start else ("",) * len(row))
    return None


def _rows(sheet: Sheet, index: str, column: str | None, remarks: list[str]) -> Rows | None:
    body = _table(sheet)
    if body is None or body.cells.empty:
        return None
    body = without_remarks(body, remarks)
    at = body.find(*DATE_LABELS)
    if at is None:
        at = next((position for position, cell in enumerate(body.top[0]) if looks_like_date(cell)), 0)
    else:
        refuse_spilled_cells(body)
    owner = body.find("index", "id", "ticker")
    others = [k for k in range(body.cells.shape[1]) if k != at and any(row[k] for row in body.top)]
    if owner is not None and len(others) > 1 and not body.top[0][owner].replace(".", "").replace(",", "").isdigit():
        names = read_texts(body, body.cells[owner], "upper")
        own = [name for name in names.categories if name.split()[:1] == [index]]
        if not own and len(names.categories) > 1:
            raise DataError(f"{body.name} has levels of {listed(names.categories)}, but none of {index}.")
        body, others = (body.rows(np.asarray(names.isin(own or names.categories))), [k for k in others if k != owner])
    wanted = [label(column)] if column else [label(index), f"{label(index)}_index", "level", *PRICE_LABELS]
    position = body.find(*wanted)
    if position is None:
        if column or len(others) != 1:
            names_seen = listed(name for name in body.header or () if name)
            raise DataError(f"{body.name}: it is unclear which column holds the levels ({names_seen}). Give --column.")
        position = others[0]
    columns = {
        "date": read_dates(body, body.cells[at]),
        "index": index,
        "level": read_numbers(body, body.cells[position]),
    }
    return checked_rows(OFFICIAL_LEVELS, OFFICIAL_LEVELS.frame(columns), body, body.cells.index.to_numpy(), remarks)


def read_levels(path: Path, index: str, options: ReadOptions, column: str | None, remarks: list[str]) -> Series:
    parts = [rows for sheet in open_path(path, options, remarks) if (rows := _rows(sheet, index, column, remarks))]
    frame = merge(OFFICIAL_LEVELS, parts).sort_values("date")
    if frame.empty:
        raise DataError(f"{path} has no dates with levels. It needs a date column and a level column.")
    return Series(as_days(frame["date"]), frame["level"].to_numpy())
