"""What several layouts share."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from index_pipeline.arrays import Ints
from index_pipeline.marketdata.corporate_actions import shows_split
from index_pipeline.marketdata.reading.dates import read_timestamps
from index_pipeline.marketdata.reading.numbers import read_numbers
from index_pipeline.marketdata.reading.own_tables import refuse_spilled_cells, without_remarks
from index_pipeline.marketdata.reading.sheet import DATE_LABELS, Sheet, text_of
from index_pipeline.marketdata.series import Series
from index_pipeline.marketdata.vendors.harvest import Column, Harvest, dated_values

_SPLIT_LABELS = ("stock_splits", "splits", "split", "split_ratio", "split_factor", "splitfactor", "split_coefficient")


def dated_table(sheet: Sheet, harvest: Harvest, also: Callable[[list[str]], object]) -> Sheet | None:
    """The rows under a header that has a date column, or an unnamed first one, and passes `also`."""
    body = sheet.under(
        lambda labels: bool(labels and (set(labels) & set(DATE_LABELS) or not labels[0]) and also(labels))
    )
    body = body and without_remarks(body, harvest.remarks)
    # Only a comma can be part of a number. A workbook may well have notes beside its table.
    if body is not None and body.separator == ",":
        refuse_spilled_cells(body)
    return body


def date_column(sheet: Sheet) -> pd.Series:
    return sheet.cells[sheet.find(*DATE_LABELS) or 0]


def last_of_each_day(sheet: Sheet, harvest: Harvest, months: Ints, column: Column) -> tuple[Ints, Column]:
    """Of intraday rows, the latest for each contract and day. At equal times, the earlier entry wins."""
    stamps = date_column(sheet)
    moments = pd.Series(read_timestamps(sheet, stamps), stamps.index)[column.lines].to_numpy()
    rows = pd.DataFrame({"month": months, "day": column.dates, "moment": moments, "line": column.lines})
    keep = (rows["moment"] == rows.groupby(["month", "day"])["moment"].transform("max")).to_numpy()
    if not keep.all():
        harvest.remarks.append(
            f"{sheet.name} has intraday rows. Each day's last price is used, and may not be the settlement."
        )
    # Two lines with the same time stay, so that a conflict between them is reported.
    keep = keep & ~np.asarray(rows.duplicated(["month", "line"]))
    return months[keep], column.where(keep)


def harvest_splits(sheet: Sheet, harvest: Harvest, name: str, prices: Column) -> None:
    """From a column of ratios, written as 4, 4:1 or 4/1. Most vendors have already adjusted their prices for them."""
    position = sheet.find(*_SPLIT_LABELS)
    if position is None:
        return
    texts = sheet.cells[position].map(text_of).astype("str").str.replace(r"\s*(/|for)\s*", ":", regex=True)
    new, old = (read_numbers(sheet, texts.str.partition(":")[part]) for part in (0, 2))
    column = dated_values(sheet, date_column(sheet), pd.Series(new / np.nan_to_num(old, nan=1.0), texts.index))
    column = column.where((column.values != 0) & (column.values != 1))
    order = np.argsort(prices.dates)
    shown = shows_split(Series(prices.dates[order], prices.values[order]), Series(column.dates, column.values))
    harvest.observed(
        sheet, name, "split", harvest.leave_out(sheet, column, ~shown, "splits, which its prices allow for,")
    )
