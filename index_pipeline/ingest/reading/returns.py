"""Reading monthly or yearly returns as factsheets give them: a list, a row of years, or a table of years by months."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Floats, first_of, month_name, month_of
from index_pipeline.common.errors import DataError, listed
from index_pipeline.common.rounding import decimals_of, largest_rounding
from index_pipeline.ingest.reading.cells import is_blank
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.dates import MONTHS, full_year, looks_like_date, read_dates
from index_pipeline.ingest.reading.files import read_files
from index_pipeline.ingest.reading.levels import read_levels
from index_pipeline.ingest.reading.mapping import FileMapping, key_of
from index_pipeline.ingest.reading.numbers import looks_like_number, read_numbers
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.ingest.reading.tables_in import chosen_sheets
from index_pipeline.marketdata.series import Returns, Series

_MOST_ROWS = 1500
_FEWEST_PERIODS = 3
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_MONTH = r"(?P<month>1[0-2]|0?[1-9]|[^\W\d]{3,9})\.?"
_PERIODS = [
    re.compile(pattern)
    for pattern in (
        _YEAR,
        rf"{_YEAR}[-/. m]?{_MONTH}",
        rf"{_MONTH}[-/. ]+{_YEAR}",
        r"(?P<month>[^\W\d]{3,9})\.?[- ']+(?P<year>\d\d)",
    )
]
_PERCENT = re.compile(r"%|percent|pct|prozent", re.IGNORECASE)
_RETURN = re.compile(r"return|perf|rendite|change|entwicklung", re.IGNORECASE)
# Returns with no stated unit are in percent if their median size is at least this. The key is the months in a period.
_PERCENT_FROM = {1: 0.1, 12: 0.5}


class _Cell(NamedTuple):
    line: int
    text: str


Row = list[_Cell]


class _Column(NamedTuple):
    """A column of cells that may be returns, each paired with the first month of its period."""

    heading: str
    months_each: int
    cells: list[tuple[int, _Cell]]


def _period(text: str) -> tuple[int, int] | None:
    """Parse a year or a month, and return its first month and its length in months. Return None for other text."""
    for found in filter(None, (pattern.fullmatch(text.casefold().rstrip("* ")) for pattern in _PERIODS)):
        month = found.groupdict().get("month")
        if number := 1 if month is None else int(month) if month.isdigit() else MONTHS.get(month):
            return (full_year(found["year"]) - 1970) * 12 + number - 1, 1 if month else 12
    return None


def _dated_periods(sheet: Sheet, cells: dict[int, _Cell]) -> dict[int, tuple[int, int]]:
    """Return the month or year that each row's date stands for, or {} if the dates are not monthly or yearly.

    Each period is its first month and its length in months. The date may be at either end of a month: a spreadsheet
    turns a month into its first day, and a vendor dates it on its last.
    """
    days = read_dates(sheet, pd.Series([cell.text for cell in cells.values()], [cell.line for cell in cells.values()]))
    months = month_of(days)
    day = (days - first_of(months)).astype(int) + 1
    # The last date may fall in mid-month, for a month-to-date return.
    if len(set(months)) < len(months) or ((day > 1) & (day < 25))[days < days.max()].any():
        return {}
    months_each = 12 if set(months[days < days.max()] % 12) in ({0}, {11}) else 1
    return {row: (month - month % months_each, months_each) for row, month in zip(cells, months.tolist(), strict=True)}


def _periods(sheet: Sheet, rows: list[Row], column: int) -> dict[int, tuple[int, int]]:
    """Return the month or year that a column names in each row, as its first month and its length in months.

    The year may be in this column and the month in the next.
    """
    found = {k: period for k, row in enumerate(rows) if (period := _period(row[column].text))}
    if len(set(found.values())) < len(found) and column + 1 < len(rows[0]):
        joined = {k: _period(f"{rows[k][column].text} {rows[k][column + 1].text}") for k in found}
        found = {k: period for k, period in joined.items() if period} if all(joined.values()) else found
    dated = {k: row[column] for k, row in enumerate(rows) if k not in found and looks_like_date(row[column].text)}
    if len(dated) > len(found):
        return _dated_periods(sheet, dated) if len(dated) >= _FEWEST_PERIODS else {}
    # A list of months may have each year's total between them.
    shortest = min((months_each for _, months_each in found.values()), default=1)
    return {k: period for k, period in found.items() if period[1] == shortest}


def _columns_of_list(sheet: Sheet, rows: list[Row]) -> Iterator[_Column]:
    """Yield each column of numbers in a table that has one period to a row."""
    for position in range(min(2, len(rows[0]))):
        periods = _periods(sheet, rows, position)
        if len(set(periods.values())) < _FEWEST_PERIODS:
            continue
        first = min(periods)
        months_each = next(iter(periods.values()))[1]
        has_month = months_each == 1 and _period(rows[first][position].text) == (periods[first][0] // 12 * 12, 12)
        for column in range(position + 1 + has_month, len(rows[0])) or range(position):
            above = [row[column].text for row in rows[:first] if row[column].text]
            cells = [(month, rows[k][column]) for k, (month, _) in periods.items()]
            if sum(looks_like_number(cell.text) for _, cell in cells) >= _FEWEST_PERIODS:
                yield _Column(above[-1] if above else "", months_each, cells)
        return


def _years_by_months(rows: list[Row]) -> _Column | None:
    """Return the cells of a table with a row for each year and a column for each month, or None if there is none."""
    for number, header in enumerate(rows):
        months = {
            k: MONTHS[name] - 1 for k, cell in enumerate(header) if (name := cell.text.casefold().rstrip(".")) in MONTHS
        }
        if len(set(months.values())) == 12:
            years = (
                (next(filter(None, (_period(c.text) for c in row[: min(months)])), None), row)
                for row in rows[number + 1 :]
            )
            cells = [(year[0] + month, row[k]) for year, row in years if year for k, month in months.items()]
            return _Column(" ".join(cell.text for row in rows[: number + 1] for cell in row), 1, cells)
    return None


def _columns(sheet: Sheet) -> list[_Column]:
    """Return the columns of a sheet that may hold returns, trying it both upright and transposed."""
    if not 0 < len(sheet.cells) <= _MOST_ROWS:
        return []
    texts = zip(sheet.cells.index, sheet.first_rows(_MOST_ROWS), strict=True)
    header = [(0, sheet.header)] if sheet.header else []
    rows = [[_Cell(line, text) for text in row] for line, row in [*header, *texts]]
    transposed = [list(column) for column in zip(*rows, strict=True)]
    if table := _years_by_months(rows) or _years_by_months(transposed):
        return [table]
    headed = next(
        (k for k, row in enumerate(rows) if sum(bool(_period(cell.text)) for cell in row) >= _FEWEST_PERIODS), 0
    )
    return list(_columns_of_list(sheet, rows)) or list(
        _columns_of_list(sheet, [column[headed:] for column in transposed])
    )


def _numbers(sheet: Sheet, column: _Column) -> Floats:
    cells = pd.Series([cell.text for _, cell in column.cells], [cell.line for _, cell in column.cells], dtype=object)
    return read_numbers(sheet, cells, percent=True)


def _holds_returns(sheet: Sheet, column: _Column) -> bool:
    """Return whether a column holds returns rather than levels.

    'Total return' can head either, so the size of the values counts too.
    """
    values = _numbers(sheet, column)
    if (values < 0).any() or any("%" in cell.text for _, cell in column.cells):
        return True
    return bool(np.nanmedian(values) < (40 if _RETURN.search(column.heading) or _PERCENT.search(column.heading) else 1))


def _choose_column(sheet: Sheet, columns: list[_Column], index: str, mapping: FileMapping) -> _Column | None:
    """Return the column with the index's returns. Return None if the sheet has levels, which are more informative."""
    named = [c for c in columns if key_of(c.heading) in map(key_of, mapping.value_column or [index])]
    if mapping.value_column and not named and all(_holds_returns(sheet, column) for column in columns):
        raise UnclearError(
            f"{sheet.name} has no column {mapping.value_column[0]}. It has {listed(c.heading for c in columns)}.",
            Cure("any will do", {"value_column": None}),
        )
    columns = named or columns
    if not all(_holds_returns(sheet, column) for column in columns):
        return None
    if len(columns) > 1:
        raise UnclearError(
            f"{sheet.name} has returns under {listed(c.heading for c in columns)}, but none of {index}. Give --column.",
            *(Cure(f"they are in {c.heading}", {"value_column": [c.heading]}) for c in columns[:3] if c.heading),
        )
    return columns[0]


