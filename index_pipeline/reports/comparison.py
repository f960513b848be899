"""Two level series compared by their daily returns, allowing for rounding."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from index_pipeline.arrays import Days, Floats, first_true
from index_pipeline.errors import DataError
from index_pipeline.marketdata.series import Series, same_dates

_MOST_DECIMALS = 10
_FLOAT_NOISE = 1e-11


def decimals_of(levels: Floats) -> int:
    """The fewest decimals in which every level can be written."""
    for decimals in range(_MOST_DECIMALS):
        if np.all(np.abs(np.round(levels, decimals) - levels) <= 1e-13 * levels):
            return decimals
    return _MOST_DECIMALS


@dataclass(frozen=True, eq=False)
class Comparison:
    """On the days that both series have. Entry k of a daily array is the step to day k + 1."""

    days: Days
    ours: Floats
    theirs: Floats
    # How far rounding alone can have moved each level, as a fraction of it.
    slack: Floats

    @classmethod
    def of(cls, ours: Series, theirs: Series, own_rounding: float = 0.0) -> "Comparison":
        """`own_rounding`, in points of our series, allows for levels that were made from our rounded ones."""
        days, mine, other = same_dates(ours, theirs)
        if len(days) < 3:
            spans = [
                f"{series.dates[0]} to {series.dates[-1]}" if len(series) else "no day" for series in (theirs, ours)
            ]
            raise DataError(
                f"Fewer than three days can be compared: the file covers {spans[0]}, and we have {spans[1]}."
            )
        return cls(days, mine, other, 0.5 * 10.0 ** -decimals_of(other) / other + own_rounding / mine + _FLOAT_NOISE)

    @cached_property
    def our_returns(self) -> Floats:
        return np.diff(np.log(self.ours))

    @cached_property
    def difference(self) -> Floats:
        """Their log return less ours."""
        return np.diff(np.log(self.theirs)) - self.our_returns

    @cached_property
    def excess(self) -> Floats:
        """The size of each day's difference beyond what rounding explains."""
        return np.maximum(np.abs(self.difference) - self.slack[1:] - self.slack[:-1], 0.0)

    @cached_property
    def drift(self) -> Floats:
        """For each day, by how much no single base reconciles all levels up to it.

        A fee hides in the rounding of every daily return, but not in this.
        """
        ratio = np.log(self.theirs / self.ours)
        low, high = ratio + np.log1p(-np.minimum(self.slack, 0.5)), ratio + np.log1p(self.slack)
        gap: Floats = np.maximum.accumulate(low) - np.minimum.accumulate(high)
        return gap.clip(min=0.0)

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
