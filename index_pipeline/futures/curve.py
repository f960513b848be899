"""One market's contracts and settlements, on its trading days."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from index_pipeline.common.arrays import (
    LONG_AGO,
    NEVER,
    Bools,
    Day,
    Days,
    Floats,
    Ints,
    as_days,
    latest,
    month_name,
    take,
)
from index_pipeline.common.errors import listed
from index_pipeline.marketdata.calendars import Calendar
from index_pipeline.marketdata.data import MarketData, Prices
from index_pipeline.marketdata.decisions import closed_days
from index_pipeline.marketdata.expiry import contract_table
from index_pipeline.marketdata.markets import Market


def _is_held(market: Market, months: Ints) -> Bools:
    return np.array([month in market.held_months for month in range(12)]).take(months % 12)


@dataclass(frozen=True, eq=False)
class FuturesCurve:
    market: Market
    # Without committee closures: those postpone a roll, and never move it into the past.
    calendar: Calendar
    days: Days
    # The first trading day after the last one that has a price.
    next_due: Day
    warnings: tuple[str, ...]
    # Days that have prices although the exchange was closed.
    ignored_days: Days
    # One entry for each contract, by delivery month.
    months: Ints
    last_trade: Days
    first_notice: Days
    roll_date: Days
    # One entry for each settlement, by contract and then by day.
    contract: Ints
    day: Ints
    settle: Floats

    @property
    def anchor(self) -> Days:
        return as_days(np.fmin(self.last_trade, self.first_notice))

    @property
    def is_held(self) -> Bools:
        """Whether each contract delivers in one of the months in which the market is held."""
        return _is_held(self.market, self.months)

    def contracts(self, months: Ints) -> Ints:
        """Return the position of each delivery month among the curve's contracts, or -1 if it has no contract."""
        found = np.searchsorted(self.months, months, "right") - 1
        return np.where(take(self.months, found, -1) == months, found, -1)

    @cached_property
    def _keys(self) -> Ints:
        return self.contract * len(self.days) + self.day

    def latest_settlement(self, contracts: Ints, days: Ints) -> Ints:
        """Return, for each pair of contract and day, the row of the latest settlement by that day, or -1 if none."""
        wanted = contracts * len(self.days) + days
        rows = np.searchsorted(self._keys, wanted, "right") - 1
        return np.where((take(self.contract, rows, -2) == contracts) & (contracts >= 0), rows, -1)


def futures_curve(market: Market, data: MarketData, until: Day, since: Day = LONG_AGO) -> FuturesCurve:
    prices = data.prices[market.id]
    if since > prices.days[0]:
        later = prices.dates >= since
        prices = Prices(prices.months[later], prices.dates[later], prices.settles[later])
    calendar = data.calendars.of_market(market, prices.days)
    first, last_priced = prices.days[[0, -1]]
    calendar.require(first, f"futures_prices: {market.id}")
    calendar.require(until, f"The roll index of {market.id}")
    closures = closed_days(data.decisions, [market.id])
    open_days = calendar.without(closures).days
    days = open_days[(open_days >= first) & (open_days <= until)]

    starts = np.flatnonzero(np.diff(prices.months, prepend=-(10**6)))
    months, last, notice, roll = contract_table(market, data, prices.months[starts])
    dated = ~np.isnat(last)
    contract = np.repeat(
        np.where(dated, np.cumsum(dated) - 1, -1)[np.searchsorted(months, prices.months[starts])],
        np.diff(starts, append=len(prices.months)),
    )
    # A table of day positions is quicker than a search for each of the many rows.
    origin = first.astype(np.int64)
    position = np.full(max(until, last_priced).astype(np.int64) - origin + 1, -1)
    position[days.view(np.int64) - origin] = np.arange(len(days))
    day = position[prices.dates.view(np.int64) - origin]
    used = (day >= 0) & (contract >= 0)

    warnings = []
    ignored = np.setdiff1d(prices.dates[(day < 0) & (prices.dates <= until)], closures)
    if not dated.all():
        undated = listed(map(month_name, months[~dated].tolist()), 3)
        warnings.append(f"{market.id} {undated}: no last trade day, so not used. Add it to futures_contracts.")
    months = months[dated]
    span = np.arange(months[0], months[-1]) if len(months) else months
    if len(skipped := np.setdiff1d(span[_is_held(market, span)], months)):
        names = listed(map(month_name, skipped.tolist()), 3)
        warnings.append(f"{market.id} {names}: held month with no contract in the data, so the roll skips it.")
    return FuturesCurve(
        market=market,
        calendar=calendar,
        days=days,
        next_due=np.append(open_days, NEVER)[np.searchsorted(open_days, last_priced, "right")],
        warnings=tuple(warnings),
        months=months,
        last_trade=last[dated],
        first_notice=notice[dated],
        roll_date=roll[dated],
        contract=contract[used],
        day=day[used],
        settle=prices.settles[used],
        ignored_days=ignored,
    )


def price_days(trading_days: Days, days: Days, *, same_day: bool) -> Ints:
    """Return, for each of an index's days, the position of the trading day whose price it uses.

    That is the latest trading day on or before the day for a same-day market, and strictly before it for any other.
    """
    return latest(trading_days, days, strictly=not same_day)
