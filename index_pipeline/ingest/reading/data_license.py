"""Bloomberg Data License replies, whose headings are a list of fields above the data."""

from dataclasses import replace

import pandas as pd

from index_pipeline.common.errors import DataError
from index_pipeline.common.models import DateOrder
from index_pipeline.ingest.reading.sheet import Sheet, text_of


def is_data_license(sheet: Sheet) -> bool:
    return sheet.header is None and any(row[0].upper() == "START-OF-FILE" for row in sheet.top[:5])


def as_table(sheet: Sheet) -> Sheet:
    """Convert a Data License reply to an ordinary table with a header.

    Usually a row holds a security, a status, a count, the date (in a history) and the values. In the other form, each
    security and field has its own block of rows, which opens with START SECURITY.
    """
    rows = {line: [text_of(cell) for cell in row] for line, *row in sheet.cells.itertuples(name=None)}
    marks = {row[0].upper(): line for line, row in rows.items()}
    if not {"START-OF-DATA", "END-OF-DATA"} <= set(marks):
        raise DataError(f"{sheet.name} has no END-OF-DATA, so it is cut off. Get it again.")

    def between(part: str) -> dict[int, list[str]]:
        first, last = marks.get(f"START-OF-{part}", 0), marks.get(f"END-OF-{part}", 0)
        return {line: row for line, row in rows.items() if first < line < last and not row[0].startswith("#")}

    data = between("DATA")
    fields = [row[0] for row in between("FIELDS").values()]
    table = {}
    field = ""
    if any(row[0].upper() == "START SECURITY" for row in data.values()):
        header = ["Security", "Date", "Field", "Value"]
        for line, row in data.items():
            if row[0].upper() == "START SECURITY":
                field = row[2]
            elif row[0].upper() != "END SECURITY":
                table[line] = [row[0], row[1], field, row[2]]
    else:
        is_history = "PROGRAMNAME=GETDATA" not in marks
        header = ["Security", "Date", *fields] if is_history else ["Security", *fields]
        table = {line: [row[0], *row[3:], *[""] * len(header)][: len(header)] for line, row in data.items()}
    order: DateOrder = "dmy" if any(mark.startswith("DATEFORMAT=DD") for mark in marks) else "mdy"
    options = replace(sheet.options, date_order=sheet.options.date_order or order)
    cells = pd.DataFrame(list(table.values()), index=list(table), columns=range(len(header)), dtype=object)
    return replace(sheet, cells=cells, header=tuple(header), options=options)
