"""Futures roll indices: the local one for signals, and the traded one for profit and loss."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from index_pipeline.arrays import (
    LONG_AGO,
    NEVER,
    NO_DAY,
    Bools,
    Day,
    Days,
    Floats,
    Ints,
    first_true,
    lagged,
    latest,
    log_returns,
    month_name,
    take,
)
from index_pipeline.errors import DataError
from index_pipeline.futures.curve import FuturesCurve, price_days
from index_pipeline.marketdata.calendars import Calendar

_DAYS_BEFORE_ANCHOR = 2


@dataclass(frozen=True, eq=False)
class RollIndex:
    """From its first day. It ends early at a `fault`, which stops whoever needs that day."""

    days: Days
    level: Floats
    # The contract held after the close, its latest settlement and that settlement's date.
    contract: Ints
    price: Floats
    price_date: Days
    # The day's price of the contract held into the day; it differs from `price` on a roll day.
    exit_price: Floats
    # Trading days since the older of those two prices.
    age: Ints
    cost_rate: Floats

    # The first trading day after the last one on which the market has a price.
    next_due: Day
    # Days that have prices although the exchange was closed.
    ignored_days: Days
    fault_day: Day = NEVER
    fault: str = ""
    warnings: tuple[str, ...] = ()

    @cached_property
    def returns(self) -> Floats:
        return log_returns(self.level)

    def awaited_from(self, max_stale_days: int) -> Day:
        """The first trading day whose held contracts have not arrived, although other contracts may have."""
        priced = int(np.searchsorted(self.days, self.next_due))
        # Past the stale limit or a fault there is nothing to wait for: `require` stops the index.
        if not 0 < priced < len(self.days) or self.age[priced - 1] > max_stale_days:
            return self.next_due
        day: Day = self.days[priced - first_true(self.age[:priced][::-1] == 0)]
        return day

    def require(self, market: str, through: Day, max_stale_days: int) -> None:
        stale = first_true((self.age > max_stale_days) & (self.days <= through))
        if stale < len(self.days):
            # On a roll day, the stale contract may be the outgoing one.
            row = stale - 1 if self.price_date[stale] == self.days[stale] else stale
            raise DataError(
                f"futures_prices: {market} {month_name(self.contract[row])} has no price after "
                f"{self.price_date[row]}, and on {self.days[stale]} that is more than {max_stale_days} trading "
                "days (max_stale_days). Add the prices or a committee decision, or stop earlier with --to."
            )
        if self.fault_day <= through:
            raise DataError(self.fault)


DAILY_FIELDS = [field.name for field in fields(RollIndex)][:8]


def _second_day_before(anchors: Days, calendar: Calendar) -> Days:
    before = latest(calendar.days, anchors, strictly=True) - (_DAYS_BEFORE_ANCHOR - 1)
    return np.where(anchors > calendar.last, NEVER, take(calendar.days, before, LONG_AGO))


def local_roll_index(curve: FuturesCurve) -> RollIndex:
    """The LEFRI rolls on the second trading day before the anchor."""
    return _roll_index(curve, _second_day_before(curve.anchor, curve.calendar))


def traded_roll_index(curve: FuturesCurve, business: Calendar, *, same_day: bool) -> RollIndex:
    """Rolls on priceday(b), with b the second Business Day before the anchor."""
    b = _second_day_before(curve.anchor, business)
    roll_days = take(curve.calendar.days, price_days(curve.calendar.days, b, same_day=same_day), LONG_AGO)
    return _roll_index(curve, np.where(b == NEVER, NEVER, roll_days))


def _roll_index(curve: FuturesCurve, by_rule: Days) -> RollIndex:
    """L[d] = L[d-1] * P[c, d] / P[c, d-1], with c the contract held after the close of d-1."""
    market, days = curve.market, curve.days
    held = np.flatnonzero(np.isin(curve.months % 12, market.held_months))
    roll_days = np.where(np.isnat(curve.roll_date), by_rule, curve.roll_date)[held]
    after = np.append(held, -1)[latest(np.maximum.accumulate(roll_days), days) + 1]
    today = np.arange(len(days))
    rows = curve.latest_settlement(after)
    first = first_true(take(curve.day, rows, -1) == today)
    before = np.where(today > first, lagged(after, fill=-1), after)
    exit_rows = curve.latest_settlement(before)
    price, exit_price = take(curve.settle, rows), take(curve.settle, exit_rows)

    expired = days > take(curve.last_trade, before, NEVER)
    faulty: Bools = (today >= first) & (expired | ~((price > 0) & (exit_price > 0)))
    stop = first_true(faulty)
    live = slice(first, stop)
    growth: Floats = exit_price[live] / lagged(price[live])
    growth[:1] = 100
    priced_on = take(curve.day, rows, -1)
    warnings = curve.warnings
    if len(days) and first == len(days):
        warnings += (f"{market.id}: no price of the contract that its roll index would hold, so it is left out.",)
    index = RollIndex(
        days=days[live],
        level=growth.cumprod(),
        contract=take(curve.months, after, 0)[live],
        price=price[live],
        price_date=take(days, priced_on, NO_DAY)[live],
        exit_price=exit_price[live],
        age=(today - np.minimum(priced_on, take(curve.day, exit_rows, -1)))[live],
        cost_rate=market.cost_ticks * market.tick_size / price[live],
        next_due=curve.next_due,
        warnings=warnings,
        ignored_days=curve.ignored_days,
    )
    if stop == len(days):
        return index
    fault = _fault(curve, days[stop], before[stop], after[stop], exit_price[stop], price[stop])
    return replace(index, fault_day=days[stop], fault=fault)


def _fault(curve: FuturesCurve, day: Day, before: int, after: int, exit_price: float, price: float) -> str:
    market, old = curve.market.id, month_name(curve.months[before])
    if day > (last_trade := curve.last_trade[before]):
        given = curve.roll_date[before]
        cause = f"its roll_date is {given}" if given > last_trade else "the market is closed on its roll day and after"
        return (
            f"futures_contracts: {market} {old} would be held on {day}, after its last trade day, {last_trade}, "
            f"because {cause}. Give it a roll_date on or before {last_trade}, on a day when the market is open."
        )
    if exit_price <= 0 or price <= 0:
        contract, settle = (old, exit_price) if exit_price <= 0 else (month_name(curve.months[after]), price)
        return (
            f"futures_prices: {market} {contract} is held on {day} and settles at {settle:g}. A roll index "
            "needs prices above zero. Correct the price, or give an earlier roll_date in futures_contracts."
        )
    if after < 0:
        return (
            f"futures_prices: {market} rolls out of {old} on {day}, but has no later contract. "
            "Add the prices of the next one."
        )
    return (
        f"futures_prices: {market} rolls from {old} into {month_name(curve.months[after])} on {day}, but that "
        "contract has no price on or before that day. Add it, or give a later roll_date in futures_contracts."
    )


def replaced(old: RollIndex, new: RollIndex, day: Day, names: str) -> RollIndex:
    """`old` before `day`, then the returns of `new` from an unchanged level."""
    if old.fault_day < day:
        return old
    kept, skipped = int(np.searchsorted(old.days, day)), int(np.searchsorted(new.days, day))
    if not kept or not skipped:
        fault = f"decisions: replacing {names} needs prices of both before {day}, to keep the level unchanged."
        return replace(old, fault_day=day, fault=fault)
    new = replace(new, level=new.level * (old.level[kept - 1] / new.level[skipped - 1]))
    joined: dict[str, Any] = {
        n: np.concatenate([getattr(old, n)[:kept], getattr(new, n)[skipped:]]) for n in DAILY_FIELDS
    }
    return replace(new, warnings=old.warnings + new.warnings, ignored_days=old.ignored_days, **joined)
