"""Futures roll indices: the level that follows a position, and the handbooks' local and traded positions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from index_pipeline.common.arrays import (
    LONG_AGO,
    NEVER,
    NO_DAY,
    Array,
    Bools,
    Day,
    Days,
    Floats,
    Ints,
    as_date,
    first_true,
    lagged,
    latest,
    log_returns,
    month_name,
    take,
)
from index_pipeline.common.errors import DataError
from index_pipeline.futures.curve import FuturesCurve, price_days
from index_pipeline.marketdata.calendars import Calendar

_DAYS_BEFORE_ANCHOR = 2


class Held(NamedTuple):
    """One leg of a futures position: the delivery month held after each day, and its share of all contracts held."""

    month: Ints
    share: Floats


class Leg(NamedTuple):
    """One leg of a roll index, day by day: the contract held, its share of the position, and its prices.

    On a day on which the share is 0, the contract is 0 too and there is no price.
    """

    # The contract held after the close, its latest settlement and that settlement's date.
    contract: Ints
    share: Floats
    price: Floats
    price_date: Days
    # The latest settlement of the contract held into the day, its date, and its ratio to that of the day before.
    exit_price: Floats
    exit_date: Days
    growth: Floats
    # Trading days since the older of the day's two prices.
    age: Ints


@dataclass(frozen=True, eq=False)
class RollIndex:
    """The daily level of a rolled futures position, with the contracts and prices behind it.

    If it cannot be continued, it ends before `fault_day`. `fault` is then the error for any index that needs that day.
    """

    days: Days
    level: Floats
    # As for a leg. Of several legs: the nearest contract, the average prices, and the oldest date.
    contract: Ints
    price: Floats
    price_date: Days
    exit_price: Floats
    age: Ints
    cost_rate: Floats
    legs: tuple[Leg, ...]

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
        """Return the first trading day for which the prices of the held contracts have not arrived yet.

        Other contracts may already have a price on that day.
        """
        priced = int(np.searchsorted(self.days, self.next_due))
        # Past the stale limit or a fault there is nothing to wait for: `require` stops the index.
        if not 0 < priced < len(self.days) or self.age[priced - 1] > max_stale_days:
            return self.next_due
        day: Day = self.days[priced - first_true(self.age[:priced][::-1] == 0)]
        return day

    def last_price(self, row: int) -> tuple[str, Day]:
        """Return the held contract that has gone longest without a price as of `row`, and its last price's date."""
        leg = max(self.legs, key=lambda leg: int(leg.age[row]))
        # On a roll day, it may be the outgoing one.
        row -= not leg.contract[row] or leg.price_date[row] == self.days[row]
        return month_name(leg.contract[row]), leg.price_date[row]

    def share_rolled(self, before: Ints, after: Ints) -> Floats:
        """Return the share of the position that is rolled into other contracts between rows `before` and `after`."""
        kept = sum(
            np.minimum(take(old.share, before, 0.0), take(new.share, after, 0.0))
            * (take(old.contract, before, 0) == take(new.contract, after, 0))
            for old in self.legs
            for new in self.legs
        )
        return np.where(np.asarray(kept) < 1 - 1e-12, 1.0 - kept, 0.0)

    def require(self, market: str, through: Day, max_stale_days: int, since: Day = LONG_AGO) -> None:
        """Raise a DataError if the roll index cannot be used through the day `through`.

        That is so if it has a fault by then, or if on a day from `since` on a price is older than `max_stale_days`.
        """
        stale = first_true((self.age > max_stale_days) & (self.days >= since) & (self.days <= through))
        if stale < len(self.days):
            contract, dated = self.last_price(stale)
            raise DataError(
                f"futures_prices: {market} {contract} has no price after {dated}, and on {self.days[stale]} that is "
                f"more than {max_stale_days} trading days (max_stale_days). Add the prices or a committee decision, "
                "or stop earlier with --to.",
                stops_on=self.days[max(stale - self.age[stale] + 1, 0)].item(),
            )
        if self.fault_day <= through:
            raise DataError(self.fault, stops_on=as_date(self.fault_day))


DAILY_FIELDS = ("days", "level", "contract", "price", "price_date", "exit_price", "age", "cost_rate")


