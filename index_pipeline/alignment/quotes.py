"""Each instrument's value on an index's days, and the inputs behind that value."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from index_pipeline.common.arrays import (
    NO_DAY,
    ONE_DAY,
    Day,
    Days,
    as_day,
    first_true,
    take,
)
from index_pipeline.common.recent import Recent
from index_pipeline.components.base import TaxRate
from index_pipeline.components.quote import Futures, Quote
from index_pipeline.futures.curve import price_days
from index_pipeline.futures.rule import RollRule
from index_pipeline.marketdata.decisions import closed_days
from index_pipeline.marketdata.feeds import Feed, Sampler
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.series import Series
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache


def _empty_quote(days: Days) -> Quote:
    nothing = np.full(len(days), np.nan)
    return Quote(nothing, nothing, nothing, np.full(len(days), NO_DAY))


def _futures_quote(futures: Futures, days: Days, max_stale_days: int) -> Quote:
    name, roll, rows = futures.market.id, futures.roll, futures.rows
    value, dated = take(roll.level, rows), take(roll.price_date, rows, NO_DAY)
    due = roll.awaited_from(max_stale_days)
    awaited = days >= due + (0 if futures.same_day else 1)
    if due < roll.next_due:
        name += f" {roll.last_price(int(np.searchsorted(roll.days, due)))[0]}"
    # The roll index checks the stale limit itself, in trading days.
    age = np.zeros(len(days), np.int64)
    carried = take(roll.age, rows, 0) > 0
    feed = Feed(f"{name} futures", value, dated, age, carried, awaited, rows >= 0)
    return Quote(value, take(roll.cost_rate, rows), take(roll.price, rows), dated, {"price": feed}, futures)


class Quotes:
    """Puts the values of a rulebook's instruments on its days.

    Futures markets are valued here, from their roll indices. Each component is valued by the rule of its kind.
    """

    def __init__(self, rulebook: Rulebook, series_cache: SeriesCache, sampler: Sampler, month_ends: Days) -> None:
        self.data = series_cache.data
        self.sampler = sampler
        self.days = sampler.days
        self.month_ends = month_ends
        self.currency = rulebook.currency
        self.withholding_tax: Mapping[str, Sequence[TaxRate]] = rulebook.withholding_tax
        self._rulebook = rulebook
        self._series_cache = series_cache
        self._max_stale_days = rulebook.settings.max_stale_days
        self._feeds = Recent(1000)

    def all(self) -> dict[str, Quote]:
        """Return the quote of every instrument, in the rulebook's order."""
        components = self._rulebook.components
        return {
            name: self._component(name) if name in components else self._market(name)
            for name in self._rulebook.instruments
        }

    @cached_property
    def common_start(self) -> int:
        has_value = np.ones(len(self.days), dtype=bool)
        for name in self._rulebook.components.keys() & self._rulebook.instruments:
            if (own := self._rulebook.components[name].days_with_a_value(name, self)) is not None:
                has_value &= own
        return first_true(has_value)

    def feed(self, name: str, field: str, series: Series, calendar: str | None) -> Feed:
        return self.sampler.feed(f"{name} {field}", series, calendar, closed_days(self.data.decisions, [name]))

    def fixing(self, currency: str, field: str) -> Feed:
        return self._feeds.get((currency, field), partial(self.sampler.fixing, self.currency, currency, field))

    def stand_in(self, market: str, rule: RollRule | None) -> Quote:
        cache, strictly = self._series_cache, self.sampler.strictly
        roll = cache.traded(self._rulebook, market, rule) if rule else cache.local(self._rulebook, market)
        rows = price_days(roll.days, self.days, same_day=not strictly)
        futures = Futures(self._rulebook.known_markets[market], roll, rows, not strictly, rule is None, rule)
        quote = _futures_quote(futures, self.days, self._max_stale_days)
        feed = quote.feeds["price"]
        carried = feed.carried if strictly else feed.carried | (feed.dated < self.days)
        return replace(quote, feeds={"price": replace(feed, carried=carried)})

    def _component(self, name: str) -> Quote:
        """Return a component's quote, converted at spot into its node's currency if it bears currency risk."""
        component = self._rulebook.components[name]
        self.data.require_currency(component.data_id(name, self.data), component.currency)
        quote = component.quote(name, self)
        if not self._rulebook.is_converted(name):
            return quote
        spot = self.sampler.fixing(self._rulebook.currency_of(name), component.currency)
        feeds = quote.feeds | {"conversion": spot.during(np.isfinite(quote.value))}
        return replace(quote, value=quote.value / spot.value, feeds=feeds)

    def _priced_as_on(self, market: Market) -> Days:
        """Return the day as of which a market is priced, for each of the index's days.

        That is the day itself, unless the rulebook's `holiday_price` takes the last Business Day on an exchange
        holiday.
        """
        if self._rulebook.holiday_price == "latest":
            return self.days
        calendars = self.data.calendars
        is_open = calendars.of_market(market, self.data.prices[market.id].days).is_open(self.days)
        last_business_day = calendars.joint(self._rulebook.all_business_calendars).shift(self.days, 0, "backward")
        return np.where(is_open, self.days, last_business_day)

    def _market(self, name: str) -> Quote:
        market, rule = self._rulebook.futures[name], self._rulebook.rolls.get(name)
        if market.id not in self.data.prices:
            return _empty_quote(self.days)
        roll = self._series_cache.traded(self._rulebook, market.id, rule)
        same_day = self._rulebook.is_same_day(name)
        rows = price_days(roll.days, self._priced_as_on(market), same_day=same_day)
        return _futures_quote(Futures(market, roll, rows, same_day, rule=rule), self.days, self._max_stale_days)


def last_price_day(day: Day, *, same_day: bool) -> Day:
    """Return the latest date whose price may enter the level of `day`."""
    return as_day(day if same_day else day - ONE_DAY)
