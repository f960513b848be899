"""When a portfolio rebalances: the table `rebalance`."""

import re
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from index_pipeline.common.arrays import LONG_AGO, Days, Ints, as_days, first_of, month_of
from index_pipeline.common.models import Id, MistakeError, Model
from index_pipeline.engine.universe import Universe
from index_pipeline.portfolio.keys import Formula, Lag

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_ORDINALS = {"first": 0, "second": 1, "third": 2, "fourth": 3, "last": -1}
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_MOST_DAYS = {"week": 5, "month": 23, "quarter": 66, "year": 262}


class Rebalance(Model):
    """When a portfolio rebalances. The planned days are those of `every`, `dates` and `on` together."""

    every: Literal["day", "week", "month", "quarter", "year"] | None = None
    # The period's nth Business Day, counted from its end if negative. Or "wednesday", or "third friday".
    day: int | str | None = None
    months: list[Annotated[int, Field(ge=1, le=12)]] = Field(default_factory=list)
    dates: list[date] = Field(default_factory=list)
    # Whenever this node rebalances.
    on: Id | None = None
    # Conditions. A planned day is skipped unless `only_if` holds, and any other day rebalances `when` that does.
    only_if: Formula | None = None
    when: Formula | None = None
    # The days from the selection day to the trade. By default the rulebook's `lag`.
    lag: Lag | None = None
    # The day whose level and prices turn the weights into units.
    sized_on: Literal["trade_day", "selection_day"] = "trade_day"
    # The Business Days over which a rebalancing is phased in.
    over: Annotated[int, Field(ge=1, le=260)] = 1

    @property
    def has_planned_days(self) -> bool:
        return bool(self.every or self.dates or self.on)

    def calendar_days(self, universe: Universe) -> Ints:
        """Return the rebalancing days that `every` and `dates` plan, as rows of the universe.

        They may include days on which the index cannot trade.
        """
        dates = np.concatenate([self._dates_of_each_period(universe), as_days(self.dates)])
        rows: Ints = np.searchsorted(universe.days, dates[dates >= universe.days[0]])
        return rows

    def _dates_of_each_period(self, universe: Universe) -> Days:
        if self.every is None:
            return universe.days[:0]
        if self.every == "day":
            dates = universe.days[universe.may_trade]
        elif self.every == "month" and self.day is None and not self.months:
            # The rulebook's own day. It may have moved into another month already, so `months` cannot pick from these.
            dates = universe.days[universe.month_start]
        else:
            dates = self._own_days(universe.planned, self.every)
        return dates[np.isin(month_of(dates) % 12 + 1, self.months)] if self.months else dates

    def _own_days(self, business: Days, every: str) -> Days:
        # LONG_AGO is a Monday.
        weeks = (business - LONG_AGO).astype(np.int64) // 7
        period = weeks if every == "week" else month_of(business) // _MONTHS_IN[every]
        if isinstance(self.day, str):
            return self._named_days(np.unique(period), self.day)
        begins = np.flatnonzero(np.diff(period, prepend=period[0] - 1))
        ends, day = np.append(begins[1:], len(period)), self.day or 1
        # A period with fewer days than that gives its last, or its first.
        dates: Days = business[np.minimum(begins + day - 1, ends - 1) if day > 0 else np.maximum(ends + day, begins)]
        return dates

    def _named_days(self, periods: Ints, name: str) -> Days:
        ordinal, _, weekday = name.rpartition(" ")
        if self.every == "week":
            return as_days(LONG_AGO + (7 * periods + _WEEKDAYS.index(weekday)).astype("timedelta64[D]"))
        # The last one is the one before the next month's first.
        months = first_of(periods + (ordinal == "last"))
        return as_days(np.busday_offset(months, _ORDINALS[ordinal], roll="forward", weekmask=weekday[:3].title()))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.months and not self.every:
            raise MistakeError("months", 'they limit the days of `every`. Add every = "month".')
        if self.months and self.every in ("quarter", "year"):
            raise MistakeError(
                "months", f'they cannot say when a {self.every} begins. Write every = "month" with them.'
            )
        if self.day is not None:
            self._check_day(self.day)
        return self

    def _check_day(self, day: int | str) -> None:
        if self.every in (None, "day"):
            raise MistakeError("day", "it is a day of `every` week, month, quarter or year. Give one of those.")
        if isinstance(day, int):
            most = _MOST_DAYS[self.every]
            if not 1 <= abs(day) <= most:
                raise MistakeError("day", f"give a Business Day from 1 to {most}, or from -1 for the last.")
        elif self.every == "week":
            if day not in _WEEKDAYS:
                raise MistakeError("day", f"give a number, or one of {', '.join(_WEEKDAYS)}.")
        elif self.every != "month":
            raise MistakeError("day", 'give a number. For a weekday, write every = "month" and list the `months`.')
        elif not re.fullmatch(f"({'|'.join(_ORDINALS)}) ({'|'.join(_WEEKDAYS)})", day):
            raise MistakeError("day", 'give a number, or a weekday as in "third friday" or "last monday".')


# As in the handbooks: on the rulebook's Rebalancing Day, sized on the selection day.
MONTHLY = Rebalance(every="month", sized_on="selection_day")


def postponed(rows: Ints, tradable: Ints) -> Ints:
    """Return the first of the `tradable` days on or after each of `rows`, in order and once each."""
    found: Ints = tradable[np.bincount(tradable.searchsorted(rows), minlength=len(tradable) + 1)[:-1] > 0]
    return found


def phased_in(decided: Ints, over: Ints, tradable: Ints) -> tuple[Ints, Ints, Ints]:
    """Spread each rebalancing over its phase-in days.

    Return the days that trade, the decision that each follows, and how many days of its phase-in are left. A phase-in
    begins on each of the days `decided`, and lasts `over` tradable days unless the next decision cuts it short.
    """
    begins = np.searchsorted(tradable, decided)
    lengths = np.minimum(over, np.diff(begins, append=len(tradable)))
    decision = np.repeat(np.arange(len(decided)), lengths)
    gone = np.arange(len(decision)) - (np.cumsum(lengths) - lengths)[decision]
    return tradable[begins[decision] + gone], decision, over[decision] - gone
