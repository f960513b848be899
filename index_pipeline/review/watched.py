"""A rulebook's inputs as series of moves for the review, each move with the first Calculation Day that rests on it."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.common.arrays import (
    NO_DAY,
    Array,
    Day,
    Days,
    Floats,
    Ints,
    as_days,
    lagged,
    latest,
    month_name,
    take,
)
from index_pipeline.components.quote import Futures
from index_pipeline.engine.requirements import CarryYield
from index_pipeline.futures.curve import price_days
from index_pipeline.futures.roll import Leg
from index_pipeline.marketdata import fx
from index_pipeline.marketdata.data import MarketData, Prices
from index_pipeline.marketdata.feeds import Feed
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.series import Series, same_dates
from index_pipeline.marketdata.splits import per_original_unit
from index_pipeline.marketdata.tables import PERCENT_FIELDS, VALUE_FIELDS
from index_pipeline.review.doubt import Value
from index_pipeline.rulebooks import needs
from index_pipeline.signals.carry import carry_inputs

# No smaller move is doubted, however calm its input has been. Prices and premiums in logs, rates in points.
LEAST_PRICE_MOVE, _LEAST_PREMIUM_MOVE, _LEAST_RATE_MOVE, _LEAST_CURVE_MOVE = 0.003, 0.005, 2.0, 0.5


@dataclass(frozen=True, eq=False)
class Watched:
    """One input's values and moves, as the review judges them. Each array has a row for each new value."""

    day: Ints
    date: Days
    # What is compared from one row to the next, and how that reads: a "price", a "rate", or a ratio's name.
    measure: str
    move: Floats
    before: Floats
    after: Floats
    values: Callable[[int], tuple[Value, ...]]
    least: float = LEAST_PRICE_MOVE
    # Inputs of one group tend to move on the same days.
    peers: str = ""
    instrument: str = ""
    # What should move in step with it: its name, its moves, and for a contract the log of their ratio the day before.
    twin: str = ""
    twin_move: Floats | None = None
    # For an overnight rate: the other rates that the rulebook names beside it.
    other_rates: tuple[str, ...] = ()
    # Whether it is read on every Calculation Day, and not only for a month's signals.
    is_daily: bool = True
    spread: Floats | None = None
    # For futures on a roll day: the move of the incoming contract, and its value.
    entry_move: Floats | None = None
    entry: Callable[[int], Value] | None = None


@dataclass(frozen=True, eq=False)
class Rolled:
    """One leg of a roll index, and for each of its rows the Calculation Day that first reads it; -1 if none does."""

    market: Market
    days: Days
    leg: Leg
    day: Ints
    ids: Array
    instrument: str
    # The months of the year, from 0, whose contracts it holds one after another. Empty for a table of lead contracts.
    months: Collection[int]


def rolled(aligned: AlignedInputs, first: int = 0) -> Iterator[Rolled]:
    """Yield each leg of the roll indices that a rulebook reads, with the Calculation Day that first reads each row.

    Rows that are read before the day at position `first` count as not read.
    """
    rulebook, cache, days = aligned.rulebook, aligned.series_cache, aligned.universe.days
    found = [(quote.futures, quote.feeds["price"], name) for name, quote in aligned.quotes.items() if quote.futures]
    for market in needs.signal_markets(rulebook, aligned.data):
        roll, same_day = cache.local(rulebook, market.id), rulebook.is_same_day(market.id)
        local = Futures(market, roll, price_days(roll.days, days, same_day=same_day), same_day)
        found.append((local, aligned.quotes[market.id].feeds["price"], ""))
    for (market, roll, rows, _, _, rule), feed, name in found:
        first_read = np.searchsorted(np.maximum.accumulate(rows[: len(days)]), np.arange(len(roll.days)))
        day = np.where(np.append(feed.used[: len(days)], False)[first_read] & (first_read >= first), first_read, -1)
        later = cache.successors(rulebook, market.id)
        tickers = np.array([market.id, *(successor.market.id for successor in later)], dtype=object)
        ids = tickers[latest(as_days([successor.since for successor in later]), roll.days) + 1]
        months = replace(market, months=rule.months).held_months if rule and rule.months else market.held_months
        months = [] if rule and rule.lead else months
        yield from (Rolled(market, roll.days, leg, day, ids, name, months) for leg in roll.legs)


class _Settlements:
    def __init__(self, prices: Prices) -> None:
        self._keys, self._settles = self._key(prices.months, prices.dates), prices.settles
        self._months = prices.months[np.diff(prices.months, prepend=-(10**6)) > 0]

    @staticmethod
    def _key(months: Ints, dates: Days) -> Ints:
        keys: Ints = (months << 20) + dates.view(np.int64)
        return keys

    def on(self, months: Ints, dates: Days) -> Floats:
        keys = self._key(months, dates)
        rows = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[rows] == keys, self._settles[rows], np.nan)

    def neighbour(self, months: Ints, eve: Days, dates: Days) -> tuple[Floats, Floats]:
        """Return the prices, on the eve and on the date, of a nearby contract that has both."""
        before, after = np.full(len(months), np.nan), np.full(len(months), np.nan)
        for step in (1, -1, 2, 3):
            rows = np.flatnonzero(~((before > 0) & (after > 0)))
            at = np.searchsorted(self._months, months[rows]) + step
            other = take(self._months, np.where(at < len(self._months), at, -1), 0)
            before[rows], after[rows] = self.on(other, eve[rows]), self.on(other, dates[rows])
        return before, after


