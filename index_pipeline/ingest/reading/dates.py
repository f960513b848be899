"""Reading dates. Whether the day or the month comes first is decided from the whole column."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Days, as_days
from index_pipeline.ingest.reading.cells import Cells, is_blank, unquoted
from index_pipeline.ingest.reading.cures import Cure
from index_pipeline.ingest.reading.sheet import Sheet, text_of

_MONTH_NAMES = (
    "jan january januar j\u00e4n j\u00e4nner janv janvier",
    "feb february februar f\u00e9vr f\u00e9vrier",
    "mar march m\u00e4r mrz m\u00e4rz maerz mars",
    "apr april avr avril",
    "may mai",
    "jun june juni juin",
    "jul july juli juil juillet",
    "aug august ao\u00fbt",
    "sep sept september septembre",
    "oct october okt oktober octobre",
    "nov november novembre",
    "dec december dez dezember d\u00e9c d\u00e9cembre",
)
MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# Italian, Spanish, Portuguese, Dutch, the Nordic languages, Polish and Czech. Some are tickers too, as GEN24 is.
_OTHER_MONTH_NAMES = (
    "gen gennaio ene enero janeiro januari sty stycznia tammikuuta ledna",
    "febbraio febrero fev fevereiro februari lut lutego helmikuuta \u00fanora",
    "marzo mar\u00e7o mrt maart marts marca maaliskuuta b\u0159ezna",
    "aprile abr abril kwi kwietnia huhtikuuta dubna",
    "mag maggio mayo maio mei maj maja toukokuuta kv\u011btna",
    "giu giugno junio junho cze czerwca kes\u00e4kuuta \u010dervna",
    "lug luglio julio julho lip lipca hein\u00e4kuuta \u010dervence",
    "ago agosto augustus augusti sie sierpnia elokuuta srpna",
    "set settembre septiembre setembro wrz wrze\u015bnia syyskuuta z\u00e1\u0159\u00ed",
    "ott ottobre octubre out outubro pa\u017a pa\u017adziernika lokakuuta \u0159\u00edjna",
    "noviembre novembro lis listopada marraskuuta listopadu",
    "dic dicembre diciembre dezembro des desember gru grudnia joulukuuta prosince",
)
_MONTHS_IN_DATES = MONTHS | {
    name: number for number, names in enumerate(_OTHER_MONTH_NAMES, 1) for name in names.split()
}
TIME = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d{2})(?::(\d{2}(?:\.\d+)?))?\s*([AP]M)?\s*(Z|UTC|GMT|[+-]\d{2}(?::?\d{2})?)?$", re.I
)
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})", re.ASCII)
SERIAL = re.compile(r"\d{5}([.,]\d+)?", re.ASCII)
EPOCH = re.compile(r"\d{9,10}(\d{3}){0,3}", re.ASCII)
_BESIDE_A_DATE = re.compile(r"st|nd|rd|th|del?|(mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]?|\w+(day|tag)|mittwoch")
# Japan's Ministry of Finance counts years by era: R6 is 2024.
_ERA_DATE = re.compile(r"([SHR])(\d{1,2})\.(\d{1,2})\.(\d{1,2})", re.ASCII)
_ERAS = {"S": 1925, "H": 1988, "R": 2018}
_FIRST_YEAR, _LAST_YEAR = 1900, 2100
_ORDER_NAMES = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}


class _AmbiguousDate(NamedTuple):
    """A date such as 01/02/2024, and what it would mean in each order in which it is valid."""

    meanings: dict[str, date]
    dotted: bool


def full_year(digits: str) -> int:
    """Return the year that the digits mean. One or two digits give a year from 1962 to 2061."""
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 62 else 1900)


def _valid_date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day) if _FIRST_YEAR <= year <= _LAST_YEAR else None
    except ValueError:
        return None


def _from_numbers(first: str, mark: str, second: str, third: str) -> date | _AmbiguousDate | None:
    if len(first) == 4:
        return _valid_date(int(first), int(second), int(third))
    if len(third) not in (2, 4):
        return None
    meanings = {
        "dmy": _valid_date(full_year(third), int(second), int(first)),
        "mdy": _valid_date(full_year(third), int(first), int(second)),
    }
    if mark == "-" and len(first) == len(third) == 2:
        meanings["ymd"] = _valid_date(full_year(first), int(second), int(third))
    valid = {order: day for order, day in meanings.items() if day}
    return _AmbiguousDate(valid, mark == ".") if valid else None


def _from_words(text: str) -> date | None:
    """Parse a date that names its month, with or without a weekday.

    Examples are 2 Jan 2020, 02-Jan-20, 2020-Jan-02 and "January 2nd, 2020".
    """
    months = [_MONTHS_IN_DATES[word] for word in re.findall(r"[^\W\d_]+", text.lower()) if word in _MONTHS_IN_DATES]
    numbers = re.findall(r"[0-9]+", text)
    if len(months) != 1 or len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return _valid_date(full_year(year), months[0], int(day)) if len(year) in (2, 4) and len(day) < 3 else None


def parse_date(value: Any) -> date | _AmbiguousDate | None:
    """Parse a cell as a date, or return None.

    A date such as 01/02/2024 gives all its possible meanings. A timestamp gives the date as it is written, whatever its
    time zone.
    """
    if isinstance(value, date):
        return _valid_date(value.year, value.month, value.day)
    text = TIME.sub("", unquoted(text_of(value)))
    if numbers := _THREE_NUMBERS.fullmatch(text):
        return _from_numbers(*numbers.groups())
    if re.fullmatch(r"[0-9]{8}(\.0)?", text):
        return _valid_date(int(text[:4]), int(text[4:6]), int(text[6:8]))
    if era := _ERA_DATE.fullmatch(text):
        return _valid_date(_ERAS[era[1]] + int(era[2]), int(era[3]), int(era[4]))
    if SERIAL.fullmatch(text):
        day = date(1899, 12, 30) + timedelta(int(text[:5]))
        return _valid_date(day.year, day.month, day.day)
    return _from_words(text)


@lru_cache(maxsize=20_000)
def looks_like_date(text: str, *, or_serial: bool = False) -> bool:
    """Return whether a cell holds a date and nothing else.

    This test is used to find where a table starts. A title that mentions a date does not count. An Excel serial or a
    Unix time could be a price, so it counts only if `or_serial` is set.
    """
    if SERIAL.fullmatch(text) or EPOCH.fullmatch(text):
        return or_serial
    words = re.findall(r"[^\W\d_]{2,}", TIME.sub("", text).lower())
    return (
        all(word in _MONTHS_IN_DATES or _BESIDE_A_DATE.fullmatch(word) for word in words)
        and parse_date(text) is not None
    )


def _scatter(days: list[date]) -> int:
    """Score how scattered the days are: their range in days, plus two for each that falls on a weekend."""
    return (max(days) - min(days)).days + 2 * sum(day.weekday() > 4 for day in days)


def _settle_order(sheet: Sheet, unsettled: list[tuple[Cells, int, _AmbiguousDate]]) -> str:
    """Return the one order of day, month and year in which to read the dates. Refuse them if that is unclear."""
    possible = set(_ORDER_NAMES)
    settled_by = ""
    for cells, position, parsed in unsettled:
        fits = possible & set(parsed.meanings)
        if not fits:
            order = _ORDER_NAMES[next(iter(parsed.meanings))]
            raise cells.error(position, f"is {order}, unlike {settled_by}. Write all dates the same way.")
        if fits != possible:
            possible = fits
            settled_by = f"{cells.shown(position)} on line {cells.line(position)}"
    if sheet.options.date_order in possible:
        return str(sheet.options.date_order)
    if sheet.options.date_order and "date_order" in sheet.options.insisted:
        cells, position, _ = next(found for found in unsettled if sheet.options.date_order not in found[2].meanings)
        cure = Cure("the file is right", {"date_order": None})
        raise cells.error(position, f"is not {_ORDER_NAMES[sheet.options.date_order]}, as --date-order says.", cure)
    # Nobody writes month-first with dots.
    if "dmy" in possible and all(parsed.dotted for _, _, parsed in unsettled):
        return "dmy"
    for cells, position, parsed in unsettled:
        if len({parsed.meanings[order] for order in possible}) > 1:
            orders = sorted(possible)
            # Daily values lie close together, so the order that scatters them least is the likeliest. It goes last.
            by_span = sorted(orders, key=lambda order: -_scatter([found[2].meanings[order] for found in unsettled]))
            raise cells.error(
                position,
                f"is ambiguous: it could be {' or '.join(_ORDER_NAMES[order] for order in orders)}, and no "
                f"date in its column settles it. Give {' or '.join(f'--date-order {o}' for o in orders)}.",
                *(Cure(f"its dates are {_ORDER_NAMES[order]}", {"date_order": order}) for order in by_span),
            )
    return min(possible)


def _holds_days(column: pd.Series) -> bool:
    """Return whether a column already holds typed dates in range, as in Parquet, and so needs no parsing."""
    is_typed = isinstance(column.dtype, np.dtype) and column.dtype.kind == "M"
    return is_typed and column.min().year >= _FIRST_YEAR and column.max().year <= _LAST_YEAR


def read_date_columns(sheet: Sheet, columns: list[pd.Series]) -> list[Days]:
    """Read columns of dates, with NaT for an empty cell. All are taken to share one order of day and month."""
    if all(map(_holds_days, columns)):
        return [as_days(column) for column in columns]
    parsed_columns = []
    unsettled = []
    for column in columns:
        cells = Cells(sheet, column)
        parsed: list[date | _AmbiguousDate | None] = []
        for position, value in enumerate(cells.values):
            blank = is_blank(text_of(value))
            meaning = None if blank else parse_date(value)
            if meaning is None and not blank:
                raise cells.error(position, "is not a date. Write it as 2020-05-29.")
            if isinstance(meaning, _AmbiguousDate):
                unsettled.append((cells, position, meaning))
            parsed.append(meaning)
        parsed_columns.append((cells, parsed))
    order = _settle_order(sheet, unsettled) if unsettled else ""
    return [
        as_days([day.meanings[order] if isinstance(day, _AmbiguousDate) else day for day in parsed])[cells.codes]
        for cells, parsed in parsed_columns
    ]


def read_dates(sheet: Sheet, column: pd.Series) -> Days:
    return read_date_columns(sheet, [column])[0]
