"""Putting market data on a rulebook's Calculation Days, up to the last day that has its inputs."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from index_pipeline.alignment.notes import SIMULATED, Note
from index_pipeline.alignment.quotes import Quotes, last_price_day
from index_pipeline.alignment.rebalancing_days import month_starts
from index_pipeline.alignment.unused import advice_far_ahead, unused_rows
from index_pipeline.common.arrays import (
    LONG_AGO,
    NEVER,
    ONE_DAY,
    Bools,
    Day,
    Days,
    Floats,
    among_dates,
    as_day,
    as_days,
    first_true,
    lagged,
    latest,
    take,
)
from index_pipeline.common.errors import DataError, MissingInputsError, listed
from index_pipeline.common.recent import Recent
from index_pipeline.components.quote import Quote
from index_pipeline.engine.requirements import CashRate, Observed, Transition
from index_pipeline.engine.universe import Universe
from index_pipeline.marketdata.calendars import Calendar
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import closed_days
from index_pipeline.marketdata.feeds import Feed, Sampler, day_before, fallbacks_of
from index_pipeline.marketdata.series import Series
from index_pipeline.marketdata.splits import per_original_unit
from index_pipeline.marketdata.tables import PERCENT_FIELDS, VALUE_FIELDS
from index_pipeline.rulebooks import needs
from index_pipeline.rulebooks.identity import inputs_identity
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache
from index_pipeline.series.definitions import SeriesDefinition, series_read

# Enough to reach the Calculation Day after the newest input, whatever the holidays.
LOOK_AHEAD = np.timedelta64(10, "D")


@dataclass(frozen=True)
class Span:
    """The day on which a calculation is to end.

    That is `exactly`, if given. Otherwise it is the last day that has its inputs, kept between `at_least` and
    `at_most`.
    """

    exactly: Day | None = None
    at_most: Day = NEVER
    at_least: Day = LONG_AGO
    # For a pro-forma day, which has no inputs of its own yet.
    looks_ahead: bool = False

    def ending_by(self, day: Day) -> "Span":
        exactly = None if self.exactly is None else min(self.exactly, day)
        return replace(self, exactly=exactly, at_most=min(self.at_most, day), at_least=min(self.at_least, day))

    def ending_before(self, fault: DataError) -> "Span":
        """Return this span cut to end before the first day that a fault in the data affects.

        Raise the fault instead if it names no day, or affects a day that is already published.
        """
        if fault.stops_on is None or as_day(fault.stops_on) <= self.at_least:
            raise fault
        return self.ending_by(as_day(fault.stops_on) - ONE_DAY)

    def horizon(self, data: MarketData) -> Day:
        """Return the last day that the calculation can reach, which is the last for which series are needed."""
        wanted = self.at_most if self.exactly is None else self.exactly
        return as_day(min(max(wanted, self.at_least), data.newest + LOOK_AHEAD))


@dataclass(frozen=True, eq=False)
class AlignedInputs:
    """All the inputs that a rulebook reads, put on its Calculation Days.

    The arrays of quotes and feeds may run past the universe's last day.
    """

    rulebook: Rulebook
    series_cache: SeriesCache
    sampler: Sampler
    universe: Universe
    quotes: dict[str, Quote]
    fixings: dict[str, Feed]
    # What nodes read besides their members: the values, and the feed on which a day's level rests.
    node_values: dict[Observed | CashRate, Floats]
    node_feeds: dict[Observed | CashRate, Feed]
    notes: list[Note]
    # The inputs that the day after the last one lacks, as a sentence, or nothing.
    waits_for: str
    # A node that a dated change alters rebalances on the effective day.
    extra_rebalancings: tuple[tuple[str, int], ...] = ()
    # After a dated change: a digest of the rules and the days that came before, on which the nodes then depend.
    earlier_periods: str = ""
    # Its effective day, and for each node that counts in index points, the factor by which it is scaled from then on.
    since: int = 0
    factors: tuple[tuple[str, float], ...] = ()
    # What follows from the inputs alone. Rulebooks with the same inputs share it.
    derived: Recent = field(default_factory=lambda: Recent(1000), init=False)

    def for_rulebook(self, rulebook: Rulebook) -> "AlignedInputs":
        """Return these aligned inputs for use by another rulebook, which must read exactly the same inputs."""
        own = replace(self, rulebook=rulebook)
        object.__setattr__(own, "derived", self.derived)
        return own

    @property
    def data(self) -> MarketData:
        return self.series_cache.data

    @property
    def series(self) -> list[SeriesDefinition]:
        """The roll indices, CMFIs and carry that the rulebook reads."""
        return self.derived.get("series", partial(series_read, self.rulebook, self.data))

    def universe_of(self, node: str) -> Universe:
        """Return the universe as one node sees it, with that node's extra rebalancing days and suspended days.

        A suspension of a node's rebalancing also applies to every node below it.
        """
        extra = [day for name, day in self.extra_rebalancings if name == node]
        suspensions = (
            d for d in self.data.decisions if d.action == "suspend_rebalancing" and d.id in self.rulebook.nodes
        )
        suspended = [day for d in suspensions if node in self.rulebook.below(d.id) for day in d.days]
        if not extra and not suspended:
            return self.universe
        return self.universe.for_node(extra, np.isin(self.universe.days, as_days(suspended)))

    def feeds_of(self, node: str) -> list[Feed]:
        """Return the feeds that a node reads besides its members."""
        return [self.node_feeds[need] for need in self.rulebook.requirements[node] if need in self.node_feeds]

    @property
    def feeds(self) -> list[Feed]:
        of_quotes = (feed for quote in self.quotes.values() for feed in quote.feeds.values())
        return [*of_quotes, *self.fixings.values(), *self.node_feeds.values()]

    def carried(self, currency: str) -> Bools:
        """Return whether each instrument's value in `currency` rests on an input that was carried forward."""
        return self.derived.get(("carried", currency), partial(self._carried, currency))

    def _carried(self, currency: str) -> Bools:
        assert self.universe.fresh is not None
        carried = ~self.universe.fresh
        for column, own in enumerate(self.universe.currencies):
            for name in {own, currency} & set(self.fixings) if own != currency else ():
                carried[:, column] |= self.fixings[name].carried[: len(carried)]
        return carried