def _futures(data: MarketData, found: Rolled) -> Watched:
    leg, own = found.leg, found.ids == found.market.id
    held, eve = lagged(leg.contract, fill=0), lagged(leg.price_date, fill=NO_DAY)
    settlements = _Settlements(data.prices[found.market.id])
    rows = np.flatnonzero((found.day >= 0) & (held > 0) & ((leg.age == 0) | (held != leg.contract)))
    before, dates = lagged(leg.price)[rows], found.days[rows]
    twin_before, twin_after = (
        np.where(own[rows], p, np.nan) for p in settlements.neighbour(held[rows], eve[rows], dates)
    )
    incoming = settlements.on(leg.contract[rows], eve[rows])
    # Without a price of its own from the day before, only an impossible distance to the outgoing contract shows.
    gap = np.log(leg.price / leg.exit_price)[rows]
    entry_move = np.where(incoming > 0, np.log(leg.price[rows] / incoming), np.where(np.abs(gap) > 1, gap, np.nan))

    def value(months: Ints, prices: Floats, row: int) -> Value:
        at = rows[row]
        return Value(found.ids[at], month_name(months[at]), "", found.days[at], float(prices[at]))

    return Watched(
        found.day[rows],
        dates,
        "price",
        np.log(leg.growth[rows]),
        before,
        leg.exit_price[rows],
        lambda row: (value(held, leg.exit_price, row),),
        peers=f"{found.market.asset_class} futures",
        instrument=found.instrument,
        twin="the next contract",
        twin_move=np.log(twin_after / twin_before),
        spread=np.log(twin_before / before),
        entry_move=np.where((held != leg.contract)[rows] & own[rows], entry_move, np.nan),
        entry=partial(value, leg.contract, leg.price),
    )


def given(data: MarketData, name: str, field: str, day: Day) -> tuple[Value, ...]:
    """Return the observations in the data from which an input's value on `day` was taken.

    There may be several, because an FX rate may be inverted, crossed or given as points.
    """
    for decision in data.decisions:
        if (decision.action, decision.id) == ("replace", name) and decision.date <= day:
            name = decision.replacement
    choices = [[(other, field) for other in name.split(" or ")]]
    if field in fx.FIELDS:
        base, quote, source = fx.parts(name)
        choices = [fx.sources(data, base, quote, field, own) for own in dict.fromkeys((source, ""))]
    elif field == "nav":
        choices = [[(name, other)] for other in VALUE_FIELDS]
    for keys in choices:
        if values := tuple(
            Value(other, "", part, day, float(series.values[at]))
            for other, part in keys
            if (at := np.searchsorted((series := data.series(other, part)).dates, day)) < len(series)
            and series.dates[at] == day
        ):
            return values
    return ()


def _sampled(data: MarketData, name: str, field: str, series: Series, dated: Days, used: Ints) -> Watched:
    """Return the moves of a series. `dated` has the date of the value that each of the days `used` reads."""
    measure, least, level = "price", LEAST_PRICE_MOVE, np.log(series.values)
    if field.startswith("forward"):
        measure, least = "premium over spot", _LEAST_PREMIUM_MOVE
        base, quote, source = fx.parts(name)
        level = np.log(series.values / fx.fixing(data, base, quote, "spot", source).on(series.dates))
    elif field in ("nav", "close"):
        level = np.log(per_original_unit(data, name, field, series).values)
    elif field != "spot":
        measure, least, level = "rate", _LEAST_RATE_MOVE, series.values
    new = ~np.isnat(dated) & (dated != lagged(dated, fill=NO_DAY))
    dates = dated[new]
    rows = latest(series.dates, dates)
    values = take(series.values, rows)
    return Watched(
        used[new],
        dates,
        measure,
        np.diff(take(level, rows), prepend=np.nan),
        lagged(values),
        values,
        lambda row: given(data, name, field, dates[row]),
        least,
        "FX rates" if field == "spot" else "funds and indices" if field in ("nav", "close") else "",
    )


