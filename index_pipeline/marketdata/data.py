"""Market data, indexed for calculation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import LONG_AGO, Days, Floats, Ints, as_days, month_of
from index_pipeline.common.errors import DataError
from index_pipeline.marketdata.advice import advice_by_index
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.marketdata.decisions import (
    Decision,
    closed_days,
    decisions_of,
    replace_series,
    with_committee_prices,
    with_committee_rolls,
)
from index_pipeline.marketdata.series import EMPTY, Series, summed
from index_pipeline.marketdata.tables import INPUT_TABLES, VALUE_FIELDS, currency_and_type, dividend_field, is_dividend


@dataclass(frozen=True, eq=False)
class Prices:
    """One market's settlements, sorted by delivery month and then by date."""

    months: Ints
    dates: Days
    settles: Floats

    @cached_property
    def days(self) -> Days:
        """The days on which any contract has a price, in order."""
        numbers = self.dates.view(np.int64)
        return as_days(np.flatnonzero(np.bincount(numbers - numbers.min())) + numbers.min())


class ContractRows(NamedTuple):
    """One market's rows of futures_contracts, sorted by delivery month."""

    months: Ints
    last_trade: Days
    first_notice: Days
    roll_date: Days


def _codes(column: pd.Series) -> tuple[Ints, list[str]]:
    return np.asarray(column.cat.codes, dtype=np.int64), list(column.cat.categories)


def _months(contracts: pd.Series) -> Ints:
    codes, names = _codes(contracts)
    months: Ints = month_of(names)
    return months[codes]


def _groups(group: Ints, within: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each distinct value of `group` with the numbers of its rows, sorted by `within`.

    The values of `within` must lie between 0 and 2**40.
    """
    order = np.argsort((group << 40) + within, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        if len(rows):
            yield int(group[rows[0]]), rows


def _day_numbers(dates: Days) -> Ints:
    return (dates - LONG_AGO).astype(np.int64)


class MarketData:
    """A set of market data, as `load_market_data` returns it and `calculate` takes it.

    Its attributes are not public API.
    """

    def __init__(
        self, tables: Mapping[str, pd.DataFrame], *, simulated: bool = False, remarks: Sequence[str] = ()
    ) -> None:
        self.tables = {name: table.frame(tables.get(name)) for name, table in INPUT_TABLES.items()}
        self.simulated = simulated
        self.decisions = sorted(decisions_of(self.tables["decisions"]), key=lambda d: (d.date, str(d)))
        self.calendars = Calendars(self.tables["holidays"])
        self.remarks = (*remarks, *self.calendars.remarks)
        prices, observations = with_committee_prices(
            self.tables["futures_prices"], self.tables["observations"], self.tables["decisions"]
        )
        self.prices = self._index_prices(prices)
        self.contracts = self._index_contracts(
            with_committee_rolls(self.tables["futures_contracts"], self.tables["decisions"])
        )
        self.observed = self._index_observations(observations)
        self.advice = advice_by_index(self.tables["weights"])
        stated = observations[(observations["currency"] != "") & (observations["field"] != "dividend")]
        # The currencies that a fund's or an index's values are said to be in.
        self.currencies = {str(name): set(codes) for name, codes in stated.groupby("id")["currency"]}
        marked = observations[observations["adjusted"] != ""].groupby(["id", "field"])["date"]
        # The dates of the values that are adjusted for dividends, by id and field.
        self.adjusted = {key: as_days(dates) for key, dates in marked}
        # A dividend or a split may be announced long before its day.
        lasts = [s.dates[-1] for (_, field), s in self.observed.items() if field != "split" and not is_dividend(field)]
        lasts += [prices.days[-1] for prices in self.prices.values()]
        self.newest = max(lasts, default=LONG_AGO)
        self.failed_replacements: dict[Decision, str] = {}
        self._apply_decisions()

    def series(self, name: str, field: str) -> Series:
        return self.observed.get((name, field), EMPTY)

    def fund_values(self, name: str) -> Series:
        """Return a fund's value on each day: its NAV, else its indicative NAV, else its last market price."""
        prices = self.series(name, "close")
        prices = prices.where(~np.isin(prices.dates, self.adjusted.get((name, "close"), EMPTY.dates)))
        return self.series(name, "nav").filled_from(self.series(name, "indicative_nav")).filled_from(prices)

    def dividends(self, name: str) -> dict[tuple[str, str], Series]:
        """Return a fund's dividends by their currency and their type. Either is '' if the rows do not give it."""
        fields = (field for owner, field in self.observed if owner == name and is_dividend(field))
        return {currency_and_type(field): self.observed[name, field] for field in fields}

    def require_currency(self, name: str, currency: str) -> None:
        """Raise a DataError if the observations of a fund or an index state a currency other than `currency`."""
        if other := self.currencies.get(name, set()) - {currency}:
            raise DataError(
                f"observations: values of {name} are given in {min(other)}, and its rulebook has it in {currency}. "
                f"Give the series in {currency}, or correct the component's currency."
            )

    def __repr__(self) -> str:
        origin = "simulated" if self.simulated else "user's"
        return f"<MarketData, {origin}: {len(self.prices)} markets, {len(self.observed)} series, to {self.newest}>"

    @staticmethod
    def _index_prices(table: pd.DataFrame) -> dict[str, Prices]:
        markets, names = _codes(table["market"])
        months, dates, settles = (_months(table["contract"]), as_days(table["date"]), table["settle"].to_numpy())
        within = ((months - month_of(LONG_AGO)) << 20) + _day_numbers(dates)
        return {
            names[code]: Prices(months[rows], dates[rows], settles[rows]) for code, rows in _groups(markets, within)
        }

    @staticmethod
    def _index_contracts(table: pd.DataFrame) -> dict[str, ContractRows]:
        markets, names = _codes(table["market"])
        months = _months(table["contract"])
        last, notice, roll = (as_days(table[name]) for name in ("last_trade", "first_notice", "roll_date"))
        return {
            names[code]: ContractRows(months[rows], last[rows], notice[rows], roll[rows])
            for code, rows in _groups(markets, months - month_of(LONG_AGO))
        }

    @staticmethod
    def _index_observations(table: pd.DataFrame) -> dict[tuple[str, str], Series]:
        """Return each id's series by field. Dividends have a field for each currency and type."""
        is_paid = table["field"] == "dividend"
        paid = {
            (str(name), dividend_field(str(currency), str(kind))): summed(
                [Series(as_days(rows["date"]), rows["value"].to_numpy())]
            )
            for (name, currency, kind), rows in table[is_paid].groupby(["id", "currency", "type"])
        }
        table = table[~is_paid] if paid else table
        (ids, id_names), (fields, field_names) = _codes(table["id"]), _codes(table["field"])
        dates, values, width = as_days(table["date"]), table["value"].to_numpy(), len(field_names)
        return paid | {
            (id_names[code // width], field_names[code % width]): Series(dates[rows], values[rows])
            for code, rows in _groups(ids * width + fields, _day_numbers(dates))
        }

    def _apply_decisions(self) -> None:
        """Apply the committee's closures and replacements to the observed series.

        Such decisions about futures are applied elsewhere, to the roll indices.
        """
        for (name, field), series in self.observed.items():
            closed = closed_days(self.decisions, [name])
            if len(closed) and field in VALUE_FIELDS:
                self.observed[name, field] = series.where(~np.isin(series.dates, closed))
        for decision in self.decisions:
            if decision.action == "replace" and (why := replace_series(self.observed, decision)):
                self.failed_replacements[decision] = why
