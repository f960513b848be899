"""Roll indices, CMFIs and carry, each calculated once however many rulebooks use it.

A series is kept under a name that covers all that defines it, so nothing leaks from one rulebook to another.
"""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from index_pipeline.common.arrays import LONG_AGO, Day, month_of
from index_pipeline.common.errors import DataError
from index_pipeline.common.recent import Recent
from index_pipeline.futures.cmfi import Cmfi, constant_maturity_prices
from index_pipeline.futures.curve import FuturesCurve, futures_curve
from index_pipeline.futures.roll import RollIndex, local_roll_index, replaced, traded_roll_index
from index_pipeline.futures.rule import RollRule
from index_pipeline.futures.schedule import ruled_roll_index
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.markets import Market, builtin_markets
from index_pipeline.rulebooks.identity import digest
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.signals.carry import Carry, commodity_carry, observed_carry


class Successor(NamedTuple):
    """A market that a committee put in another's place."""

    since: Day
    market: Market


def series_name(*markets: Market) -> str:
    """The first market's ticker, with a digest if a rulebook defines any of them in its own way."""
    built_in = all(builtin_markets().get(market.id) == market for market in markets)
    return markets[0].id if built_in else f"{markets[0].id}#{digest(markets)[:8]}"


class SeriesCache:
    """Calculates a series through `last_day` when it is first asked for. `market` is the rulebook's ticker."""

    def __init__(self, data: MarketData, last_day: Day) -> None:
        self.data = data
        self.last_day = last_day
        # Equal subtrees of several rulebooks are calculated once, too.
        self.aligned_inputs, self.histories, self.gaps = Recent(8), Recent(300), Recent(1000)
        self._curves: dict[Market, FuturesCurve] = {}
        self._local: dict[str, RollIndex] = {}
        self._traded: dict[str, RollIndex] = {}
        self._cmfis: dict[Market, Cmfi] = {}
        self._carries: dict[str, Carry] = {}

    def local_name(self, rulebook: Rulebook, market: str) -> str:
        later = (successor.market for successor in self.successors(rulebook, market))
        return series_name(rulebook.known_markets[market], *later)

    def traded_name(self, rulebook: Rulebook, market: str, rule: RollRule | None = None) -> str:
        if rule is not None:
            terms = digest(rule.model_dump_json(exclude={"market"}), sorted(rule.calendars or rulebook.calendars))
            return f"{self.local_name(rulebook, market)} rule {terms[:8]}"
        day = "same" if rulebook.is_same_day(market) else "previous"
        calendars = zlib.crc32(repr(rulebook.all_business_calendars).encode())
        return f"{self.local_name(rulebook, market)} {day} day {calendars:08x}"

    def carry_name(self, rulebook: Rulebook, market: str) -> str:
        name = self.local_name(rulebook, market)
        return f"{name} {rulebook.settings.bond_carry}" if rulebook.futures[market].asset_class == "FI" else name

    def local(self, rulebook: Rulebook, market: str) -> RollIndex:
        name = self.local_name(rulebook, market)
        if name not in self._local:
            self._local[name] = self._rolled(rulebook, market, local_roll_index)
        return self._local[name]

    def traded(self, rulebook: Rulebook, market: str, rule: RollRule | None = None) -> RollIndex:
        """By the handbooks' rule, unless another is given."""
        name = self.traded_name(rulebook, market, rule)
        if name not in self._traded:
            self._traded[name] = self._rolled(rulebook, market, partial(self._traded_index, rulebook, market, rule))
        return self._traded[name]

    def _traded_index(self, rulebook: Rulebook, market: str, rule: RollRule | None, curve: FuturesCurve) -> RollIndex:
        if rule is None:
            business = self.data.calendars.joint(rulebook.all_business_calendars)
            return traded_roll_index(curve, business, same_day=rulebook.is_same_day(market))
        if rule.months:
            curve = self._curve(replace(curve.market, months=rule.months))
        calendar = self.data.calendars.joint(rule.calendars or rulebook.calendars)
        for day in curve.days[[0, -1]] if len(curve.days) else ():
            calendar.require(day, f"The roll rule of {market}")
        rolls = (d for d in self.data.decisions if (d.action, d.id) == ("roll", curve.market.id))
        return ruled_roll_index(curve, rule, calendar.days, {int(month_of(d.contract)): d.date for d in rolls})

    def cmfi(self, market: Market) -> Cmfi:
        if market not in self._cmfis:
            self._cmfis[market] = constant_maturity_prices(self._curve(market))
        return self._cmfis[market]

    def carry(self, rulebook: Rulebook, market: str) -> Carry:
        name = self.carry_name(rulebook, market)
        if name not in self._carries:
            carry = self._own_carry(rulebook, rulebook.futures[market])
            for since, successor in self.successors(rulebook, market):
                carry = carry.followed_by(self._own_carry(rulebook, successor), since)
            self._carries[name] = carry.through(self.last_day)
        return self._carries[name]

    def successors(self, rulebook: Rulebook, market: str) -> list[Successor]:
        """In the order in which they took over."""
        old = rulebook.known_markets[market]
        found, since, names = [], LONG_AGO, {market}
        for decision in self.data.decisions:
            if decision.action == "replace" and decision.id in names and decision.date > since:
                new = rulebook.known_markets.get(decision.replacement)
                like = new and (new.currency, new.asset_class) == (old.currency, old.asset_class)
                if new is None or not like or new.id not in self.data.prices:
                    raise DataError(
                        f"decisions: {decision.replacement} cannot replace {market}. It must be a futures market "
                        f"that {rulebook.id} knows, of the same asset class, in {old.currency}, and has prices."
                    )
                found.append(Successor(decision.date, new))
                since, names = decision.date, {market, new.id}
        return found

    def _own_carry(self, rulebook: Rulebook, market: Market) -> Carry:
        if market.asset_class == "CO":
            return commodity_carry(self.cmfi(market))
        return observed_carry(market, self.data, rulebook.settings.bond_carry)

    def _curve(self, market: Market) -> FuturesCurve:
        if market not in self._curves:
            self._curves[market] = futures_curve(market, self.data, self.last_day)
        return self._curves[market]

    def _rolled(self, rulebook: Rulebook, market: str, roll: Callable[[FuturesCurve], RollIndex]) -> RollIndex:
        index = roll(self._curve(rulebook.known_markets[market]))
        for since, successor in self.successors(rulebook, market):
            if since <= self.last_day:
                index = replaced(index, roll(self._curve(successor)), since, f"{market} by {successor.id}")
        return index
