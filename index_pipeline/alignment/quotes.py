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
    """One instrument's value R and trading cost on each of an index's days, with the inputs behind them."""

    value: Floats
    cost_rate: Floats
    # The price as its source gives it, and its date.
    price: Floats
    price_date: Days
    feeds: dict[str, Feed] = field(default_factory=dict)
    futures: Futures | None = None
    # For funds: the level before any hedge.
    unhedged: Floats | None = None
    # A text that names what stands in for missing data, or "" if nothing does.
    stand_in: str = ""
    # What replaces a fund that has no NAV yet, and the days after the fund's inception on which it does so.
    proxy: str = ""
    proxy_days: Bools | None = None
    warnings: tuple[str, ...] = ()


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


def _with_proxy_label(quote: Quote, name: str, spec: Etf | CashEtf, proxy: str, feed: Feed) -> Quote:
    """Label a fund's quote with the days after its inception on which a proxy replaces the NAV.

    Before the inception date the rules themselves call for the proxy, so those days need no label.
    """
    no_nav = np.isnan(quote.feeds["price"].value) & (feed.dated > as_day(spec.inception or LONG_AGO))
    if not no_nav.any():
        return quote
    text = f"its proxy {proxy} for {name}" if isinstance(spec, Etf) else f"{proxy} for {name}"
    # The first NAV has no earlier NAV to give a return, so the proxy is used on that day too.
    return replace(quote, stand_in=text, proxy=proxy, proxy_days=no_nav | lagged(no_nav, fill=False))


def navs(data: MarketData, name: str, spec: Etf | CashEtf) -> Series:
    """Return a fund's NAVs from its inception date. Those of an `Etf` are rounded, and those of a `CashEtf` are not.

    A day without a NAV takes the indicative NAV, or else the market price.
    """
    series = data.fund_values(name)
    series = series.where(series.dates >= as_day(spec.inception or LONG_AGO))
    return Series(series.dates, round_half_away(series.values, NAV_DECIMALS)) if isinstance(spec, Etf) else series


def withholding_tax(rulebook: Rulebook, spec: Etf, days: Days) -> Floats:
    """Return the rate of tax on a fund's dividends on each day.

    A rate applies from the first day of its period. The first rate also covers all earlier days.
    """
    if spec.domicile is None:
        return np.zeros(len(days))
    periods = sorted(rulebook.withholding_tax[spec.domicile], key=lambda period: period.since)
    rows = latest(as_days([period.since for period in periods]), days)
    return np.array([period.rate for period in periods])[np.maximum(rows, 0)]


def total_return(rulebook: Rulebook, data: MarketData, name: str, spec: Etf | CashEtf) -> Series:
    """Return a fund's adjusted NAV (ADJ): splits are undone and, except for a cash fund, net dividends reinvested."""
    series = per_original_unit(data, name, "nav", navs(data, name, spec))
    if (series.values <= 0).any():
        raise DataError(f"observations: a NAV of {name} rounds to zero. Check its unit.")
    if isinstance(spec, CashEtf):
        return series
    paid = per_original_unit(data, name, "nav", dividends(data, name, spec.currency))
    return etf.adjusted_nav(name, series, paid, withholding_tax(rulebook, spec, series.dates))


