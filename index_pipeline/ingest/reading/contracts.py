"""Reading the delivery month of a futures contract, however it is spelled."""

import re
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Days, Ints, month_of
from index_pipeline.ingest.reading.cells import Cells, is_blank, unquoted
from index_pipeline.ingest.reading.dates import MONTHS, full_year, parse_date
from index_pipeline.ingest.reading.sheet import Sheet, text_of
from index_pipeline.marketdata.frames import contract_names
from index_pipeline.marketdata.markets import MONTH_CODES, market_symbols

YELLOW_KEY = re.compile(r"\s+(COMDTY|INDEX|CURNCY|EQUITY)$", re.IGNORECASE)
ISIN = re.compile(r"(?<![A-Z0-9])[A-Z]{2}[A-Z0-9]{9}[0-9](?![A-Z0-9])")
_CODE = f"(?P<code>[{MONTH_CODES}])"
_ROOT = r"(?P<root>[A-Z0-9]*?)[ _]*"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>[0-9]{4})[-/.M](?P<month>[0-9]{1,2})",
        r"(?P<year>[0-9]{4})(?P<month>[0-9]{2})(00)?(\.0)?",
        r"(?P<month>[0-9]{1,2})[-/.](?P<year>[0-9]{4})",
        r"(?P<name>[^\W\d_]{3,9})\.?[- /]*(?P<year>[0-9]{2}|[0-9]{4})",
        r"(?P<year>[0-9]{4})[- ](?P<name>[^\W\d_]{3,9})",
        _ROOT + _CODE + r" ?(?P<year>[0-9]{1,2}|[0-9]{4})",
        _ROOT + r"(?P<year>[0-9]{4})" + _CODE,
        r"(?P<year>[0-9]{4})" + _ROOT + _CODE,
        _CODE + r" \([A-Z]{3} (?P<year>[0-9]{2}|[0-9]{4})\)",
    )
]


class Contract(NamedTuple):
    """A delivery month, counted from January 1970, and the root of the ticker if it had one.

    A one-digit year leaves the decade unknown. Then `decade_open` is true, and `month` lies in 2000 to 2009.
    """

    month: int
    root: str = ""
    decade_open: bool = False


def bare(symbol: str) -> str:
    """Return a symbol in upper case, without Bloomberg's suffixes: 'ISF LN Equity' gives ISF."""
    text = " ".join(symbol.upper().split())
    return text.split()[0] if YELLOW_KEY.search(text) and text.endswith("EQUITY") else YELLOW_KEY.sub("", text)


def parse_contract(value: Any) -> Contract | None:
    """Parse a contract such as 2020-05, May 20, K20 or CLK20 Comdty. Return None if the value is not one."""
    text = YELLOW_KEY.sub("", unquoted(text_of(value)).upper())
    for spelling in () if ISIN.fullmatch(text) else _SPELLINGS:
        parts = match.groupdict() if (match := spelling.fullmatch(text)) else {}
        if "code" in parts:
            month = MONTH_CODES.index(parts["code"]) + 1
        else:
            month = int(parts["month"]) if "month" in parts else MONTHS.get(parts.get("name", "").lower(), 0)
        if 1 <= month <= 12 and 1950 <= (year := full_year(parts["year"])) <= 2100:
            return Contract((year - 1970) * 12 + month - 1, parts.get("root", ""), len(parts["year"]) == 1)
    # A spreadsheet turns 2020-05 into the first of that month.
    parsed = parse_date(value)
    meanings = [] if parsed is None else [parsed] if isinstance(parsed, date) else parsed.meanings.values()
    months = {int(month_of(day)) for day in meanings if day.day == 1}
    return Contract(months.pop()) if len(months) == 1 else None


def settle_decade(months: Ints, near: Days) -> Ints:
    """Choose the decade of delivery months that were written with a one-digit year.

    Each becomes the first such month that is no more than two months before the day `near`.
    """
    earliest: Ints = month_of(near) - 2
    return earliest + (months - earliest) % 120


def read_contracts(sheet: Sheet, column: pd.Series, markets: pd.Categorical, near: Days) -> pd.Categorical:
    """Read a column of contracts as names such as 2020-05, with '' for an empty cell.

    A ticker's root must agree with its row's market. The days in `near` settle the decade of a one-digit year.
    """
    cells = Cells(sheet, column)
    blank = np.array([is_blank(text) for text in cells.texts()], dtype=bool)
    parsed = []
    for position, value in enumerate(cells.values):
        contract = Contract(0) if blank[position] else parse_contract(value)
        if contract is None:
            raise cells.error(position, "is not a delivery month. Write 2020-05, 202005, K20 or CLK20.")
        parsed.append(contract)
    if any(contract.root for contract in parsed):
        symbols = market_symbols()
        width = len(markets.categories)
        pairs, rows = np.unique(cells.codes * width + markets.codes, return_index=True)
        for pair, row in zip(pairs.tolist(), rows.tolist(), strict=True):
            root = parsed[pair // width].root
            market = markets.categories[pair % width]
            if root and symbols.get(root, root) != symbols.get(market, market):
                message = f"{cells.shown(pair // width)} is not a contract of {market}. Correct one of the two."
                raise sheet.error(cells.lines[row], message)
    months = np.array([contract.month for contract in parsed], dtype=np.int64)[cells.codes]
    decade_open = np.array([contract.decade_open for contract in parsed], dtype=bool)[cells.codes]
    if (undated := decade_open & np.isnat(near)).any():
        raise cells.error(cells.codes[undated][0], "has a one-digit year and no date to settle it. Write K20.")
    months[decade_open] = settle_decade(months[decade_open], near[decade_open])
    names = contract_names(months)
    if blank.any():
        names = names.add_categories([""])
        names[blank[cells.codes]] = ""
    return names.remove_unused_categories() if blank.any() else names
