"""Sheets in any known layout, converted to rows of our tables."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from index_pipeline.errors import DataError, listed
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.reading.folder import merge
from index_pipeline.marketdata.reading.own_tables import Rows, missing_column
from index_pipeline.marketdata.reading.sheet import Sheet
from index_pipeline.marketdata.tables import FUTURES_CONTRACTS, FUTURES_PRICES, HOLIDAYS, OBSERVATIONS
from index_pipeline.marketdata.vendors.adjusted import linked
from index_pipeline.marketdata.vendors.generics import name_contracts
from index_pipeline.marketdata.vendors.harvest import ANY, Harvest
from index_pipeline.marketdata.vendors.identity import require_settlements
from index_pipeline.marketdata.vendors.layouts import LAYOUTS
from index_pipeline.marketdata.vendors.outrights import with_outrights


class Converted(NamedTuple):
    rows: list[Rows]
    # The layout of each sheet, by its name.
    layouts: dict[str, str]
    remarks: list[str]


def convert(sheets: Iterable[Sheet], harvest: Harvest, existing: list[Rows], *, replace: bool = False) -> Converted:
    """`existing` are rows that are there already: they help to read generics and to continue adjusted series."""
    layouts: dict[str, str] = {}
    unknown = []
    files = set()
    for sheet in sheets:
        require_settlements(sheet)
        layout = next((name for name, read in LAYOUTS if read(sheet, harvest)), None)
        if layout is None:
            unknown.append(sheet)
        else:
            layouts[sheet.name] = layout
            files.add(sheet.file)
    for sheet in unknown:
        if sheet.file not in files:
            raise _unknown_layout(sheet)
        if not sheet.cells.empty:
            harvest.remarks.append(f"{sheet.name} is in no layout that we know, and was not read.")
    if harvest.generics:
        parts = [*existing, *harvest.rows]
        known = MarketData({table.name: merge(table, parts) for table in (FUTURES_CONTRACTS, HOLIDAYS)})
        name_contracts(harvest.generics, known, harvest)
    rows = [_shifted(part, harvest.hints.shift_days) for part in harvest.rows]
    _require_options_used(harvest, rows)
    rows = rows if harvest.hints.field else with_outrights(existing, rows, harvest.remarks)
    rows = linked(existing, rows, harvest.remarks, replace=replace)
    remarks = harvest.remarks + harvest.passed_over_remarks()
    # Among others, a contract from before the calendars begin is only left out.
    useful = {part.sheet.file for part in rows if len(part.frame)}
    for file in sorted(files - useful - (harvest.too_early if useful else set())):
        why = " ".join(remark for remark in remarks if remark.startswith(file))
        raise DataError(
            f"{file} holds nothing that we can use. {why} --market or --id can map a symbol to one of ours."
        )
    return Converted(rows, layouts, remarks)


def _require_options_used(harvest: Harvest, rows: list[Rows]) -> None:
    if ANY in harvest.hints.markets and rows and not any("market" in part.frame for part in rows):
        raise DataError(
            f"--market was given, but {rows[0].sheet.name} was read as an observed series. A file with one futures "
            "contract needs that contract in its name, as in CLK20.csv. For anything else, leave out --market."
        )


def _shifted(rows: Rows, days: int) -> Rows:
    if not days or rows.table not in (FUTURES_PRICES, OBSERVATIONS):
        return rows
    return rows._replace(frame=rows.frame.assign(date=rows.frame["date"] + np.timedelta64(days, "D")))


def _unknown_layout(sheet: Sheet) -> DataError:
    if sheet.cells.empty:
        return DataError(f"{sheet.name} is empty.")
    first = listed((cell[:30] for cell in sheet.header or sheet.top[0] if cell), 6)
    return missing_column(sheet) or DataError(
        f"{sheet.name} is in no layout that we know. It begins with: {first}. Give it a header with a date column "
        "and a value column, and say what it holds with --id and --field, or with --market."
    )