class Quotes:
    """A builder of the quotes of a rulebook's instruments, with a method for each kind of instrument."""

    def __init__(self, rulebook: Rulebook, series_cache: SeriesCache, sampler: Sampler, month_ends: Days) -> None:
        self._rulebook = rulebook
        self._series_cache = series_cache
        self._sampler = sampler
        self._month_ends = month_ends
        self._data = series_cache.data
        self._days = sampler.days
        self._max_stale_days = rulebook.settings.max_stale_days
        self._hedges: dict[str, dict[str, Feed]] = {}

    def all(self) -> dict[str, Quote]:
        """Return the quote of every instrument, in the rulebook's order."""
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
                data_id = close_id(self._rulebook, self._data, name)
                require_currency(self._data, data_id, spec.currency)
                warnings = not_applied(self._data, data_id, "nav" if isinstance(spec, Etf | CashEtf) else "close")
                if (
                    isinstance(spec, IndexComponent)
                    and data_id == name
                    and len(self._data.series(spec.also or "", "close"))
                ):
                    warnings.append(f"{name} is also given as {spec.also}, whose values are not used.")
                quotes[name] = replace(quotes[name], warnings=tuple(warnings))
                if self._rulebook.is_converted(name):
                    quotes[name] = self._converted(name, quotes[name])
        return {name: quotes[name] for name in specs}

    def _converted(self, name: str, quote: Quote) -> Quote:
        """Convert a component's whole value, at each day's spot rate, into the currency of the node that holds it."""
        spot = self._sampler.fixing(self._rulebook.currency_of(name), self._rulebook.components[name].currency)
        feeds = quote.feeds | {"conversion": spot.during(np.isfinite(quote.value))}
        return replace(quote, value=quote.value / spot.value, feeds=feeds)

    def _feed(self, name: str, field: str, series: Series, calendar: str | None) -> Feed:
        return self._sampler.feed(f"{name} {field}", series, calendar, closed_days(self._data.decisions, [name]))

    def _nav(self, name: str, spec: Etf | CashEtf) -> Feed:
        """Sample a fund's NAV, and record the days on which its indicative NAV or market price was used instead."""
        feed = self._feed(name, "nav", navs(self._data, name, spec), spec.calendar)
        no_nav = feed.used & ~among_dates(feed.dated, self._data.series(name, "nav").dates)
        fallbacks = {}
        if no_nav.any():
            indicative = among_dates(feed.dated, self._data.series(name, "indicative_nav").dates)
            fallbacks = {
                f"the indicative NAV of {name}": no_nav & indicative,
                f"the market price of {name}": no_nav & ~indicative,
            }
        return replace(feed, fallbacks=fallbacks)

    def _split_adjusted(self, name: str, field: str, feed: Feed) -> Floats:
        return feed.value * split_factor(self._data, name, field, feed.dated)

    def _quote(self, value: Floats, cost: float, **feeds: Feed) -> Quote:
        price = feeds["price"]
        return Quote(value, np.full(len(value), cost), price.value, price.dated, feeds)

    def _priced_as_on(self, market: Market) -> Days:
        """Return the day as of which a market is priced, for each of the index's days.

        That is the day itself, unless the rulebook's `holiday_price` takes the last Business Day on an exchange
        holiday.
        """
        if self._rulebook.holiday_price == "latest":
            return self._days
        calendars = self._data.calendars
        is_open = calendars.of_market(market, self._data.prices[market.id].days).is_open(self._days)
        last_business_day = calendars.joint(self._rulebook.all_business_calendars).shift(self._days, 0, "backward")
        return np.where(is_open, self._days, last_business_day)

    def _market(self, name: str) -> Quote:
        market, rule = self._rulebook.futures[name], self._rulebook.rolls.get(name)
        if market.id not in self._data.prices:
            return _empty_quote(self._days)
        roll = self._series_cache.traded(self._rulebook, market.id, rule)
        same_day = self._rulebook.is_same_day(name)
        rows = price_days(roll.days, self._priced_as_on(market), same_day=same_day)
        return _futures_quote(Futures(market, roll, rows, same_day, rule=rule), self._days, self._max_stale_days)

    def _index(self, name: str, spec: IndexComponent) -> Quote:
        """Quote an index component from its closes or, if it has none, from the roll index that stands in for it."""
        market = stand_in(self._rulebook, self._data, name)
        if market is None:
            name = close_id(self._rulebook, self._data, name)
            close = self._feed(name, "close", self._data.series(name, "close"), spec.calendar)
            return self._quote(self._split_adjusted(name, "close", close), spec.cost, price=close)
        cache = self._series_cache
        strictly = self._sampler.strictly
        rule = spec.stand_in if isinstance(spec.stand_in, RollRule) else None
        roll = cache.traded(self._rulebook, market.id, rule) if rule else cache.local(self._rulebook, market.id)
        rows = price_days(roll.days, self._days, same_day=not strictly)
        quote = _futures_quote(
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
        value = etf.excess_return(
            self._split_adjusted(name, "close", close), rate.value + spec.funding_spread, self._days
        )
        return self._quote(value, spec.cost, price=close, rate=day_before(rate).during(np.isfinite(value)))

    def _compounded_rate(self, spec: CompoundedRate) -> Quote:
        """Quote a deposit: R[t] = R[t-1] * (1 + rate[t-1] * days / basis). Its price is rate[t-1], in percent."""
        rate = self._sampler.rate(spec.rate)
        accrued = day_before(rate)
        growth = 1 + accrued.value * days_between(self._days) / spec.basis
        quote = self._quote(etf.compounded(growth, first_true(np.isfinite(rate.value))), spec.cost, price=accrued)
        return replace(quote, price=accrued.value * 100)

    def _cash_fund(self, name: str, spec: CashEtf) -> Quote:
        """Quote a cash fund. It follows its NAV, and until it has one, the overnight rate less its expenses."""
        nav, rate = self._nav(name, spec), self._sampler.rate(spec.rate)
        accrual = 1 + (lagged(rate.value) - spec.expense) * days_between(self._days) / 365
        first = first_true(np.isfinite(nav.value) | np.isfinite(rate.value))
        quote = self._quote(
            etf.compounded(etf.fund_growth(self._split_adjusted(name, "nav", nav), accrual), first),
            spec.cost,
            price=nav.during(np.isfinite(nav.value)),
            rate=day_before(rate).during(np.isnan(lagged(nav.value))),
        )
        return _with_proxy_label(replace(quote, unhedged=quote.value), name, spec, "the overnight rate", rate)

    def _hedge_feeds(self, spec: Etf) -> dict[str, Feed]:
        """Return the spot and one-month forward rates of a fund's currency hedge, or nothing if it has no hedge."""
        base = self._rulebook.currency
        if not spec.hedged or spec.currency == base:
            return {}
        if spec.currency not in self._hedges:
            self._hedges[spec.currency] = {
                kind: self._sampler.fixing(base, spec.currency, kind) for kind in ("spot", "forward_1m")
            }
        return self._hedges[spec.currency]

    def _funds(self, specs: dict[str, Etf]) -> dict[str, Quote]:
        """Quote the ETFs together. All are 100 on the first day on which every fund and every hedge has a value."""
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
        """Quote one ETF. It follows its adjusted NAV, and until it has one, its proxy less its expenses."""
        closes = self._split_adjusted(spec.proxy or name, "close", proxy)
        proxy_growth = closes / lagged(closes) - spec.expense * days_between(self._days) / 365
        value = unhedged = etf.compounded(etf.fund_growth(adjusted, proxy_growth), first)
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
        return _with_proxy_label(quote, name, spec, spec.proxy or "", proxy)


def last_price_day(day: Day, *, same_day: bool) -> Day:
    """Return the latest date whose price may enter the level of `day`."""
    return as_day(day if same_day else day - ONE_DAY)
