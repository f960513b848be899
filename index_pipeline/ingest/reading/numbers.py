"""Reading numbers. Whether the decimal mark is a point or a comma is decided from the whole column."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Floats
from index_pipeline.common.models import DecimalMark
from index_pipeline.ingest.reading.cells import Cells, is_blank, unquoted
from index_pipeline.ingest.reading.cures import Cure
from index_pipeline.ingest.reading.sheet import Sheet, text_of

_GROUPING = re.compile("(?<=\\d)[ \u00a0\u202f\u2009'\u2019](?=\\d{3}(?!\\d))")
_CURRENCY = re.compile("^([+-]?)[$\u20ac\u00a3\u00a5]\\s*|\\s*[$\u20ac\u00a3\u00a5]$")
_THIRTY_SECONDS = re.compile("([0-9]{2,3})['\u2019-]([0-2][0-9]|3[01])([0-35-8+]|\\.[0-9]+)?")
_EIGHTHS = {"0": 0, "1": 1, "2": 2, "3": 3, "5": 4, "+": 4, "6": 5, "7": 6, "8": 7}


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")


def _tidy(text: str) -> str:
    """Strip currency signs and the spaces or apostrophes between thousands, and write (5) and 5- as -5."""
    text = _GROUPING.sub("", unquoted(text).replace("\u2212", "-").replace("\u2013", "-"))
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return _CURRENCY.sub(r"\1", text)


def _from_32nds(text: str) -> float:
    """Parse a price in 32nds, such as 110'16, 110-16+, 110-16.5 or 110'165.

    Return NaN for other text. A third digit stands for eighths of a 32nd, by their first decimal: 2 is 0.25, and 5 is
    0.5.
    """
    found = _THIRTY_SECONDS.fullmatch(unquoted(text))
    if found is None:
        return math.nan
    part = found[3] or "0"
    return int(found[1]) + (int(found[2]) + (float(part) if part[0] == "." else _EIGHTHS[part] / 8)) / 32


@lru_cache(maxsize=20_000)
def looks_like_number(text: str) -> bool:
    plain = _tidy(text.removesuffix("%").strip())
    return any(pattern.fullmatch(plain) for pattern in (_WITH_POINT, _WITH_COMMA)) or not math.isnan(_from_32nds(text))


def proven_mark(texts: Iterable[str]) -> DecimalMark | None:
    """Return the decimal mark that these numbers prove, or None if they prove neither mark or both."""
    fits = {(bool(_WITH_POINT.fullmatch(text)), bool(_WITH_COMMA.fullmatch(text))) for text in texts}
    point, comma = (True, False) in fits, (False, True) in fits
    return None if point == comma else "comma" if comma else "point"


def _uses_comma(cells: Cells, texts: dict[int, str]) -> bool:
    """Return whether a column's decimal mark is a comma. "1,5" and "1.234,5" prove a comma, but "1,234" does not."""
    proof: dict[bool, int] = {}
    unsure: dict[str, int] = {}
    for position, text in texts.items():
        point, comma = bool(_WITH_POINT.fullmatch(text)), bool(_WITH_COMMA.fullmatch(text))
        if not point and not comma:
            raise cells.error(position, "is not a number. Correct it, or leave the cell empty.")
        if point != comma:
            proof.setdefault(comma, position)
        elif "," in text or "." in text:
            unsure.setdefault("," if "," in text else ".", position)
    if len(proof) == 2:
        other = f"{cells.shown(proof[False])} on line {cells.line(proof[False])}"
        raise cells.error(proof[True], f"has a decimal comma, but {other} has a point. Use one decimal mark.")
    options = cells.sheet.options
    if proof and options.decimal and "decimal" in options.insisted and (options.decimal == "comma") not in proof:
        cure = Cure("the file is right", {"decimal": None})
        raise cells.error(next(iter(proof.values())), f"has no decimal {options.decimal}, as --decimal says.", cure)
    if proof or not unsure:
        return True in proof
    if options.decimal:
        return options.decimal == "comma"
    # Semicolons go with decimal commas, and the other separators with points.
    usual = "," if cells.sheet.separator == ";" else "."
    if set(unsure) == {usual}:
        return usual == ","
    raise cells.error(
        next(position for mark, position in unsure.items() if mark != usual),
        "could have a decimal mark or a thousands separator, and no value in its column settles it. "
        "Give --decimal point or --decimal comma.",
        *(Cure(f"its decimal mark is a {mark}", {"decimal": mark}) for mark in ("comma", "point")),
    )


def read_numbers(sheet: Sheet, column: pd.Series, percent: object = False, in_32nds: object = False) -> Floats:
    """Read a column of numbers, with NaN for an empty cell or #N/A.

    `percent` marks the rows that may have a % sign, and `in_32nds` those that may be written in 32nds, as Treasury
    futures are. Each is a mask, or one boolean for all rows.
    """
    if pd.api.types.is_numeric_dtype(column.dtype) and not pd.api.types.is_bool_dtype(column.dtype):
        numbers = column.to_numpy(np.float64, na_value=np.nan)
    else:
        numbers = np.full(len(column), math.nan)
        marked = np.broadcast_to(np.asarray(in_32nds, dtype=bool), len(column))
        if marked.any():
            cells = Cells(sheet, column[marked])
            numbers[marked] = np.array([_from_32nds(text_of(value)) for value in cells.values])[cells.codes]
        rest = np.isnan(numbers)
        numbers[rest] = _from_cells(
            Cells(sheet, column[rest]), np.broadcast_to(np.asarray(percent, dtype=bool), len(rest))[rest]
        )
    if np.isinf(numbers).any():
        raise sheet.error(column.index[np.isinf(numbers)][0], "the value is infinite. Correct it.")
    return numbers


def _from_cells(cells: Cells, percent: object) -> Floats:
    numbers = np.full(len(cells.values), math.nan)
    has_percent_sign = np.zeros(len(cells.values), dtype=bool)
    texts = {}
    for position, value in enumerate(cells.values):
        if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
            numbers[position] = float(value)
        elif not is_blank(text := text_of(value)):
            has_percent_sign[position] = text.endswith("%")
            plain = text[-1].isdigit() and text.isascii() and text[0].isdigit() and " " not in text and "'" not in text
            texts[position] = text if plain else _tidy(text.removesuffix("%").strip())
    misplaced = has_percent_sign[cells.codes] & ~np.asarray(percent, dtype=bool)
    if misplaced.any():
        raise cells.error(
            cells.codes[misplaced][0],
            "is a percentage, where a price or level is expected. Check the column and its field.",
        )
    comma = _uses_comma(cells, texts)
    for position, text in texts.items():
        numbers[position] = float(text.replace(".", "").replace(",", ".") if comma else text.replace(",", ""))
    return numbers[cells.codes]
