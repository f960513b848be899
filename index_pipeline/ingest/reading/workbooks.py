"""Reading Excel and OpenDocument workbooks as rows of cells."""

import io
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.options import limit_shape

Worksheets = dict[str, list[list[Any]]]

XML_SPREADSHEET = "urn:schemas-microsoft-com:office:spreadsheet"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SS = f"{{{XML_SPREADSHEET}}}"


def binary_workbook(name: str, content: bytes) -> Worksheets:
    """Read an .xlsx, .xlsb, .xls or .ods workbook, and return the rows of each worksheet by its title."""
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
        found = {}
        for title in workbook.sheet_names:
            sheet = workbook.get_sheet_by_name(title)
            limit_shape(f"{name}, sheet '{title}',", sheet.total_height, sheet.total_width)
            found[title] = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        if content.startswith(OLD_EXCEL) and (found := _with_xlrd(content)):
            return found
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). Save it again, without a password."
        ) from error
    return found


def _with_xlrd(content: bytes) -> Worksheets:
    """Read an .xls file with xlrd, which opens some that calamine cannot, such as MSCI's. Return {} if it fails."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
        return {
            sheet.name: [
                [
                    xlrd.xldate_as_datetime(cell.value, book.datemode)
                    if cell.ctype == xlrd.XL_CELL_DATE
                    else xlrd.error_text_from_code[cell.value]
                    if cell.ctype == xlrd.XL_CELL_ERROR
                    else cell.value
                    for cell in row
                ]
                for row in sheet.get_rows()
            ]
            for sheet in book.sheets()
        }
    except Exception:  # noqa: BLE001  A damaged file raises errors of many kinds.
        return {}


def xml_workbook(name: str, text: str) -> Worksheets:
    """Read a workbook in the format XML Spreadsheet 2003, which iShares delivers with the extension .xls."""
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise DataError(f"{name} declares XML entities, which no workbook needs. Save it again as .xlsx.")
    # Such files often have a bare & in a fund's name.
    text = re.sub(r"&(?!(?:amp|lt|gt|quot|apos|#[0-9]+|#x[0-9a-fA-F]+);)", "&amp;", text.strip())
    try:
        sheets = ElementTree.fromstring(text).iter(f"{_SS}Worksheet")
        return {sheet.get(f"{_SS}Name", ""): list(_xml_rows(name, sheet)) for sheet in sheets}
    except (ElementTree.ParseError, ValueError) as error:
        raise DataError(f"{name} is not a whole XML workbook ({error}). Download it again.") from error


def _xml_rows(name: str, sheet: ElementTree.Element) -> Iterator[list[Any]]:
    """Yield the rows of an XML worksheet, filling in the empty rows and cells that an Index attribute skips."""
    number = width = 0
    for row in sheet.iter(f"{_SS}Row"):
        cells: dict[int, Any] = {}
        column = 0
        for cell in row.iter(f"{_SS}Cell"):
            column = int(cell.get(f"{_SS}Index", column + 1))
            if (data := cell.find(f"{_SS}Data")) is not None:
                value = "".join(data.itertext()).strip()
                is_number = data.get(f"{_SS}Type") == "Number" and re.fullmatch(r"-?[0-9.]+([eE][-+]?[0-9]+)?", value)
                cells[column] = float(value) if is_number else value
            column += int(cell.get(f"{_SS}MergeAcross", 0))
        before = number
        number = int(row.get(f"{_SS}Index", before + 1))
        width = max(width, *cells, 1)
        limit_shape(name, number, width)
        yield from [[]] * (number - before - 1)
        yield [cells.get(position + 1, "") for position in range(max(cells, default=0))]
