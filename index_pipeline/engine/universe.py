"""The days of a tree of indices, and the values, costs and FX rates of its instruments on those days."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from index_pipeline.common.arrays import Bools, Days, Floats, Ints
from index_pipeline.signals.volatility import business_day_volatility


@dataclass(frozen=True, eq=False)
class Universe:
    """The calendar and market values from which a tree of indices is calculated.

    Matrices have one row for each Calculation Day and one column for each instrument.
    """

    days: Days
    business: Bools
    # The Business Days as they are planned, past and future, before any closure that the committee decides.
    planned: Days
    # The month's first Business Day, and its last.
    month_start: Bools
    month_end: Bools
    # The month that each month-end closes. A committee closure can push one into the next month.
    month_end_of: Days
    instruments: tuple[str, ...]
    currencies: tuple[str, ...]
    # R, in the instrument's currency; NaN before its first value.
    value: Floats
    # What a trade costs, as a fraction of the traded value.
    cost_rate: Floats
    # Units of each currency for one euro.
    per_euro: Mapping[str, Floats]
    # What holding through a roll costs, as a fraction of the position; None where rolling is free.
    roll_rate: Floats | None = None
    # False where a value was carried forward.
    fresh: Bools | None = None
    # The days on which a committee has suspended the rebalancing.
    suspended: Bools | None = None
    # The days on which a dated change has altered the node.
    changed_on: tuple[int, ...] = ()
    _fx: dict[str, Floats] = field(default_factory=dict, init=False)
    _volatility: dict[tuple[int, bytes], Floats] = field(default_factory=dict, init=False)

    @cached_property
    def rebalancing_days(self) -> Ints:
        return np.flatnonzero(self.month_start)

    @property
    def may_trade(self) -> Bools:
        return self.business if self.suspended is None else self.business & ~self.suspended

    def for_node(self, extra_rebalancings: list[int], suspended: Bools) -> "Universe":
        """Return the universe as one node sees it, with that node's extra rebalancing days and suspended days.

        A monthly rebalancing that is suspended moves to the next Business Day that is not.
        """
        month_start = self.month_start.copy()
        month_start[extra_rebalancings] = True
        open_days, day = np.append(np.flatnonzero(self.business & ~suspended), -1), np.arange(len(self.days))
        starts, ends = (open_days[np.searchsorted(open_days[:-1], day[m])] for m in (month_start, self.month_end))
        month_end_of = self.month_end_of.copy()
        month_end_of[ends[ends >= 0]] = self.month_end_of[self.month_end][ends >= 0]
        return replace(
            self,
            month_start=np.isin(day, starts),
            month_end=np.isin(day, ends),
            month_end_of=month_end_of,
            suspended=suspended,
            changed_on=tuple(extra_rebalancings),
        )

    @cached_property
    def _column(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.instruments)}

    def columns(self, names: Iterable[str]) -> Ints:
        return np.array([self._column[name] for name in names], dtype=np.int64)

    def conversion(self, source: str, target: str) -> Floats:
        """Return each day's FX rate, as units of the currency `target` for one unit of the currency `source`."""
        if source == target:
            return np.ones(len(self.days))
        return self.per_euro[target] / self.per_euro[source]

    def fx(self, currency: str) -> Floats:
        """Return the FX rates that convert each instrument's value into `currency`, by day and instrument."""
        if currency not in self._fx:
            distinct = sorted(set(self.currencies))
            rates = np.column_stack([self.conversion(source, currency) for source in distinct])
            self._fx[currency] = rates.take([distinct.index(source) for source in self.currencies], axis=1)
        return self._fx[currency]

    def volatility(self, window: int, seen: Ints) -> Floats:
        """Return each instrument's daily volatility over `window` Business Days, as of each of the days `seen`."""
        if (key := (window, seen.tobytes())) not in self._volatility:
            self._volatility[key] = business_day_volatility(self.value.T, self.business, seen, window).T
        return self._volatility[key]