def require_inputs(rulebook: Rulebook, series_cache: SeriesCache) -> None:
    """Raise MissingInputsError if the data lack something that these rules cannot do without."""
    needs.require_whole_transitions(rulebook, series_cache.data)
    if missing := needs.missing_inputs(rulebook, series_cache.data, series_cache.gaps):
        raise MissingInputsError(
            f"{rulebook.id} lacks {listed(missing, 10)}. `index-pipeline rulebooks {rulebook.id}` lists its inputs."
        )


def first_input(rulebook: Rulebook, data: MarketData) -> Day:
    """Return the date of the earliest data that a rulebook reads, or its `first_day` if that is later."""
    ids = needs.observed_ids(rulebook)
    firsts = [prices.days[0] for name, prices in data.prices.items() if name in ids]
    firsts += [series.dates[0] for (name, _), series in data.observed.items() if name in ids and len(series)]
    return as_day(max(min(firsts), as_day(rulebook.first_day or LONG_AGO)))


def _in_service(rulebook: Rulebook, data: MarketData, quotes: dict[str, Quote], days: Days) -> dict[str, Bools]:
    """Return the days on which each instrument is in use.

    These are all days, unless the instrument is left out for lack of data, or a transition brings it in or retires it.
    """
    absent = needs.left_out(rulebook, data)
    serving = {name: np.full(len(days), name not in absent) for name in quotes}
    for transition in rulebook.required(Transition):
        early = (days < as_day(transition.day)) & needs.old_members_serve(rulebook, transition, data)
        old, new = set(transition.old), set(transition.new)
        serving |= dict.fromkeys(old - new, early) | dict.fromkeys(new - old, ~early)
    return serving


def _length(rulebook: Rulebook, data: MarketData, days: Days, awaited: Bools, span: Span) -> int:
    """Return how many of the `days` are to be calculated. `awaited` marks the days that lack an input that is due."""
    supported = len(days) - first_true(~awaited[::-1])
    demanded = max(span.at_least, LONG_AGO if span.exactly is None else span.exactly)
    calendar = data.calendars.joint(rulebook.calendars).days
    after_newest = calendar[calendar > data.newest]
    least = int(np.searchsorted(days, demanded, "right"))
    if (
        not span.looks_ahead
        and len(after_newest) > 1
        and demanded >= after_newest[1]
        and (least > supported or demanded > data.newest + LOOK_AHEAD)
    ):
        cure = "Add the newer data." if demanded == span.at_least else "Add them, or leave out --to."
        why = " is published through" if demanded == span.at_least else " was asked for through"
        raise DataError(f"{rulebook.id}{why} {demanded}, but the market data end on {data.newest}. {cure}")
    if span.exactly is not None:
        return least
    return max(least, min(supported, int(np.searchsorted(days, span.at_most, "right"))))


