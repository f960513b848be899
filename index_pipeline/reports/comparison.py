"""Our levels against published levels or returns, allowing for rounding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from index_pipeline.common.arrays import Days, Floats, first_of, first_true, latest
from index_pipeline.common.errors import DataError
from index_pipeline.common.rounding import decimals_of, largest_rounding
from index_pipeline.marketdata.series import Returns, Series, same_dates

_FLOAT_NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Comparison:
    """Our levels and theirs, on the days that both have. Entry k of a daily array is the step to day k + 1."""

    days: Days
    ours: Floats
    theirs: Floats
    # How far rounding alone can have moved each level, as a fraction of it.
    slack: Floats

    @classmethod
    def of(cls, ours: Series, theirs: Series, own_rounding: float = 0.0) -> "Comparison":
        """Compare two series. `own_rounding`, in our points, allows for levels that were made from our rounded ones."""
        days, mine, other = same_dates(ours, theirs)
        if len(days) < 3:
            spans = [
                f"{series.dates[0]} to {series.dates[-1]}" if len(series) else "no day" for series in (theirs, ours)
            ]
            raise DataError(
                f"Fewer than three days can be compared: the file covers {spans[0]}, and we have {spans[1]}. "
                "Check the file's dates, or give a file that overlaps our levels for longer."
            )
        rounding = largest_rounding(decimals_of(other)) / other + own_rounding / mine
        return cls(days, mine, other, rounding + _FLOAT_NOISE)

    @cached_property
    def our_returns(self) -> Floats:
        return np.diff(np.log(self.ours))

    @cached_property
    def difference(self) -> Floats:
        """Each day's log return of their levels, less ours."""
        return np.diff(np.log(self.theirs)) - self.our_returns

    @cached_property
    def excess(self) -> Floats:
        """The size of each day's difference beyond what rounding explains."""
        return np.maximum(np.abs(self.difference) - self.slack[1:] - self.slack[:-1], 0.0)

    @cached_property
    def drift(self) -> Floats:
        """For each day, the gap up to that day that neither rounding nor a different base level can explain, in logs.

        A small fee hides in the rounding of every daily return, but adds up here.
        """
        ratio = np.log(self.theirs / self.ours)
        low, high = ratio + np.log1p(-np.minimum(self.slack, 0.5)), ratio + np.log1p(self.slack)
        gap: Floats = np.maximum.accumulate(low) - np.minimum.accumulate(high)
        return gap.clip(min=0.0)

    @property
    def largest_gap(self) -> float:
        return float(self.drift[-1])

    @property
    def first_difference(self) -> np.datetime64 | None:
        first = first_true(self.drift > 0)
        return self.days[first] if first < len(self.days) else None

    @property
    def years(self) -> Floats:
        elapsed: Floats = (self.days - self.days[0]).astype(float) / 365.25
        return elapsed

    @property
    def tracking_error(self) -> float:
        """The annualised root mean square of the differences, rounding included."""
        return float(np.sqrt((self.difference**2).sum() / self.years[-1]))


@dataclass(frozen=True, eq=False)
class PeriodComparison:
    """Our returns and theirs, for the months or years that our history fully covers.

    `days` are the periods' last days.
    """

    days: Days
    ours: Floats
    theirs: Floats
    slack: Floats
    months_each: int

    @classmethod
    def of(cls, ours: Series, theirs: Returns, own_rounding: float = 0.0) -> "PeriodComparison":
        begins, ends = (first_of(theirs.first_months + later) for later in (0, theirs.months_each))
        before, last = (latest(ours.dates, days, strictly=True) for days in (begins, ends))
        whole = (before >= 0) & (np.busday_offset(ends - 1, 0, roll="backward") <= ours.dates[-1])
        if whole.sum() < 3:
            raise DataError(
                f"Fewer than three whole {theirs.periods} can be compared: the file covers {begins[0]} to "
                f"{ends[-1] - 1}, and we have {ours.dates[0]} to {ours.dates[-1]}. "
                "Check the file's dates, or give a file that overlaps our levels for longer."
            )
        start, end = ours.values[before[whole]], ours.values[last[whole]]
        slack = theirs.rounding + own_rounding * (1 + end / start) / start + _FLOAT_NOISE
        return cls(ours.dates[last[whole]], end / start - 1, theirs.values[whole], slack, theirs.months_each)

    @property
    def difference(self) -> Floats:
        return self.theirs - self.ours

    @property
    def excess(self) -> Floats:
        return np.maximum(np.abs(self.difference) - self.slack, 0.0)

    @property
    def largest_gap(self) -> float:
        return float(self.excess.max())

    @property
    def tracking_error(self) -> float:
        return float(np.sqrt(np.mean(self.difference**2) * 12 / self.months_each))