def _second_day_before(anchors: Days, calendar: Calendar) -> Days:
    before = latest(calendar.days, anchors, strictly=True) - (_DAYS_BEFORE_ANCHOR - 1)
    return np.where(anchors > calendar.last, NEVER, take(calendar.days, before, LONG_AGO))


def local_roll_index(curve: FuturesCurve) -> RollIndex:
    """Return a market's local roll index (LEFRI), which holds the front contract and rolls on exchange days.

    It rolls on the second trading day before the anchor, the earlier of a contract's last trade and first notice days.
    """
    return _front_contract(curve, _second_day_before(curve.anchor, curve.calendar))


def traded_roll_index(curve: FuturesCurve, business: Calendar, *, same_day: bool) -> RollIndex:
    """Return a market's traded roll index, which holds the front contract and rolls on Business Days.

    It rolls on the trading day whose price serves for the second Business Day before the anchor. The anchor is the
    earlier of a contract's last trade and first notice days.
    """
    b = _second_day_before(curve.anchor, business)
    roll_days = take(curve.calendar.days, price_days(curve.calendar.days, b, same_day=same_day), LONG_AGO)
    return _front_contract(curve, np.where(b == NEVER, NEVER, roll_days))


def _front_contract(curve: FuturesCurve, by_rule: Days) -> RollIndex:
    held = curve.is_held
    roll_days = np.where(np.isnat(curve.roll_date), by_rule, curve.roll_date)[held]
    month = np.append(curve.months[held], 0)[latest(np.maximum.accumulate(roll_days), curve.days) + 1]
    return roll_index(curve, [Held(month, np.ones(len(month)))])


def _leg(curve: FuturesCurve, held: Held, contracts: Ints, rows: Ints, first: int) -> tuple[Leg, Bools]:
    """Return one leg of a roll index from day `first` on, and the days on which that leg is faulty.

    It is faulty if its contract has expired or has no positive price. `rows` are the settlements of its contracts.
    """
    today = np.arange(len(curve.days))
    previous = np.maximum(today - 1, np.minimum(today, first))
    before, share = contracts[previous], held.share[previous]
    rolls, exit_rows = np.flatnonzero(before != contracts), rows.copy()
    exit_rows[rolls] = curve.latest_settlement(before[rolls], rolls)
    price, exit_price, priced_on = take(curve.settle, rows), take(curve.settle, exit_rows), take(curve.day, rows, -1)
    holds, had = held.share != 0, share != 0
    expired = curve.days > take(curve.last_trade, before, NEVER)
    faulty: Bools = (holds & ~(price > 0)) | (had & (expired | ~(exit_price > 0)))
    exit_priced_on = take(curve.day, exit_rows, -1)
    age = np.maximum((today - priced_on) * holds, (today - exit_priced_on) * had)
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.where(today > first, exit_price / price[previous], np.nan)
    dated, exit_dated = take(curve.days, priced_on, NO_DAY), take(curve.days, exit_priced_on, NO_DAY)
    leg = Leg(held.month, held.share, price, dated, exit_price, exit_dated, growth, age)
    return Leg._make(values[first:] for values in leg), faulty[first:]


def _average(prices: Sequence[Floats], shares: Sequence[Floats]) -> Floats:
    if len(prices) == 1:
        return prices[0]
    total: Floats = np.nansum(np.multiply(prices, shares), axis=0)
    return total


