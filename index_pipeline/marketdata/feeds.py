"""Inputs sampled on an index's days, with a record of how fresh each value is."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from index_pipeline.common.arrays import (
    LONG_AGO,
    NEVER,
    NO_DAY,
    Bools,
    Day,
    Days,
    Floats,
    Ints,
    among_dates,
    as_day,
    first_true,
    latest,
    take,
)
from index_pipeline.common.errors import DataError
from index_pipeline.common.models import OvernightRate
from index_pipeline.common.recent import Recent
from index_pipeline.marketdata import fx
from index_pipeline.marketdata.calendars import Calendar
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.series import Series


@dataclass(frozen=True, eq=False)
class Feed:
    """One input, such as a NAV or an FX rate, as an index sees it. Each array has a row for each Calculation Day."""

    name: str
    value: Floats
    # The date of the value that is used.
    dated: Days
    # The number of Calculation Days without a new value.
    age: Ints
    # True where an older value is carried forward in place of the day's own.
    carried: Bools
    # True where a value is due but has not arrived yet: the input ends before it.
    awaited: Bools
    # True where the level depends on this input.
    used: Bools
    # The name of each substitute for this input, and the days on which it was used.
    fallbacks: Mapping[str, Bools] = field(default_factory=dict)

    def during(self, in_use: Bools) -> "Feed":
        """Return a copy of the input that counts as used, carried forward or awaited only on the days `in_use`."""
        return replace(
            self,
            age=self.age * in_use,
            carried=self.carried & in_use,
            awaited=self.awaited & in_use,
            used=self.used & in_use,
            fallbacks={name: days & in_use for name, days in self.fallbacks.items()},
        )

    def require_fresh(self, days: Days, since: int, max_stale_days: int) -> None:
        """Raise a DataError if the value is more than `max_stale_days` old on any day from row `since` on."""
        stale = since + first_true(self.age[since : len(days)] > max_stale_days)
        if stale < len(days):
            raise DataError(
                f"observations: {self.name} has no value after {self.dated[stale]}, and on {days[stale]} that is "
                f"more than {max_stale_days} calculation days (max_stale_days). Add the values or a committee "
                "decision, or stop earlier with --to.",
                stops_on=days[max(stale - self.age[stale] + 1, 0)].item(),
            )


@dataclass(frozen=True, eq=False)
class Sampler:
    """A reader that gives each of an index's Calculation Days its value of an input series.

    Each day takes the latest value dated on or before it or, with `strictly`, the latest dated before it.
    """

    data: MarketData
    calendar: Calendar
    days: Days
    strictly: bool
    # The rulebook's own source of FX rates, if it has one.
    fixings: str = ""
    _due_days: Recent = field(default_factory=lambda: Recent(20), init=False)

    def _due_dates(self, open_days: Days) -> Days:
        """Return the date of the newest value that is due on each day, for an input published on all `open_days`."""
        return take(open_days, latest(open_days, self.days, strictly=self.strictly), LONG_AGO)

    def feed(self, name: str, series: Series, due_on: str | None = None, closed: Days | None = None) -> Feed:
        """Sample a series on the index's days.

        `due_on` names the calendar on which the series is published, if that is not the index's own. No value is due on
        the days in `closed`.
        """
        rows = latest(series.dates, self.days, strictly=self.strictly)
        dated = take(series.dates, rows, NO_DAY)
        wanted = latest(self.calendar.days, self.days[:1], strictly=self.strictly) + np.arange(len(self.days))
        age = np.zeros(len(self.days), np.int64)
        other = np.flatnonzero((rows >= 0) & (dated != take(self.calendar.days, wanted, NO_DAY)))
        age[other] = wanted[other] - latest(self.calendar.days, dated[other])
        publishing = self.data.calendars[due_on] if due_on else self.calendar
        publishing = publishing if closed is None else publishing.without(closed)
        due = self._due_days.get(publishing, partial(self._due_dates, publishing.days))
        newest: Day = series.dates[-1] if len(series) else LONG_AGO
        return Feed(name, take(series.values, rows), dated, age, (age > 0) | (dated < due), due > newest, rows >= 0)

    def fixing(self, base: str, quote: str, kind: str = "spot") -> Feed:
        """Sample an FX rate. Where the rulebook's own source lacks a fixing, the common rate is used as a fallback."""
        name = f"{fx.named(base, quote, self.fixings)} {kind}"
        feed = self.feed(name, fx.fixing(self.data, base, quote, kind, self.fixings), "TARGET")
        if not self.fixings:
            return feed
        own = fx.rate(self.data, base, quote, kind, self.fixings)
        return replace(feed, fallbacks={f"the common rate for {name}": feed.used & ~among_dates(feed.dated, own.dates)})

    def rate(self, spec: OvernightRate) -> Feed:
        """Sample an overnight rate as a fraction a year, extended by the rates that apply before and after it."""
        main = self.data.series(spec.id, "rate")
        main = main.where(main.dates <= as_day(spec.until or NEVER))
        series = Series(main.dates, main.values / 100 + spec.spread * (len(spec.ids) == 1))
        for name, early in ((spec.before, True), (spec.after, False)):
            other = self.data.series(name or "", "rate")
            if len(main):
                other = other.where(
                    other.dates < main.dates[0] if early else other.dates > as_day(spec.until or main.dates[-1])
                )
            series = series.filled_from(Series(other.dates, other.values / 100 + spec.spread))
        feed = self.feed(f"{spec.name} rate", series, spec.calendar or "TARGET")
        if spec.calendar is None and not spec.weekly:
            return feed
        # A rate is valid until the next one is due, so it does not count as carried on its own holidays.
        open_days = (self.data.calendars[spec.calendar] if spec.calendar else self.calendar).days
        weeks = (open_days - LONG_AGO).astype(np.int64) // 7  # LONG_AGO is a Monday
        due = self._due_dates(open_days[np.diff(weeks, prepend=0) > 0] if spec.weekly else open_days)
        carried = feed.dated < due
        return replace(
            feed, age=feed.age * carried, carried=carried, awaited=due > np.append(LONG_AGO, series.dates)[-1]
        )


def day_before(feed: Feed) -> Feed:
    """Shift an input so that each Calculation Day has the value of the Calculation Day before.

    This is for a rate that accrues from yesterday: today's level does not wait for today's value.
    """
    rows = np.arange(len(feed.age)) - 1
    return Feed(
        feed.name,
        take(feed.value, rows),
        take(feed.dated, rows, NO_DAY),
        take(feed.age, rows, 0),
        take(feed.carried, rows, False),
        take(feed.awaited, rows, False),
        take(feed.used, rows, False),
    )


def fallbacks_of(feeds: Iterable[Feed], length: int) -> dict[str, Bools]:
    """Return each substitute that stood in for an input in the first `length` days, with the days of its use."""
    days_used: dict[str, Bools] = {}
    for name, days in (item for feed in feeds for item in feed.fallbacks.items()):
        days_used[name] = days[:length] | days_used.get(name, False)
    return {name: days for name, days in days_used.items() if days.any()}
