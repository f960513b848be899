"""Roll indices, CMFIs and carry, each calculated once however many rulebooks read it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from index_pipeline.common.arrays import LONG_AGO, Day, month_of
from index_pipeline.common.errors import DataError
from index_pipeline.common.recent import Recent
from index_pipeline.futures.cmfi import Cmfi, constant_maturity_prices
from index_pipeline.futures.curve import FuturesCurve, futures_curve
from index_pipeline.futures.roll import RollIndex, local_roll_index, replaced, traded_roll_index
from index_pipeline.futures.rule import RollRule
from index_pipeline.futures.schedule import ruled_roll_index
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.markets import Market
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series import definitions
from index_pipeline.series.definitions import SeriesDefinition, Successor
from index_pipeline.series.tables import CARRY, CMFI, LOCAL_ROLL_INDICES
from index_pipeline.signals.carry import Carry, commodity_carry, observed_carry

SeriesValues = RollIndex | Cmfi | Carry


class SeriesCache:
    """Calculates each roll index, CMFI or carry series through `last_day` on first use, and keeps it.

    `stored` maps a table's name to a function that loads its series. Those series are loaded and never calculated.
    """

    def __init__(
        self, data: MarketData, last_day: Day, stored: Mapping[str, Callable[[str], SeriesValues]] | None = None
    ) -> None:
        self.data = data
        self.last_day = last_day
        # What rulebooks work out from these data and series. Equal subtrees are calculated once, too.
        self.aligned_inputs = Recent(8)
        self.histories = Recent(300)
        self.gaps = Recent(1000)
        self._stored = stored or {}
        self._curves: dict[tuple[Market, Day], FuturesCurve] = {}
        self._calculated: dict[tuple[str, str], SeriesValues] = {}

    def values(self, series: SeriesDefinition) -> SeriesValues:
        if series.table.name in self._stored:
            return self._stored[series.table.name](series.name)
        key = series.table.name, series.name
        if key not in self._calculated:
            self._calculated[key] = self._calculate(series)
        return self._calculated[key]

    def local(self, rulebook: Rulebook, market: str) -> RollIndex:
        return cast(RollIndex, self.values(definitions.local_series(rulebook, self.data, market)))

    def traded(self, rulebook: Rulebook, market: str, rule: RollRule | None = None) -> RollIndex:
        """Return the roll index in which a rulebook holds a market: by the handbooks' rule, unless one is given."""
        return cast(RollIndex, self.values(definitions.traded_series(rulebook, self.data, market, rule)))

    def cmfi(self, market: Market) -> Cmfi:
        return cast(Cmfi, self.values(definitions.cmfi_series(market)))

    def carry(self, rulebook: Rulebook, market: str) -> Carry:
        return cast(Carry, self.values(definitions.carry_series(rulebook, self.data, market)))

    def successors(self, rulebook: Rulebook, market: str) -> tuple[Successor, ...]:
        return definitions.successors(rulebook, self.data, market)

    def curve(self, market: Market, since: Day = LONG_AGO) -> FuturesCurve:
        if (market, since) not in self._curves:
            self._curves[market, since] = futures_curve(market, self.data, self.last_day, since)
        return self._curves[market, since]

    def _calculate(self, series: SeriesDefinition) -> SeriesValues:
        if series.table is CMFI:
            return constant_maturity_prices(self.curve(series.market))
        if series.table is CARRY:
            carry = self._carry_of(series, series.market)
            for since, successor in series.successors:
                carry = carry.followed_by(self._carry_of(series, successor), since)
            return carry.through(self.last_day)
        index = self._roll_index_of(series, series.market)
        for since, successor in series.successors:
            if since <= self.last_day:
                names = f"{series.market.id} by {successor.id}"
                index = replaced(index, self._roll_index_of(series, successor), since, names)
        return index

    def _carry_of(self, series: SeriesDefinition, market: Market) -> Carry:
        if market.asset_class == "CO":
            return commodity_carry(self.cmfi(market))
        return observed_carry(market, self.data, series.bond_carry)

    def _roll_index_of(self, series: SeriesDefinition, market: Market) -> RollIndex:
        """Return a market's roll index, calculated from its first price.

        If that fails before the rulebook's `first_day`, the roll index starts afresh at that day.
        """
        if series.first_day is None:
            return self._rolled(series, market, LONG_AGO)
        priced = self.data.prices[market.id].days
        # The last prices before the first day serve on it if the market is closed then.
        eve = priced[max(int(np.searchsorted(priced, series.first_day)) - 1, 0)]
        for since in (LONG_AGO, eve):
            with suppress(DataError):
                if (index := self._rolled(series, market, since)).fault_day >= series.first_day:
                    return index
        return self._rolled(series, market, series.first_day)

    def _rolled(self, series: SeriesDefinition, market: Market, since: Day) -> RollIndex:
        curve, rule = self.curve(market, since), series.rule
        if series.table is LOCAL_ROLL_INDICES:
            return local_roll_index(curve)
        calendar = self.data.calendars.joint(series.calendars)
        if rule is None:
            return traded_roll_index(curve, calendar, same_day=series.same_day)
        if rule.months:
            curve = self.curve(replace(market, months=rule.months), since)
        for day in curve.days[[0, -1]] if len(curve.days) else ():
            calendar.require(day, f"The roll rule of {series.market.id}")
        decided = (d for d in self.data.decisions if (d.action, d.id) == ("roll", market.id))
        return ruled_roll_index(curve, rule, calendar.days, {int(month_of(d.contract)): d.date for d in decided})