def align_inputs(rulebook: Rulebook, series_cache: SeriesCache, span: Span, begin: Day | None = None) -> AlignedInputs:
    """Put the inputs of one version of a rulebook on its Calculation Days.

    The days start on `begin`, or by default with the rulebook's earliest input.
    """
    require_inputs(rulebook, series_cache)
    key = inputs_identity(rulebook), span, begin
    return series_cache.aligned_inputs.get(key, partial(_aligned, rulebook, series_cache, span, begin)).for_rulebook(
        rulebook
    )


def _aligned(rulebook: Rulebook, series_cache: SeriesCache, span: Span, begin: Day | None) -> AlignedInputs:
    data = series_cache.data
    calendar = data.calendars.joint(rulebook.calendars)
    scheduled = data.calendars.joint(rulebook.all_business_calendars)
    horizon = span.horizon(data)
    scheduled.require(max(horizon, scheduled.first), rulebook.id)
    begin = max(first_input(rulebook, data), scheduled.first) if begin is None else begin
    days = calendar.days[(calendar.days >= begin) & (calendar.days <= horizon)]
    sampler = Sampler(data, calendar, days, rulebook.observations == "previous_day", rulebook.fixings)

    quotes = Quotes(rulebook, series_cache, sampler, scheduled.month_ends).all()
    serving = _in_service(rulebook, data, quotes, days)
    quotes = {
        name: replace(quote, feeds={role: feed.during(serving[name]) for role, feed in quote.feeds.items()})
        for name, quote in quotes.items()
    }
    fixings = {}
    for currency in needs.currencies(rulebook, [name for name in quotes if serving[name].any()]):
        in_use = np.full(len(days), any(rulebook.currency_of(name) == currency for name in rulebook.nodes))
        for name in (name for name in quotes if rulebook.currency_of(name) == currency):
            in_use |= np.isfinite(quotes[name].value)
        fixings[currency] = sampler.fixing("EUR", currency).during(in_use)
    node_values: dict[Observed | CashRate, Floats] = {}
    node_feeds: dict[Observed | CashRate, Feed] = {}
    for observed in rulebook.required(Observed):
        node_values[observed], node_feeds[observed] = _observed(observed, sampler)
    for cash in rulebook.required(CashRate):
        feed = sampler.rate(cash.rate)
        node_values[cash], node_feeds[cash] = feed.value, day_before(feed)

    feeds = [*(f for quote in quotes.values() for f in quote.feeds.values()), *fixings.values(), *node_feeds.values()]
    length = _length(rulebook, data, days, np.any([feed.awaited for feed in feeds], axis=0), span)
    notes, waits_for = [SIMULATED] if data.simulated else [], ""
    if length < len(days) and (late := {f.name: f.dated[length] for f in feeds if f.awaited[length]}):
        names = (name if np.isnat(day) else f"{name} (last {day})" for name, day in late.items())
        waits_for = f"{days[length]} waits for {listed(names, 6)}."
    days = days[:length]
    universe = _universe(rulebook, data, days, scheduled, quotes, fixings)
    try:
        notes += _checked(rulebook, series_cache, universe, quotes, serving, feeds) if length else []
    except DataError as error:
        # A first publication is a whole history. It is not cut short at a gap, which may lie many years back.
        if span.at_least == LONG_AGO:
            error.stops_on = None
        raise
    return AlignedInputs(
        rulebook, series_cache, sampler, universe, quotes, fixings, node_values, node_feeds, notes, waits_for
    )


def _observed(wanted: Observed, sampler: Sampler) -> tuple[Floats, Feed]:
    """Return a series that a node reads, with splits undone, and its feed. Both have percentages as fractions."""
    series = sampler.data.series(wanted.id, wanted.field)
    if wanted.field in PERCENT_FIELDS:
        series = Series(series.dates, series.values / 100)
    feed = sampler.feed(f"{wanted.id} {wanted.field}", series)
    if wanted.field not in VALUE_FIELDS:
        return feed.value, feed
    undone = per_original_unit(sampler.data, wanted.id, wanted.field, series)
    return take(undone.values, latest(undone.dates, sampler.days, strictly=sampler.strictly)), feed


