"""Calendars of open days: exchanges' built-in holidays, calendars that follow fixed rules, and a user's own."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from dateutil.easter import easter

from index_pipeline.common.arrays import ONE_DAY, Day, Days, among_dates, as_day, as_days, month_of
from index_pipeline.common.errors import DataError, suggest
from index_pipeline.marketdata.given_holidays import (
    REPLACING,
    GivenHolidays,
    YearKind,
    question_on,
    remarks_on,
    year_kinds,
    years_of,
)
from index_pipeline.marketdata.markets import Market

# Fixed dates, and days from Easter Sunday.
_RULES = {
    "MUNICH": (
        ("01-01", "01-06", "05-01", "08-15", "10-03", "11-01", "12-24", "12-25", "12-26", "12-31"),
        (-47, -2, 1, 39, 50, 60),
    ),
    "TARGET": (("01-01", "05-01", "12-25", "12-26"), (-2, 1)),
    "WEEKDAYS": ((), ()),
}
_RULE_YEARS = range(1970, 2061)


@dataclass(frozen=True, eq=False)
class Calendar:
    """A calendar whose open days are the weekdays from `first` to `last`, except those in `closed`."""

    name: str
    closed: Days
    first: Day
    last: Day

    def __reduce__(self) -> tuple[Any, ...]:
        # Without the cached numpy calendar, which cannot be pickled.
        return Calendar, (self.name, self.closed, self.first, self.last)

    @cached_property
    def _numpy(self) -> np.busdaycalendar:
        return np.busdaycalendar(holidays=self.closed)

    @cached_property
    def days(self) -> Days:
        every = np.arange(self.first, self.last + ONE_DAY)
        return as_days(every[np.is_busday(every, busdaycal=self._numpy)])

    @cached_property
    def month_starts(self) -> Days:
        return as_days(self.days[np.diff(month_of(self.days), prepend=-(10**6)) > 0])

    @cached_property
    def month_ends(self) -> Days:
        return as_days(self.days[np.diff(month_of(self.days), append=10**6) > 0])

    def is_open(self, days: Any) -> Any:
        return np.is_busday(days, busdaycal=self._numpy)

    def shift(self, days: Days, count: int, roll: Literal["forward", "backward"]) -> Days:
        """Shift each day by `count` open days. A closed day first moves to an open day in the direction of `roll`."""
        return as_days(np.busday_offset(days, count, roll=roll, busdaycal=self._numpy))

    def without(self, days: Days) -> "Calendar":
        if not len(days):
            return self
        return Calendar(self.name, np.union1d(self.closed, days), self.first, self.last)

    def require(self, day: Day, what: str) -> None:
        if not self.first <= day <= self.last:
            raise DataError(
                f"{what} needs {day}, but the calendar {self.name} covers {self.first} to {self.last}. "
                "Give the closed weekdays of the other years in a holidays table, or leave those dates out."
            )


def _year(day: Day) -> int:
    return int(str(day)[:4])


def _over_years(name: str, closed: Days, first: int, last: int) -> Calendar:
    return Calendar(name, np.unique(closed), as_day(f"{first}-01-01"), as_day(f"{last}-12-31"))


@cache
def builtin_calendars() -> dict[str, Calendar]:
    shipped = defaultdict(list)
    for line in Path(__file__).with_name("holidays.csv").read_text(encoding="utf-8").splitlines()[1:]:
        name, day = line.split(",")
        shipped[name].append(day)
    calendars = {
        name: _over_years(name, as_days(days), int(days[0][:4]), int(days[-1][:4])) for name, days in shipped.items()
    }
    sundays = as_days([easter(year) for year in _RULE_YEARS])
    for name, (fixed, moving) in _RULES.items():
        closed = [as_days([f"{year}-{day}" for year in _RULE_YEARS for day in fixed])]
        closed += [sundays + offset for offset in moving]
        calendars[name] = _over_years(name, np.concatenate(closed), _RULE_YEARS[0], _RULE_YEARS[-1])
    return calendars


@cache
def _sessions_on_holidays(calendar: str, asset_class: str) -> Days | None:
    """Return the holidays of a calendar on which the futures of one asset class settle all the same, if any do."""
    if calendar == "CME" and asset_class in ("FI", "FX"):
        # The US employment report comes out on these Good Fridays.
        fridays = (easter(year) - timedelta(2) for year in _RULE_YEARS)
        return as_days([day for day in fridays if day.month == 4 and day.day <= 7])
    if calendar == "MX" and asset_class == "EQ":
        # Toronto's stock exchange is open on the bond market's holidays.
        return np.setdiff1d(builtin_calendars()["MX"].closed, builtin_calendars()["TSX"].closed)
    return None


def _amended(name: str, given: GivenHolidays) -> tuple[Calendar, dict[int, YearKind]]:
    """Apply a calendar's rows of the holidays table to its built-in holidays, if it has any.

    Return the calendar, and for each year whether the rows replaced the built-in holidays or added to them.
    """
    first, last = _year(given.days.min()), _year(given.days.max())
    builtin = builtin_calendars().get(name)
    if builtin is None:
        return _over_years(name, given.days, first, last), {}
    if first > _year(builtin.last) + 1 or last < _year(builtin.first) - 1:
        raise DataError(
            f"holidays: {name} is given for {first} to {last} and built in for {_year(builtin.first)} to "
            f"{_year(builtin.last)}. Add the years in between."
        )
    usual = builtin.closed[np.is_busday(builtin.closed)]
    kinds = year_kinds(given, usual)
    kept = usual[~np.isin(years_of(usual), [year for year, kind in kinds.items() if kind in REPLACING])]
    span = min(first, _year(builtin.first)), max(last, _year(builtin.last))
    return _over_years(name, np.concatenate([kept, given.days]), *span), kinds


def _given_in(holidays: pd.DataFrame) -> dict[str, GivenHolidays]:
    return {
        str(name): GivenHolidays(*(as_days(rows["date"][rows["replaces"] == mark]) for mark in ("", "yes", "no")))
        for name, rows in holidays.groupby("calendar")
    }


class Calendars:
    """All calendars by name: the built-in calendars as amended by the user's holidays table, and the user's own."""

    def __init__(self, holidays: pd.DataFrame | None = None) -> None:
        self._given = {} if holidays is None else _given_in(holidays)
        amended = {name: _amended(name, given) for name, given in self._given.items()}
        self._named = builtin_calendars() | {name: calendar for name, (calendar, _) in amended.items()}
        # What the user should hear about the table, and why a folder that has it is refused.
        self.remarks = [text for name, (_, kinds) in amended.items() for text in remarks_on(name, kinds)]
        self.unclear = [text for name, (_, kinds) in amended.items() if (text := question_on(name, kinds))]
        self._joint: dict[tuple[str, ...], Calendar] = {}
        self._with_sessions: dict[tuple[str, bytes], Calendar] = {}

    def of_market(self, market: Market, priced: Days) -> Calendar:
        """Return the calendar of a futures market's trading days.

        Some futures settle on certain holidays of their exchange. Such a day counts as open if the market has prices on
        it (`priced`), unless the user's holidays table lists it.
        """
        calendar = self[market.calendar]
        if (possible := _sessions_on_holidays(market.calendar, market.asset_class)) is None:
            return calendar
        if market.calendar in self._given:
            possible = np.setdiff1d(possible, self._given[market.calendar].days)
        sessions = possible[among_dates(possible, priced)]
        if (key := (market.calendar, sessions.tobytes())) not in self._with_sessions:
            self._with_sessions[key] = replace(calendar, closed=np.setdiff1d(calendar.closed, sessions))
        return self._with_sessions[key]

    def __contains__(self, name: str) -> bool:
        return name in self._named

    def __getitem__(self, name: str) -> Calendar:
        if name not in self._named:
            raise DataError(
                f"There is no calendar {name}.{suggest(name, self._named)} "
                "A calendar of your own needs its closed weekdays in a holidays table."
            )
        return self._named[name]

    def joint(self, names: Iterable[str]) -> Calendar:
        """Return the calendar that is open only on the days when all the named calendars are open."""
        key = tuple(sorted(set(names)))
        if key not in self._joint:
            parts = [self[name] for name in key]
            self._joint[key] = Calendar(
                "+".join(key),
                np.unique(np.concatenate([part.closed for part in parts])),
                max(part.first for part in parts),
                min(part.last for part in parts),
            )
        return self._joint[key]