def _returns(sheet: Sheet, column: _Column, remarks: list[str]) -> Returns:
    """Read a column as returns, deciding whether they are written in percent or as fractions."""
    found: dict[int, float] = {}
    for (month, cell), value in zip(column.cells, _numbers(sheet, column).tolist(), strict=True):
        if not is_blank(cell.text) and found.setdefault(month, value) != value:
            period = month_name(month)[: 7 if column.months_each == 1 else 4]
            raise sheet.error(cell.line, f"{period} has two returns, {found[month]:g} and {value:g}. Keep one.")
    months = sorted(found)
    values = np.array([found[month] for month in months])
    is_marked = any("%" in cell.text for _, cell in column.cells)
    size = float(np.median(np.abs(values))) if months else 0.0
    # A cell that a spreadsheet formats as a percentage holds a fraction, whatever its heading says.
    is_stated_percent = is_marked or bool(_PERCENT.search(column.heading) and not sheet.worksheet)
    unit = 100 if is_stated_percent or size >= _PERCENT_FROM[column.months_each] else 1
    if not is_stated_percent:
        read_as = "percent" if unit == 100 else "fractions"
        remarks.append(
            f"{sheet.name}: by their size, the returns were read as {read_as}. A % sign after each settles it."
        )
    if (values <= -unit).any():
        raise DataError(f"{sheet.name} has a return of {values.min() / unit:.0%}. Give returns in percent.")
    return Returns(np.array(months), column.months_each, values / unit, largest_rounding(decimals_of(values)) / unit)


def read_official(
    path: Path, index: str, mapping: FileMapping, options: ReadOptions, remarks: list[str]
) -> Series | Returns:
    """Read an index's published levels, or its returns if the file has only those."""
    reading = mapping.reading(options, insists=path.is_file())
    for file in read_files(path, []) if path.is_file() else ():
        for sheet in (sheet for sheets in chosen_sheets(file, mapping, reading, []).values() for sheet in sheets):
            if (columns := _columns(sheet)) and (column := _choose_column(sheet, columns, index, mapping)):
                return _returns(sheet, column, remarks)
    return read_levels(path, index, mapping, options, remarks)