def roll_index(curve: FuturesCurve, position: Sequence[Held], *, by_own_rule: bool = False) -> RollIndex:
    """Return the roll index of a futures position: a level that starts at 100 and follows the contracts held.

    level[d] = level[d-1] * sum(u * P[d]) / sum(u * P[d-1]). P are the settlement prices, and u the numbers of contracts
    held after the close of day d-1.
    """
    market, today = curve.market, np.arange(len(curve.days))
    contracts = [curve.contracts(held.month) for held in position]
    rows = [curve.latest_settlement(own, today) for own in contracts]
    settled = [(take(curve.day, at, -1) == today) | (h.share == 0) for h, at in zip(position, rows, strict=True)]
    first = first_true(np.all(settled, axis=0))
    whole, faulty = zip(*(_leg(curve, *own, first) for own in zip(position, contracts, rows, strict=True)), strict=True)
    stop = first_true(np.any(faulty, axis=0))
    legs = tuple(Leg._make(values[:stop] for values in leg) for leg in whole)
    price = _average([leg.price for leg in legs], [leg.share for leg in legs])
    exit_price = _average([leg.exit_price for leg in legs], [np.append(leg.share[:1], leg.share[:-1]) for leg in legs])
    growth: Floats = exit_price / lagged(price)
    growth[:1] = 100
    warnings = curve.warnings
    if len(today) and first == len(today):
        warnings += (f"{market.id}: no price of the contract that its roll index would hold, so it is left out.",)
    index = RollIndex(
        days=curve.days[first : first + stop],
        level=growth.cumprod(),
        contract=legs[0].contract,
        price=price,
        price_date=reduce(np.fmin, (leg.price_date for leg in legs)),
        exit_price=exit_price,
        age=reduce(np.maximum, (leg.age for leg in legs)),
        cost_rate=market.cost_ticks * market.tick_size / price,
        legs=legs,
        next_due=curve.next_due,
        warnings=warnings,
        ignored_days=curve.ignored_days,
    )
    if first + stop == len(today):
        return index
    day, leg = curve.days[first + stop], next(leg for leg, bad in zip(whole, faulty, strict=True) if bad[stop])
    return replace(index, fault_day=day, fault=_fault(curve, day, leg, stop, by_own_rule=by_own_rule))


def _fault(curve: FuturesCurve, day: Day, leg: Leg, row: int, *, by_own_rule: bool) -> str:
    market, before, after = curve.market.id, leg.contract[max(row - 1, 0)], leg.contract[row]
    old, new, entry = month_name(before), month_name(after), curve.contracts(np.array([before]))

    def cure(roll_date: str) -> str:
        return "change the roll rule" if by_own_rule else f"give {roll_date} roll_date in futures_contracts"

    if day > (last_trade := take(curve.last_trade, entry, NEVER)[0]):
        held = f"futures_contracts: {market} {old} would be held on {day}, after its last trade day, {last_trade}"
        if by_own_rule:
            return f"{held}. Let the roll rule end earlier, or record a committee's roll out of it."
        given = curve.roll_date[entry[0]]
        cause = f"its roll_date is {given}" if given > last_trade else "the market is closed on its roll day and after"
        return (
            f"{held}, because {cause}. Give it a roll_date on or before {last_trade}, on a day when the market is open."
        )
    for contract, settle in ((old, leg.exit_price[row]), (new, leg.price[row])):
        if settle <= 0:
            return (
                f"futures_prices: {market} {contract} is held on {day} and settles at {settle:g}. A roll index "
                f"needs prices above zero. Correct the price, or {cure('an earlier')}."
            )
    if not after:
        return (
            f"futures_prices: {market} rolls{f' out of {old}' if before else ''} on {day}, but has no later contract. "
            "Add the prices of the next one."
        )
    return (
        f"futures_prices: {market} rolls{f' from {old}' if before else ''} into {new} on {day}, but that contract has "
        f"no price on or before that day. Add it, or {cure('a later')}."
    )


def replaced(old: RollIndex, new: RollIndex, day: Day, names: str) -> RollIndex:
    """Return a roll index that follows `old` before `day`, and the returns of `new` from then on, without a jump."""
    if old.fault_day < day:
        return old
    kept, skipped = int(np.searchsorted(old.days, day)), int(np.searchsorted(new.days, day))
    if not kept or not skipped:
        fault = (
            f"decisions: replacing {names} needs prices of both before {day}, to keep the level unchanged. "
            "Add the earlier prices, or date the replacement later."
        )
        return replace(old, fault_day=day, fault=fault)
    new = replace(new, level=new.level * (old.level[kept - 1] / new.level[skipped - 1]))

    def join(before: Array, after: Array) -> Array:
        return np.concatenate([before[:kept], after[skipped:]])

    joined: dict[str, Any] = {name: join(getattr(old, name), getattr(new, name)) for name in DAILY_FIELDS}
    legs = tuple(Leg._make(map(join, *pair)) for pair in zip(old.legs, new.legs, strict=True))
    return replace(new, legs=legs, warnings=old.warnings + new.warnings, ignored_days=old.ignored_days, **joined)
