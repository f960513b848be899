"""Finding the dated table in a sheet: under titles and several header rows, and above a footer."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.errors import listed
from index_pipeline.ingest.reading import data_license, dateless
from index_pipeline.ingest.reading.cells import is_blank
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.dates import looks_like_date
from index_pipeline.ingest.reading.headings import DATE_ROLES, NOT_THE_DATE, UNUSED, VALUE_ROLES, read_heading
from index_pipeline.ingest.reading.mapping import FileMapping, flag_of, key_of
from index_pipeline.ingest.reading.numbers import looks_like_number
from index_pipeline.ingest.reading.own_tables import refuse_spilled_cells, without_remarks
from index_pipeline.ingest.reading.sheet import Sheet, label, text_of

Row = tuple[str, ...]
Content = Literal["dates", "numbers", "text", "empty"]

_ROWS_SEARCHED = 200
_COLUMNS_SEARCHED = 40
_ENOUGH_DATES = 12
_SAMPLE_SIZE = 30


class GridColumn(NamedTuple):
    """A column of a grid: its position, its heading and the kind of content that it has."""

    position: int
    heading: str
    content: Content
    # Some of its distinct cells.
    sample: Row

    @property
    def name(self) -> str:
        """Return the name by which an option refers to the column: its heading, or else its number from 1."""
        return self.heading or str(self.position + 1)


@dataclass(frozen=True)
class Grid:
    """The dated table that was found in a sheet, with the text above and below it."""

    body: Sheet
    columns: list[GridColumn]
    # The other rows above the data, the nearest to the header first, and the footer's text.
    head: list[Row]
    footer: str = ""

    def matching(self, name: str) -> list[GridColumn]:
        """Return the columns that the user means by a name.

        Headings are tried first, then the other cells above a column and the last word of its heading, and then column
        numbers.
        """
        key = key_of(name)
        found = [column for column in self.columns if label(column.heading) == label(name)]
        for column in () if found else self.columns:
            if key in (*(key_of(row[column.position]) for row in self.head), *key_of(column.heading).split()[-1:]):
                found.append(column)
        return found or [column for column in self.columns if key == str(column.position + 1)]


def _is_date_heading(cell: str, mapping: FileMapping) -> bool:
    if mapping.date_column and key_of(cell) == key_of(mapping.date_column):
        return True
    return len(cell) < 80 and not cell.endswith(":") and bool(read_heading(cell).role(*DATE_ROLES))


def _has_number(row: Row, except_at: int) -> bool:
    return any(looks_like_number(cell) for position, cell in enumerate(row) if cell and position != except_at)


def _find_date_column(
    rows: list[Row], mapping: FileMapping, *, serials_in: int | None
) -> tuple[int, int | None, int] | None:
    """Find the table's column of dates, or return None.

    The result is its position, the row of its heading (None if it has none) and its first dated row. Serial numbers
    count as dates under a date heading, and in the column `serials_in`.
    """
    headed: dict[int, int] = {}
    dated: dict[int, list[int]] = defaultdict(list)
    for number, row in enumerate(rows):
        for position, cell in enumerate(row[:_COLUMNS_SEARCHED]):
            if cell and looks_like_date(cell, or_serial=position in headed or position == serials_in):
                dated[position].append(number)
            elif cell and not looks_like_number(cell) and _is_date_heading(cell, mapping):
                # A date above the heading belongs to the title, unless a table has begun there.
                has_begun = position in headed and any(_has_number(rows[k], position) for k in dated[position])
                if not has_begun:
                    headed[position], dated[position] = number, []
        if any(len(found) >= _ENOUGH_DATES for found in dated.values()):
            break
    with_values = {at: [number for number in found if _has_number(rows[number], at)] for at, found in dated.items()}
    usable = [at for at, found in dated.items() if found and (at in headed or with_values[at] or len(found) > 2)]
    if not usable:
        return None
    best = max(usable, key=lambda at: (at in headed, len(with_values[at]), -at))
    header = headed.get(best)
    first = (dated[best] if best in headed else with_values[best] or dated[best])[0]
    # "Base date" is a line of the title, unless the data follow it.
    is_title = header is not None and first > header + 1 and read_heading(rows[header][best]).name
    return best, None if is_title and not mapping.date_column else header, first


def _first_data_row(rows: list[Row], column: int, header: int | None, first_dated: int) -> int:
    """Return the row at which the data start. A row with a faulty date counts, so that the fault is reported."""
    start = first_dated
    while start > (0 if header is None else header + 1):
        cell = rows[start - 1][column]
        has_value = _has_number(rows[start - 1], column)
        is_faulty = not cell[:1].isalpha() or re.search("[0-9]{4}", cell)
        is_headed = header is not None or (start > 1 and any(rows[start - 2][column + 1 :]))
        if not (has_value and is_faulty and (cell or is_headed)) and not (start > 1 and looks_like_date(cell)):
            break
        start -= 1
    return start


def _main_header(above: list[Row], column: int, header: int | None) -> int | None:
    """Return which of the rows above the data is the header, or None.

    It is the row of the date's heading. If the other columns are empty there, it is the row with the most headings.
    """

    def headings(number: int) -> list[str]:
        return [cell for position, cell in enumerate(above[number]) if cell and position != column]

    def score(number: int) -> tuple[int, int, int]:
        is_setting = above[number][column].endswith(":")
        known = sum(bool(read_heading(cell).role(*VALUE_ROLES, UNUSED)) for cell in headings(number) if not is_setting)
        return len(headings(number)), known, -number if above[-1][column] else number

    if header is not None and headings(header):
        return header
    return max(filter(headings, range(len(above))), key=score, default=header)


def _describe_column(body: Sheet, position: int, heading: str, *, serials: bool) -> GridColumn:
    """Describe a column, judging from a sample of its cells whether it holds dates, numbers, text or nothing."""
    distinct = (text_of(cell) for cell in body.cells[position].unique()[: 10 * _SAMPLE_SIZE])
    sample = tuple(text for text in distinct if not is_blank(text))[:_SAMPLE_SIZE]
    dates = sum(looks_like_date(text, or_serial=serials) for text in sample)
    numbers = sum(map(looks_like_number, sample))
    is_value = not serials and numbers >= dates and read_heading(heading).role(*VALUE_ROLES, UNUSED)
    if 2 * dates >= len(sample) > 0 and not is_value:
        return GridColumn(position, heading, "dates", sample)
    return GridColumn(
        position, heading, "empty" if not sample else "numbers" if 2 * numbers >= len(sample) else "text", sample
    )


def _is_prose(cell: str) -> bool:
    if is_blank(cell) or looks_like_number(cell) or looks_like_date(cell):
        return False
    return not cell[0].isdigit() or len(re.findall(r"[^\W\d]{2,}", cell)) > 2


def _footer_length(body: Sheet, column: int) -> int:
    """Count the rows at the end that are not data: lines of prose, and totals such as "Average, 2.3"."""
    last = [tuple(map(text_of, row)) for row in body.cells.tail(_ROWS_SEARCHED).to_numpy(dtype=object).tolist()]
    for count, row in enumerate(reversed(last)):
        is_total = _is_prose(row[column]) and not re.search("[0-9]", row[column])
        is_note = _is_prose(next(filter(None, row), "")) and not _has_number(row, -1)
        if looks_like_date(row[column]) or not (is_total or is_note):
            return count
    return len(last)


def _fit_to_header(body: Sheet) -> Sheet:
    """Check that no row has more cells than the header, and return the table.

    Numbers that were split at an unquoted decimal comma are joined again, if the user has said that the decimal mark is
    a comma and every row then fits. Any other surplus cell is refused.
    """
    width = max(position for position, name in enumerate(body.labels) if name) + 1
    try:
        refuse_spilled_cells(body)
    except UnclearError:
        texts = body.cells.astype("str")
        if body.options.decimal != "comma" or body.separator != "," or texts.shape[1] < 2 * width - 1:
            raise
        joined = {k: texts[2 * k - 1] + "," + texts[2 * k] for k in range(1, width)}
        is_whole = all(column.str.fullmatch(r"[-+]?[0-9.]+,[0-9]+[%KMB]?").all() for column in joined.values())
        if not is_whole or (texts.iloc[:, 2 * width - 1 :] != "").any(axis=None):
            raise
        return replace(body, cells=pd.DataFrame({0: texts[0], **joined}), header=(body.header or ())[:width])
    return body


def _describe_columns(body: Sheet, mapping: FileMapping, serials_in: int | None) -> list[GridColumn]:
    return [
        _describe_column(body, position, heading, serials=position == serials_in or _is_date_heading(heading, mapping))
        for position, heading in enumerate(body.header or ())
    ]


def find_grid(sheet: Sheet, mapping: FileMapping, remarks: list[str]) -> Grid | None:
    """Find the dated table in a sheet. Return None if the sheet has no dates."""
    sheet = data_license.as_table(sheet) if data_license.is_data_license(sheet) else sheet
    own: list[str] = []
    if not mapping.date_column and (one_day := dateless.dated_by_name(sheet, own)):
        # Its only dates may be those of expiry, or codes that look like Unix times.
        columns = grid.columns if (grid := _grid_by_its_dates(sheet, mapping, [])) else []
        dated = (column for column in columns if column.sample and looks_like_date(column.sample[0]))
        if all(read_heading(column.heading).role(*NOT_THE_DATE) for column in dated):
            remarks += own
            return _grid_by_its_dates(one_day, mapping, remarks)
    if grid := _grid_by_its_dates(sheet, mapping, remarks):
        return grid
    turned = dateless.transposed(sheet, remarks)
    return None if turned is None else _grid_by_its_dates(turned, mapping, remarks)


def _grid_by_its_dates(sheet: Sheet, mapping: FileMapping, remarks: list[str]) -> Grid | None:
    numbered = int(mapping.date_column) - 1 if mapping.date_column and mapping.date_column.isdecimal() else None
    if sheet.header is not None:
        columns = _describe_columns(sheet, mapping, numbered)
        return Grid(sheet, columns, []) if any(column.content == "dates" for column in columns) else None
    rows = sheet.first_rows(_ROWS_SEARCHED)
    found = _find_date_column(rows, mapping, serials_in=numbered) or _find_date_column(rows, mapping, serials_in=0)
    if found is None:
        return None
    column, header, first_dated = found
    start = _first_data_row(rows, column, header, first_dated)
    main = _main_header(rows[:start], column, header)
    body = sheet.headed(start, ("",) * len(rows[0]) if main is None else rows[main])
    if described := list(sheet.cells.index[start if main is None else main + 1 : start]):
        remarks.append(f"{sheet.name}: line {listed(described, 3)} under the header is not data.")
    footer = ""
    if count := _footer_length(body, column):
        remarks.append(f"{sheet.name}: the footer from line {body.cells.index[-count]} on was not read.")
        footer = " ".join(map(text_of, np.ravel(body.cells.tail(count).to_numpy(dtype=object))))
        body = body.rows(slice(-count))
    elif sheet.ends_short:
        raise sheet.error(sheet.cells.index[-1], "the file ends in the middle of this line. Get it again.")
    body = without_remarks(body, remarks)
    columns = _describe_columns(body, mapping, column)
    last_headed = next((found for found in reversed(columns) if found.heading), None)
    # A block's symbol may stand over its dates, with nothing over its values.
    if body.separator and last_headed and (header is not None or last_headed.content != "dates"):
        body = _fit_to_header(body)
        columns = columns if len(body.labels) == len(columns) else _describe_columns(body, mapping, column)
    others = sorted((k for k in range(start) if k != main), key=lambda k: abs(k - (start if main is None else main)))
    return Grid(body, columns, [rows[k] for k in others], footer)


def require_column(grid: Grid, option: str, name: str) -> list[GridColumn]:
    """Return the columns that an option names, or refuse the file if there are none."""
    if found := grid.matching(name):
        return found
    raise UnclearError(
        f"{grid.body.name} has no column '{name}'. Give a heading, or a number from 1.",
        Cure(f"{flag_of(option)} is not needed", {option: None}),
    )