def _universe(
    rulebook: Rulebook,
    data: MarketData,
    days: Days,
    scheduled: Calendar,
    quotes: dict[str, Quote],
    fixings: dict[str, Feed],
) -> Universe:
    length = len(days)
    closable = {
        *(needs.close_id(rulebook, data, name) for name in quotes),
        *(quote.futures.market.id for quote in quotes.values() if quote.futures),
    }
    closable |= {d.replacement for d in data.decisions if d.action == "replace" and d.id in closable}
    business = scheduled.without(closed_days(data.decisions, closable))
    planned = scheduled.month_ends
    postponed = business.shift(planned, 0, "forward") if rulebook.closures_postpone else planned
    month_end = among_dates(days, postponed)
    month_end_of = days.copy()
    month_end_of[month_end] = planned[np.searchsorted(postponed, days[month_end])]

    def matrix(columns: list[Floats] | list[Bools]) -> Floats:
        return np.ascontiguousarray(np.array([column[:length] for column in columns]).T)

    fresh = [np.ones(length, dtype=bool) for _ in quotes]
    for column, quote in zip(fresh, quotes.values(), strict=True):
        for feed in quote.feeds.values():
            column &= ~feed.carried[:length]
    currencies = tuple(rulebook.currency_of(name) for name in quotes)
    per_euro = {currency: np.full(length, np.nan) for currency in currencies} | {"EUR": np.ones(length)}
    return Universe(
        days=days,
        business=business.is_open(days),
        planned=scheduled.days,
        month_start=np.isin(days, business.shift(month_starts(rulebook, data.calendars), 0, "forward")),
        month_end=month_end,
        month_end_of=month_end_of,
        instruments=tuple(quotes),
        currencies=currencies,
        value=matrix([quote.value for quote in quotes.values()]),
        cost_rate=matrix([quote.cost_rate for quote in quotes.values()]),
        per_euro=per_euro | {currency: feed.value[:length] for currency, feed in fixings.items()},
        roll_rate=matrix([_roll_rate(quote) for quote in quotes.values()]) if rulebook.settings.roll_cost else None,
        fresh=matrix(fresh).astype(bool),
    )


def _roll_rate(quote: Quote) -> Floats:
    """Return each day's cost of rolling an instrument, as a fraction of the position.

    The contract sold and the contract bought both pay the market's tick cost, on the day when the index sees the roll.
    """
    if quote.futures is None:
        return np.zeros(len(quote.value))
    rows = np.maximum.accumulate(quote.futures.rows)
    return np.nan_to_num(2 * quote.futures.roll.share_rolled(lagged(rows, fill=-1), rows) * quote.cost_rate)


def _checked(
    rulebook: Rulebook,
    series_cache: SeriesCache,
    universe: Universe,
    quotes: dict[str, Quote],
    serving: dict[str, Bools],
    feeds: list[Feed],
) -> list[Note]:
    """Raise a DataError for a faulty roll or a stale input, and otherwise return the notes on the inputs.

    The notes name stand-ins, fallbacks, missing markets and unused data.
    """
    data, days, limit = series_cache.data, universe.days, rulebook.settings.max_stale_days
    served = {name: quote for name, quote in quotes.items() if serving[name][: len(days)].any()}
    rolls = [(q.futures.market, q.futures.roll, q.futures.same_day) for q in served.values() if q.futures]
    rolls += [
        (market, series_cache.local(rulebook, market.id), rulebook.is_same_day(market.id))
        for market in needs.signal_markets(rulebook, data)
    ]
    for market, roll, same_day in rolls:
        roll.require(
            market.id, last_price_day(days[-1], same_day=same_day), limit, as_day(rulebook.first_day or LONG_AGO)
        )
    # A book or a portfolio takes each member as it comes. The other kinds begin once everything has a value.
    since = 0
    if not any(node.may_start_without_some for node in rulebook.nodes.values()):
        waiting = [np.isnan(quote.value) & serving[name] for name, quote in quotes.items()]
        since = first_true(~np.any(waiting, axis=0))
    for feed in feeds:
        feed.require_fresh(days, since, limit)

    notes = [Note("stand_in", text) for text in rulebook.stand_ins]
    notes += [Note("stand_in", quote.stand_in) for quote in served.values() if quote.stand_in]
    notes += [Note("stand_in", text) for text in needs.new_members_standing_in(rulebook, data, days[0])]
    for name, serves in fallbacks_of(feeds, len(days)).items():
        notes.append(Note("fallback", f"{name} on {serves.sum():,} of its days, the last {days[serves][-1]}"))
    notes += [Note("missing_market", name) for name in needs.left_out(rulebook, data)]
    notes += [Note("warning", text) for text in dict.fromkeys(w for _, roll, _ in rolls for w in roll.warnings)]
    counts = {market.id: int((roll.ignored_days <= days[-1]).sum()) for market, roll, _ in rolls}
    notes += [*unused_rows(rulebook, data, served, days), *advice_far_ahead(rulebook, data)]
    if ignored := {name: count for name, count in counts.items() if count}:
        worst = (f"{name} {count}" for name, count in sorted(ignored.items(), key=lambda item: -item[1]))
        notes.append(Note("warning", f"Prices dated on closed days were ignored (days by market: {listed(worst, 5)})."))
    return notes
