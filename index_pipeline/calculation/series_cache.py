"""Work that rulebooks have in common, done once: roll indices, CMFIs and carry."""

import zlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

from index_pipeline.arrays import LONG_AGO, Day
from index_pipeline.errors import DataError
from index_pipeline.futures.cmfi import Cmfi, constant_maturity_prices
from index_pipeline.futures.curve import FuturesCurve, futures_curve
from index_pipeline.futures.roll import RollIndex, local_roll_index, replaced, traded_roll_index
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.marketdata.markets import Market, builtin_markets
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.signals.carry import BondCarry, Carry, commodity_carry, observed_carry


class RollSchedule(NamedTuple):
    """What a traded roll index takes from a rulebook."""

    business_calendars: tuple[str, ...]
    same_day: bool

    @classmethod
    def of(cls, rulebook: Rulebook, market: Market) -> "RollSchedule":
        return cls(rulebook.all_business_calendars, market.calendar in rulebook.same_day_calendars)


def _digest(value: object) -> str:
    return f"{zlib.crc32(repr(value).encode()):08x}"


def series_name(market: Market, variant: RollSchedule | str | None = None) -> str:
    """Names one calculated series. Rulebooks share it exactly when they would calculate the same."""
    name = market.id if builtin_markets().get(market.id) == market else f"{market.id}#{_digest(market)}"
    if isinstance(variant, RollSchedule):
        return f"{name} {'same' if variant.same_day else 'previous'} day {_digest(variant.business_calendars)}"
    return f"{name} {variant}" if variant and market.asset_class == "FI" else name


class SeriesCache:
    """Calculates each series through `last_day` when it is first asked for, unless it has been put in."""

    def __init__(self, data: MarketData, last_day: Day, rulebooks: Iterable[Rulebook] = ()) -> None:
        self.data = data
        self.last_day = last_day
        self.markets = builtin_markets() | {k: v for book in rulebooks for k, v in book.known_markets.items()}
        self.local_rolls: dict[str, RollIndex] = {}
        self.traded_rolls: dict[str, RollIndex] = {}
        self.cmfis: dict[str, Cmfi] = {}
        self.carries: dict[str, Carry] = {}
        self._curves: dict[Market, FuturesCurve] = {}

    def local(self, market: Market) -> RollIndex:
        name = series_name(market)
        if name not in self.local_rolls:
            self.local_rolls[name] = self._rolled(market, local_roll_index)
        return self.local_rolls[name]

    def traded(self, market: Market, schedule: RollSchedule) -> RollIndex:
        name = series_name(market, schedule)
        if name not in self.traded_rolls:
            business = self.data.calendars.joint(schedule.business_calendars)
            self.traded_rolls[name] = self._rolled(
                market, lambda curve: traded_roll_index(curve, business, same_day=schedule.same_day)
            )
        return self.traded_rolls[name]

    def cmfi(self, market: Market) -> Cmfi:
        name = series_name(market)
        if name not in self.cmfis:
            self.cmfis[name] = constant_maturity_prices(self._curve(market))
        return self.cmfis[name]

    def carry(self, market: Market, formula: BondCarry) -> Carry:
        name = series_name(market, formula)
        if name not in self.carries:
            carry = self._own_carry(market, formula)
            for decision, successor in self.successors(market):
                carry = carry.followed_by(self._own_carry(successor, formula), decision.date)
            self.carries[name] = carry.through(self.last_day)
        return self.carries[name]

    def successors(self, market: Market) -> list[tuple[Decision, Market]]:
        """The markets that a committee put in this one's place, in order."""
        found, since, names = [], LONG_AGO, {market.id}
        for decision in self.data.decisions:
            if decision.action == "replace" and decision.id in names and decision.date > since:
                new = self.markets.get(decision.replacement)
                like = new and (new.currency, new.asset_class) == (market.currency, market.asset_class)
                if new is None or not like or new.id not in self.data.prices:
                    raise DataError(
                        f"decisions: {decision.replacement} cannot replace {market.id}. It must be a futures "
                        f"market of the same asset class, in {market.currency}, with prices in the data."
                    )
                found.append((decision, new))
                since, names = decision.date, {market.id, new.id}
        return found

    def _own_carry(self, market: Market, formula: BondCarry) -> Carry:
        if market.asset_class == "CO":
            return commodity_carry(self.cmfi(market))
        return observed_carry(market, self.data, formula)

    def _curve(self, market: Market) -> FuturesCurve:
        if market not in self._curves:
            self._curves[market] = futures_curve(market, self.data, self.last_day)
        return self._curves[market]

    def _rolled(self, market: Market, roll: Callable[[FuturesCurve], RollIndex]) -> RollIndex:
        index = roll(self._curve(market))
        for decision, successor in self.successors(market):
            if decision.date <= self.last_day:
                index = replaced(index, roll(self._curve(successor)), decision.date, f"{market.id} by {successor.id}")
        return index
