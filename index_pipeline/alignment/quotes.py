"""Each instrument's value R on an index's days, and the inputs behind it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from index_pipeline.alignment.feeds import Feed, Sampler, day_before
from index_pipeline.common.arrays import (
    LONG_AGO,
    NO_DAY,
    ONE_DAY,
    Bools,
    Day,
    Days,
    Floats,
    Ints,
    among_dates,
    as_day,
    as_days,
    days_between,
    first_true,
    lagged,
    latest,
    take,
)
from index_pipeline.common.errors import DataError
from index_pipeline.common.rounding import round_half_away
from index_pipeline.engine import etf
from index_pipeline.futures.curve import price_days
from index_pipeline.futures.roll import RollIndex
from index_pipeline.futures.rule import RollRule
from index_pipeline.marketdata.corporate_actions import (
    dividends,
    not_applied,
    per_original_unit,
    require_currency,
    split_factor,
)
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import closed_days
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.series import EMPTY, Series
from index_pipeline.rulebooks.components import CashEtf, CompoundedRate, Etf, ExcessReturn, IndexComponent
from index_pipeline.rulebooks.needs import close_id, stand_in
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache

NAV_DECIMALS = 3


class Futures(NamedTuple):
    """The roll index behind a quote, and its row on each day."""

    market: Market
    roll: RollIndex
    rows: Ints
    same_day: bool
    is_local: bool = False
    rule: RollRule | None = None


@dataclass(frozen=True, eq=False)
class Quote:
    value: Floats
    cost_rate: Floats
    # The price as its source gives it, and its date.
    price: Floats
    price_date: Days
    feeds: dict[str, Feed] = field(default_factory=dict)
    futures: Futures | None = None
    # For funds: the level before any hedge.
    unhedged: Floats | None = None
    stand_in: str = ""
    # What serves for a fund that has no NAV yet, and the days after its inception on which it does.
    proxy: str = ""
    proxy_days: Bools | None = None
    warnings: tuple[str, ...] = ()


def _absent(days: Days) -> Quote:
    nothing = np.full(len(days), np.nan)
    return Quote(nothing, nothing, nothing, np.full(len(days), NO_DAY))


def _futures(futures: Futures, days: Days, max_stale_days: int) -> Quote:
    name, roll, rows = futures.market.id, futures.roll, futures.rows
    value, dated = take(roll.level, rows), take(roll.price_date, rows, NO_DAY)
    due = roll.awaited_from(max_stale_days)
    awaited = days >= due + (0 if futures.same_day else 1)
    if due < roll.next_due:
        name += f" {roll.last_price(int(np.searchsorted(roll.days, due)))[0]}"
    # The roll index checks the stale limit itself, in trading days.
    age, carried = np.zeros(len(days), np.int64), take(roll.age, rows, 0) > 0
    feed = Feed(f"{name} futures", value, dated, age, carried, awaited, rows >= 0)
    return Quote(value, take(roll.cost_rate, rows), take(roll.price, rows), dated, {"price": feed}, futures)


def _with_proxy(quote: Quote, name: str, spec: Etf | CashEtf, proxy: str, feed: Feed) -> Quote:
    """Before the inception date a proxy is the rule. After it, it stands in."""
    lacking = np.isnan(quote.feeds["price"].value) & (feed.dated > as_day(spec.inception or LONG_AGO))
    if not lacking.any():
        return quote
    text = f"its proxy {proxy} for {name}" if isinstance(spec, Etf) else f"{proxy} for {name}"
    # The first NAV has none before it, so the proxy gives that day's return too.
    return replace(quote, stand_in=text, proxy=proxy, proxy_days=lacking | lagged(lacking, fill=False))


def navs(data: MarketData, name: str, spec: Etf | CashEtf) -> Series:
    """From the inception date, with what serves on the days without one. Those of the portfolio's funds are rounded."""
    series = data.fund_values(name)
    series = series.where(series.dates >= as_day(spec.inception or LONG_AGO))
    return Series(series.dates, round_half_away(series.values, NAV_DECIMALS)) if isinstance(spec, Etf) else series


def withholding_tax(rulebook: Rulebook, spec: Etf, days: Days) -> Floats:
    """A rate applies from the first day of its period. The first also covers earlier days."""
    if spec.domicile is None:
        return np.zeros(len(days))
    periods = sorted(rulebook.withholding_tax[spec.domicile], key=lambda period: period.since)
    rows = latest(as_days([period.since for period in periods]), days)
    return np.array([period.rate for period in periods])[np.maximum(rows, 0)]


def total_return(rulebook: Rulebook, data: MarketData, name: str, spec: Etf | CashEtf) -> Series:
    """ADJ: the NAV, with splits undone and dividends reinvested."""
    series = per_original_unit(data, name, "nav", navs(data, name, spec))
    if (series.values <= 0).any():
        raise DataError(f"observations: a NAV of {name} rounds to zero. Check its unit.")
    if isinstance(spec, CashEtf):
        return series
    paid = per_original_unit(data, name, "nav", dividends(data, name, spec.currency))
    return etf.adjusted_nav(name, series, paid, withholding_tax(rulebook, spec, series.dates))


