"""Reading a data folder into one frame for each table."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Ints
from index_pipeline.common.errors import ConflictError, DataError
from index_pipeline.ingest.reading.batches import in_batches
from index_pipeline.ingest.reading.files import File, read_files, sheets_of
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.own_tables import Rows, missing_column, read_own_table
from index_pipeline.ingest.reading.sheet import Sheet, text_of
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.tables import INPUT_TABLES, OBSERVATIONS, Table

_TWO_DIVIDENDS = " If both were paid, give each its own word in a column 'type', such as regular and special."


def read_folder(folder: Path, options: ReadOptions, more: Sequence[Rows] = ()) -> MarketData:
    """Read a data folder as market data, together with the rows in `more`.

    Refuse a folder that has neither futures prices nor observations.
    """
    remarks: list[str] = []
    parts = [*read_parts(folder, options, remarks), *more]
    tables = {name: merge(table, parts) for name, table in INPUT_TABLES.items()}
    if tables["futures_prices"].empty and tables["observations"].empty:
        raise DataError(
            f"{folder} has no futures_prices and no observations table. Add them as CSV, Parquet or Excel, "
            "or convert a vendor's files with `index-pipeline import`." + "".join(f" {remark}" for remark in remarks)
        )
    data = MarketData(tables, remarks=remarks)
    # Not in MarketData itself: what an earlier release has stored must still open.
    if data.calendars.unclear:
        raise DataError("\n".join(data.calendars.unclear))
    return data


def read_parts(folder: Path, options: ReadOptions, remarks: list[str]) -> list[Rows]:
    """Read the rows of our tables from a file or a folder, without merging them.

    A file that holds none of our tables is refused.
    """
    parts = []
    other_sheets = []
    for found in in_batches(read_files(folder, remarks), options, remarks):
        if not isinstance(found, File):
            parts.append(found)
            continue
        for sheet in sheets_of(found, options, remarks):
            if rows := read_own_table(sheet, remarks):
                parts.append(rows)
            elif not (sheet.worksheet and sheet.cells.empty):
                other_sheets.append(sheet)
    understood = {rows.sheet.file for rows in parts}
    for sheet in other_sheets:
        if error := missing_column(sheet):
            raise error
        if sheet.file not in understood:
            raise not_understood(sheet)
        remarks.append(f"{sheet.name} is none of our tables, and was not read.")
    return parts


def not_understood(sheet: Sheet) -> DataError:
    """Return the error for a sheet that is empty or is none of our tables."""
    if sheet.cells.empty and sheet.header is None:
        return DataError(f"{sheet.name} is empty. Wait until it is fully copied, or remove it.")
    return DataError(
        f"{sheet.name} has the header of none of our tables ({', '.join(INPUT_TABLES)}). "
        "Convert a vendor's file with `index-pipeline import`, or move the file out of the data folder."
    )


def key_numbers(frame: pd.DataFrame, key: Iterable[str]) -> Ints:
    """Return an integer for each row, such that two rows get the same integer exactly when their keys are equal."""
    numbers = np.zeros(len(frame), dtype=np.int64)
    for name in key:
        values = frame[name].array
        codes, distinct = (
            (values.codes, values.categories) if isinstance(values, pd.Categorical) else values.factorize()
        )
        numbers = numbers * len(distinct) + codes
    return numbers


def describe_key(table: Table, row: pd.Series) -> str:
    parts = (row[name] for name in table.key)
    return " ".join(str(part.date()) if isinstance(part, pd.Timestamp) else part for part in parts if part != "")


def merge(table: Table, parts: Sequence[Rows]) -> pd.DataFrame:
    """Merge the parts that belong to a table into one frame, with one row for each key.

    Rows with the same key must agree, except that a filled optional cell wins over an empty one.
    """
    parts = [part for part in parts if part.table is table and len(part.frame)]
    frame = table.concat([part.frame for part in parts])
    keys = key_numbers(frame, table.key)
    # Sorting is quicker than hashing.
    if np.diff(np.sort(keys)).all():
        return frame
    repeated = pd.Index(keys).duplicated(keep=False)
    starts = np.cumsum([0, *(len(part.frame) for part in parts)])

    def value_and_place(row: int, name: str) -> str:
        number = int(np.searchsorted(starts, row, "right")) - 1
        value = text_of(frame[name].iloc[row]).removesuffix(" 00:00:00")
        return f"{value} in {parts[number].place(row - starts[number])}"

    frame = frame.copy()
    for name in (name for name in table.columns if name not in table.key):
        values = frame.loc[repeated, name]
        values = values.mask(values == "")
        first = values.groupby(keys[repeated]).transform("first")
        differs = values.notna() & (values != first)
        if table.columns[name].kind == "number":
            # A spreadsheet keeps 15 digits, so its copy of a number may differ in the 16th.
            differs &= (values - first).abs() > 1e-14 * first.abs()
        if differs.any():
            row = int(differs.index[differs][0])
            earlier = int(np.flatnonzero((keys == keys[row]) & frame[name].notna() & (frame[name] != ""))[0])
            is_dividend = table is OBSERVATIONS and frame["field"].iloc[row] == "dividend"
            raise ConflictError(
                f"{table.name} has conflicting duplicates: the {name} of {describe_key(table, frame.iloc[row])} "
                f"is {value_and_place(earlier, name)}, but {value_and_place(row, name)}. Keep one of them."
                + (_TWO_DIVIDENDS if is_dividend else "")
                + (f" {differs.sum() - 1:,} more rows conflict." if differs.sum() > 1 else "")
            )
        frame.loc[first.index[first.notna()], name] = first.dropna()
    return frame[~pd.Index(keys).duplicated()].reset_index(drop=True)
