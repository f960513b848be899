"""Finding the delivery month of each row, from a ticker, a column of contracts or a column of expiry days."""

import re

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Days, Ints, month_of
from index_pipeline.ingest.reading.cells import Cells
from index_pipeline.ingest.reading.contracts import Contract, parse_contract, settle_decade
from index_pipeline.ingest.reading.dates import looks_like_date, read_dates
from index_pipeline.ingest.reading.numbers import read_numbers
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.marketdata.expiry import contract_dates
from index_pipeline.marketdata.markets import Market, market_symbols

# Holidays move an expiry by a few days.
NEAR_RULE = np.timedelta64(7, "D")
_LONGEST_LIFE_MONTHS = 9 * 12


def of_contract(contract: Contract, days: Days) -> Ints:
    """Return one contract's delivery month for each of its days.

    Each day settles the decade of a one-digit year for itself, because an exchange uses a ticker again after ten years.
    """
    months = np.full(len(days), contract.month, dtype=np.int64)
    return settle_decade(months, days) if contract.decade_open else months


def of_month_and_year(sheet: Sheet, months: pd.Series, years: pd.Series) -> Ints:
    """Return each row's delivery month from a column of months and a column of years."""
    cells = Cells(sheet, months)
    year = read_numbers(sheet, years)
    named = (parse_contract(f"{text}-2000") or parse_contract(f"{text}2000") for text in cells.texts())
    month = np.array([np.nan if found is None else found.month % 12 for found in named])[cells.codes]
    year = np.where(year < 100, year + 2000, year)
    if (wrong := ~((year > 1970) & (year < 2100) & (month >= 0))).any():
        raise sheet.error(months.index[wrong][0], "the contract's month or year is missing or wrong. Correct the row.")
    return np.asarray((year - 1970) * 12 + month, dtype=np.int64)


def _of_four_digits(cells: Cells, days: Days) -> Ints:
    """Read delivery months written as MMYY or YYMM, whichever puts every row within its contract's life."""
    first, second = np.array([divmod(int(text), 100) for text in cells.texts()])[cells.codes].T
    fitting = {}
    for month, year in ((first, second), (second, first)):
        months = (year + np.where(year < 62, 30, -70)) * 12 + month - 1
        life = months - month_of(days)
        if ((month >= 1) & (month <= 12) & (life >= -1) & (life < 1.5 * _LONGEST_LIFE_MONTHS)).all():
            fitting[months.tobytes()] = months
    if len(fitting) != 1:
        raise cells.error(0, "could be a month and a year, or a year and a month. Write contracts as 2020-05.")
    return next(iter(fitting.values()))


def of_expiries(sheet: Sheet, column: pd.Series, market: Market) -> Ints:
    """Return each row's delivery month from its expiry day, by the exchange's rule.

    The rule is needed because crude oil for May expires in April. A market without one gets the month of the expiry.
    """
    expiries, rows = np.unique(read_dates(sheet, column), return_inverse=True)
    if np.isnat(expiries).any():
        raise sheet.error(column.index[np.isnat(expiries)[rows]][0], "a price has no contract. Fill it in.")
    months: Ints = month_of(expiries)
    if market.expiry is None:
        return months[rows]
    gaps = np.abs([contract_dates(market, months + ahead, Calendars())[0] - expiries for ahead in range(3)])
    if (far := gaps.min(axis=0) > NEAR_RULE).any():
        raise sheet.error(
            column.index[far[rows]][0],
            f"no contract of {market.id} expires near {expiries[far][0]}. Check the date and the market.",
        )
    found: Ints = (months + gaps.argmin(axis=0))[rows]
    return found


def of_column(sheet: Sheet, column: pd.Series, market: Market, days: Days, *, is_expiry: bool) -> Ints:
    """Return each row's delivery month from a column of contracts or of expiry days."""
    cells = Cells(sheet, column)
    texts = cells.texts()
    contracts = [parse_contract(value) for value in cells.values]
    if all(re.fullmatch("[0-9]{3,4}", text) for text in texts):
        return _of_four_digits(cells, days)
    if all(map(looks_like_date, texts)) and (is_expiry or not all(contracts)):
        return of_expiries(sheet, column, market)
    months = np.empty(len(days), dtype=np.int64)
    for position, rows in pd.Series(cells.codes).groupby(cells.codes).indices.items():
        contract = contracts[int(position)]  # type: ignore[call-overload]
        if contract is None:
            raise cells.error(cells.codes[rows[0]], "is not a delivery month. Write 2020-05, 202005, K20 or CLK20.")
        if market_symbols().get(contract.root, market.id) != market.id:
            raise cells.error(cells.codes[rows[0]], f"is not a contract of {market.id}. Correct one of the two.")
        months[rows] = of_contract(contract, days[rows])
    return months