class Quotes:
    def __init__(self, rulebook: Rulebook, series_cache: SeriesCache, sampler: Sampler, month_ends: Days) -> None:
        self._rulebook, self._series_cache, self._sampler, self._month_ends = (
            rulebook,
            series_cache,
            sampler,
            month_ends,
        )
        self._data, self._days = series_cache.data, sampler.days
        self._max_stale_days = rulebook.settings.max_stale_days
        self._hedges: dict[str, dict[str, Feed]] = {}

    def all(self) -> dict[str, Quote]:
        specs = {name: self._rulebook.components.get(name) for name in self._rulebook.instruments}
        quotes = self._funds({name: spec for name, spec in specs.items() if isinstance(spec, Etf)})
        for name, spec in specs.items():
            match spec:
                case None:
                    quotes[name] = self._market(name)
                case IndexComponent():
                    quotes[name] = self._index(name, spec)
                case ExcessReturn():
                    quotes[name] = self._excess_return(name, spec)
                case CashEtf():
                    quotes[name] = self._cash_fund(name, spec)
                case CompoundedRate():
                    quotes[name] = self._compounded_rate(spec)
        for name, spec in specs.items():
            if spec is not None:
                given = close_id(self._rulebook, self._data, name)
                require_currency(self._data, given, spec.currency)
                warnings = not_applied(self._data, given, "nav" if isinstance(spec, Etf | CashEtf) else "close")
                if (
                    isinstance(spec, IndexComponent)
                    and given == name
                    and len(self._data.series(spec.also or "", "close"))
                ):
                    warnings.append(f"{name} is also given as {spec.also}, whose values are not used.")
                quotes[name] = replace(quotes[name], warnings=tuple(warnings))
                if self._rulebook.is_converted(name):
                    quotes[name] = self._converted(name, quotes[name])
        return {name: quotes[name] for name in specs}

    def _converted(self, name: str, quote: Quote) -> Quote:
        base, own = self._rulebook.currency_of(name), self._rulebook.components[name].currency
        spot = self._sampler.fixing(base, own)
        feeds = quote.feeds | {"conversion": spot.during(np.isfinite(quote.value))}
        return replace(quote, value=quote.value / spot.value, feeds=feeds)

    def _feed(self, name: str, field: str, series: Series, calendar: str | None) -> Feed:
        return self._sampler.feed(f"{name} {field}", series, calendar, closed_days(self._data.decisions, [name]))

    def _nav(self, name: str, spec: Etf | CashEtf) -> Feed:
        feed = self._feed(name, "nav", navs(self._data, name, spec), spec.calendar)
        lacking, fallbacks = feed.used & ~among_dates(feed.dated, self._data.series(name, "nav").dates), {}
        if lacking.any():
            indicative = among_dates(feed.dated, self._data.series(name, "indicative_nav").dates)
            fallbacks = {
                f"the indicative NAV of {name}": lacking & indicative,
                f"the market price of {name}": lacking & ~indicative,
            }
        return replace(feed, fallbacks=fallbacks)

    def _unsplit(self, name: str, field: str, feed: Feed) -> Floats:
        return feed.value * split_factor(self._data, name, field, feed.dated)

    def _quote(self, value: Floats, cost: float, **feeds: Feed) -> Quote:
        price = feeds["price"]
        return Quote(value, np.full(len(value), cost), price.value, price.dated, feeds)

    def _priced_as_on(self, market: Market) -> Days:
        """For each day, the day whose value a market has."""
        if self._rulebook.holiday_price == "latest":
            return self._days
        calendars = self._data.calendars
        is_open = calendars.of_market(market, self._data.prices[market.id].days).is_open(self._days)
        last_business_day = calendars.joint(self._rulebook.all_business_calendars).shift(self._days, 0, "backward")
        return np.where(is_open, self._days, last_business_day)

    def _market(self, name: str) -> Quote:
        market, rule = self._rulebook.futures[name], self._rulebook.rolls.get(name)
        if market.id not in self._data.prices:
            return _absent(self._days)
        roll, same_day = self._series_cache.traded(self._rulebook, market.id, rule), self._rulebook.is_same_day(name)
        rows = price_days(roll.days, self._priced_as_on(market), same_day=same_day)
        return _futures(Futures(market, roll, rows, same_day, rule=rule), self._days, self._max_stale_days)

    def _index(self, name: str, spec: IndexComponent) -> Quote:
        market = stand_in(self._rulebook, self._data, name)
        if market is None:
            name = close_id(self._rulebook, self._data, name)
            close = self._feed(name, "close", self._data.series(name, "close"), spec.calendar)
            return self._quote(self._unsplit(name, "close", close), spec.cost, price=close)
        cache, strictly = self._series_cache, self._sampler.strictly
        rule = spec.stand_in if isinstance(spec.stand_in, RollRule) else None
        roll = cache.traded(self._rulebook, market.id, rule) if rule else cache.local(self._rulebook, market.id)
        rows = price_days(roll.days, self._days, same_day=not strictly)
        quote = _futures(
            Futures(market, roll, rows, not strictly, rule is None, rule), self._days, self._max_stale_days
        )
        feed = quote.feeds["price"]
        carried = feed.carried if strictly else feed.carried | (feed.dated < self._days)
        return replace(
            quote,
            cost_rate=np.full(len(self._days), spec.cost),
            feeds={"price": replace(feed, carried=carried)},
            stand_in=f"{'a' if rule else 'the'} roll index of {market.id} for {name}",
        )

    def _excess_return(self, name: str, spec: ExcessReturn) -> Quote:
        close = self._feed(name, "close", self._data.series(name, "close"), spec.calendar)
        rate = self._sampler.rate(spec.rate)
        value = etf.excess_return(self._unsplit(name, "close", close), rate.value + spec.funding_spread, self._days)
        return self._quote(value, spec.cost, price=close, rate=day_before(rate).during(np.isfinite(value)))

    def _compounded_rate(self, spec: CompoundedRate) -> Quote:
        """R[t] = R[t-1] * (1 + rate[t-1] * days / basis). Its price is that rate, in percent."""
        rate = self._sampler.rate(spec.rate)
        accrued = day_before(rate)
        growth = 1 + accrued.value * days_between(self._days) / spec.basis
        quote = self._quote(etf.compounded(growth, first_true(np.isfinite(rate.value))), spec.cost, price=accrued)
        return replace(quote, price=accrued.value * 100)

    def _cash_fund(self, name: str, spec: CashEtf) -> Quote:
        nav, rate = self._nav(name, spec), self._sampler.rate(spec.rate)
        accrual = 1 + (lagged(rate.value) - spec.expense) * days_between(self._days) / 365
        first = first_true(np.isfinite(nav.value) | np.isfinite(rate.value))
        quote = self._quote(
            etf.compounded(etf.fund_growth(self._unsplit(name, "nav", nav), accrual), first),
            spec.cost,
            price=nav.during(np.isfinite(nav.value)),
            rate=day_before(rate).during(np.isnan(lagged(nav.value))),
        )
        return _with_proxy(replace(quote, unhedged=quote.value), name, spec, "the overnight rate", rate)

    def _hedge_feeds(self, spec: Etf) -> dict[str, Feed]:
        base = self._rulebook.currency
        if not spec.hedged or spec.currency == base:
            return {}
        if spec.currency not in self._hedges:
            self._hedges[spec.currency] = {
                kind: self._sampler.fixing(base, spec.currency, kind) for kind in ("spot", "forward_1m")
            }
        return self._hedges[spec.currency]

    def _funds(self, specs: dict[str, Etf]) -> dict[str, Quote]:
        """All are 100 on the first day on which every one of them, and its hedge, has a value."""
        inputs = {}
        valued = np.ones(len(self._days), dtype=bool)
        for name, spec in specs.items():
            adjusted = total_return(self._rulebook, self._data, name, spec)
            nav = self._nav(name, spec)
            closes = self._data.series(spec.proxy, "close") if spec.proxy else EMPTY
            proxy = self._feed(spec.proxy or name, "close", closes, spec.calendar)
            inputs[name] = nav, proxy, adjusted.on(self._days - self._sampler.strictly * ONE_DAY)
            valued &= np.isfinite(nav.value) | np.isfinite(proxy.value)
            for feed in self._hedge_feeds(spec).values():
                valued &= np.isfinite(feed.value)
        first = first_true(valued)
        return {name: self._fund(name, specs[name], *inputs[name], first) for name in specs}

    def _fund(self, name: str, spec: Etf, nav: Feed, proxy: Feed, adjusted: Floats, first: int) -> Quote:
        closes = self._unsplit(spec.proxy or name, "close", proxy)
        substitute = closes / lagged(closes) - spec.expense * days_between(self._days) / 365
        value = unhedged = etf.compounded(etf.fund_growth(adjusted, substitute), first)
        hedge = self._hedge_feeds(spec)
        if hedge:
            spot, forward = hedge["spot"].value, hedge["forward_1m"].value
            value = etf.hedged(unhedged, spot, forward, self._days, self._month_ends, first)
        has_nav = np.isfinite(nav.value)
        on_proxy = ~lagged(has_nav, fill=False) & np.isfinite(proxy.value)
        quote = self._quote(value, spec.cost, price=nav.during(has_nav), proxy=proxy.during(on_proxy), **hedge)
        quote = replace(
            quote,
            price=np.where(has_nav, nav.value, proxy.value),
            price_date=np.where(has_nav, nav.dated, proxy.dated),
            unhedged=unhedged,
        )
        return _with_proxy(quote, name, spec, spec.proxy or "", proxy)


def last_price_day(day: Day, *, same_day: bool) -> Day:
    return as_day(day if same_day else day - ONE_DAY)