def _feed(aligned: AlignedInputs, feed: Feed, instrument: str) -> Watched:
    data, length = aligned.data, len(aligned.universe.days)
    name, _, field = feed.name.rpartition(" ")
    # The day before a feed comes into use gives its first move.
    used = np.flatnonzero((feed.used | np.append(feed.used[1:], False))[:length])
    dates, firsts = np.unique(feed.dated[used], return_index=True)
    values = feed.value[used][firsts] * (100 if field in PERCENT_FIELDS else 1)
    series = Series(dates, values).where(~np.isnat(dates))
    watched = replace(_sampled(data, name, field, series, feed.dated[used], used), instrument=instrument)
    if field == "rate":
        return replace(watched, other_rates=tuple(name.split(" or ")[1:]))
    history = aligned.quotes[instrument].fund if instrument and field == "nav" else None
    if history is None:
        return watched
    paid = history.dividends

    def with_dividends(row: int) -> tuple[Value, ...]:
        own = paid.where((paid.dates > watched.date[max(row - 1, 0)]) & (paid.dates <= watched.date[row]))
        due = (
            Value(name, "", "dividend", day, float(amount)) for day, amount in zip(own.dates, own.values, strict=True)
        )
        return (*watched.values(row), *due)

    def moves(series: Series) -> Floats:
        return np.diff(np.log(series.on(watched.date)), prepend=np.nan)

    fund = replace(watched, move=moves(history.total_return), values=with_dividends)
    if not history.proxy:
        return fund
    closes = history.proxy_closes
    both = np.isin(watched.date, closes.dates)
    twin_move = np.where(both & lagged(both, fill=False), moves(closes), np.nan)
    return replace(fund, twin=f"its proxy {history.proxy}", twin_move=twin_move)


def signal_days(aligned: AlignedInputs) -> tuple[Ints, Days]:
    """Return the days that first rest on a new value of the carry, and the day whose signals each of them uses."""
    rulebook, universe = aligned.rulebook, aligned.universe
    readers = (name for name in rulebook.nodes if rulebook.required(CarryYield, [name]))
    # For each day's signals: the first day that rests on them.
    first_use = np.full(len(universe.days), len(universe.days))
    for name in readers:
        days, lag = rulebook.nodes[name].carry_days(aligned.universe_of(name), rulebook.settings.lag)
        days = days[days >= lag]
        first_use[days - lag] = np.minimum(first_use[days - lag], days)
    seen = np.flatnonzero(first_use < len(universe.days))
    return first_use[seen], universe.days[seen]


def carry_input(data: MarketData, name: str, field: str) -> Series:
    if field not in fx.FIELDS:
        return data.series(name, field)
    dates, own, _ = same_dates(fx.rate(data, name[:3], name[3:], field), fx.rate(data, name[:3], name[3:]))
    return Series(dates, own)


def _carry(aligned: AlignedInputs, market: Market, days: Ints, seen: Days) -> Iterator[Watched]:
    """Yield the moves of a market's carry inputs, from one signal day to the next.

    A carry input counts only once a month, so it is compared with the month before.
    """
    data = aligned.data
    for name, field in carry_inputs(market):
        if field != "spot":
            series = carry_input(data, name, field)
            dated = take(series.dates, latest(series.dates, seen, strictly=True), NO_DAY)
            yield replace(_sampled(data, name, field, series, dated, days), is_daily=False)
    if market.asset_class != "CO":
        return
    cmfi, prices = aligned.series_cache.cmfi(market), data.prices[market.id]
    rows = price_days(cmfi.days, seen, same_day=aligned.rulebook.is_same_day(market.id))
    ratio, dates = take(cmfi.near / cmfi.far, rows), take(cmfi.days, rows, NO_DAY)

    def farthest_from_the_rest(row: int) -> tuple[Value, ...]:
        own = np.flatnonzero(prices.dates == dates[row])
        at = own[np.abs(prices.settles[own] - np.median(prices.settles[own])).argmax()]
        return (Value(market.id, month_name(prices.months[at]), "", dates[row], float(prices.settles[at])),)

    move = np.diff(np.log(np.maximum(ratio, 0.01)), prepend=np.nan)
    measure = "curve's ratio of 1 to 13 months"
    yield Watched(
        days, dates, measure, move, lagged(ratio), ratio, farthest_from_the_rest, _LEAST_CURVE_MOVE, is_daily=False
    )


def watched_inputs(aligned: AlignedInputs, rolls: list[Rolled]) -> list[Watched]:
    feeds = [
        (feed, name if role in ("price", "proxy") else "")
        for name, quote in aligned.quotes.items()
        if quote.futures is None
        for role, feed in quote.feeds.items()
    ]
    feeds += [(feed, "") for feed in (*aligned.fixings.values(), *aligned.node_feeds.values())]
    distinct = {(feed.name, feed.used.tobytes()): (feed, name) for feed, name in reversed(feeds)}
    priced = [market for name, market in needs.carry_markets(aligned.rulebook).items() if name in aligned.data.prices]
    days, seen = signal_days(aligned)
    found = [
        *(_futures(aligned.data, roll) for roll in rolls),
        *(_feed(aligned, feed, name) for feed, name in distinct.values()),
        *(watched for market in priced for watched in _carry(aligned, market, days, seen)),
    ]
    return [watched for watched in found if len(watched.day)]
