"""Writing rows as a terminal table, CSV, JSON, Excel or Parquet. Text never turns into a spreadsheet formula."""

import csv
import io
import json
import re
from collections.abc import Collection, Iterable, Sequence
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.files import replacing, write_text
from index_pipeline.common.terminal import printable

Rows = Iterable[Sequence[Any]]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"[+-]?[\d,]+(\.\d+)?(e[+-]?\d+)?%?")
_EXCEL_ROWS = 1_048_575
_ROWS_FOR_WIDTHS = 100


def number(value: Any, spec: str) -> str:
    """Format a number with the format `spec`. None and NaN give an empty text."""
    return "" if value is None or value != value else format(value, spec)


def setting_text(value: object) -> str:
    """Return a setting's value as it is written in TOML or after --set."""
    return json.dumps(value) if isinstance(value, bool) else str(value)


def _plain(cell: Any) -> Any:
    """Turn NaN into None and a Decimal into a float."""
    if cell != cell:
        return None
    return float(cell) if isinstance(cell, Decimal) else cell


def as_table(columns: Collection[str], rows: Rows) -> str:
    """Lay out rows as a terminal table. Cells are never wrapped or cut, so a narrow terminal loses no digit."""
    cells = [
        ["" if _plain(cell) is None else " ".join(printable(str(cell)).split("\n")) for cell in row] for row in rows
    ]
    justified = []
    for position, heading in enumerate(map(printable, columns)):
        texts = [row[position] for row in cells]
        width = max(map(len, [heading, *texts]))
        numeric = any(texts) and all(_NUMBER.fullmatch(text) for text in texts if text)
        justified.append(
            [text.rjust(width) if numeric else text.ljust(width) for text in (heading, "-" * width, *texts)]
        )
    return "\n".join("  ".join(line).rstrip() for line in zip(*justified, strict=True))


def _csv_cell(cell: Any) -> Any:
    """Blank a NaN, and put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str):
        return "'" + cell if cell.startswith(_FORMULA_STARTS) else cell
    return None if cell != cell else cell


def as_csv(columns: Collection[str], rows: Rows) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_csv_cell, row) for row in rows)
    return buffer.getvalue()


def jsonable(value: Any) -> Any:
    """Convert a value to types that JSON allows: NaN becomes null, a Decimal a float, and a date its ISO text."""
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    value = _plain(value)
    return value.isoformat() if isinstance(value, date) else value


def as_json(columns: Collection[str], rows: Rows) -> str:
    lines = (json.dumps(dict(zip(columns, map(jsonable, row), strict=True))) for row in rows)
    return "[\n" + ",\n".join(lines) + "\n]\n"


def write_workbook(path: Path, sheets: Iterable[tuple[str, Collection[str], Sequence[Sequence[Any]]]]) -> None:
    """Write an Excel workbook. Each of the `sheets` is a name, its columns and its rows."""
    import xlsxwriter

    options = {"strings_to_formulas": False, "strings_to_urls": False, "default_date_format": "yyyy-mm-dd"}
    with (
        replacing(path) as draft,
        draft.open("wb") as file,
        xlsxwriter.Workbook(file, options | {"constant_memory": True}) as workbook,
    ):
        for name, columns, rows in sheets:
            if len(rows) > _EXCEL_ROWS:
                raise IndexPipelineError(
                    f"{len(rows):,} rows do not fit on an Excel sheet. Choose another format, or a later --from."
                )
            sheet = workbook.add_worksheet(name)
            for position in range(len(columns)):
                longest = max((len(str(row[position])) for row in rows[:_ROWS_FOR_WIDTHS]), default=0)
                sheet.set_column(position, position, min(max(longest + 2, 16), 80))
            sheet.freeze_panes(1, 0)
            sheet.write_row(0, 0, list(columns), workbook.add_format({"bold": True}))
            for row_number, row in enumerate(rows, 1):
                for position, cell in enumerate(map(_plain, row)):
                    # write() would still take {=...} for an array formula.
                    (sheet.write_string if isinstance(cell, str) else sheet.write)(row_number, position, cell)


def _write_parquet(path: Path, columns: Collection[str], rows: Sequence[Sequence[Any]]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(pa.table({name: [_plain(row[k]) for row in rows] for k, name in enumerate(columns)}), path)


def as_text(kind: str, columns: Collection[str], rows: Rows) -> str:
    """Format rows as text. `kind` is "table", "csv" or "json"."""
    return as_table(columns, rows) + "\n" if kind == "table" else {"csv": as_csv, "json": as_json}[kind](columns, rows)


def write_rows(path: Path, kind: str, columns: Collection[str], rows: Sequence[Sequence[Any]]) -> None:
    """Write rows to a file. `kind` is "xlsx", "parquet", "table", "csv" or "json"."""
    if kind == "xlsx":
        write_workbook(path, [("Sheet1", columns, rows)])
    elif kind == "parquet":
        with replacing(path) as draft:
            _write_parquet(draft, columns, rows)
    else:
        write_text(path, as_text(kind, columns, rows))
