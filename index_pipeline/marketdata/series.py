"""Series of dated values, and of monthly or yearly returns."""

from dataclasses import dataclass

import numpy as np

from index_pipeline.common.arrays import Bools, Days, Floats, Ints, as_days, latest, take


@dataclass(frozen=True, eq=False)
class Series:
    """Values on strictly rising dates."""

    dates: Days
    values: Floats

    def __len__(self) -> int:
        return len(self.dates)

    def on(self, days: Days) -> Floats:
        """The latest value on or before each day; NaN before the first."""
        return take(self.values, latest(self.dates, days))

    def where(self, keep: Bools) -> "Series":
        return Series(self.dates[keep], self.values[keep])

    def filled_from(self, other: "Series") -> "Series":
        """Return this series, with values from `other` added on the dates that this series lacks."""
        if not len(other) or not len(self):
            return self if len(self) else other
        dates, first = np.unique(np.concatenate([self.dates, other.dates]), return_index=True)
        return Series(dates, np.concatenate([self.values, other.values])[first])


EMPTY = Series(as_days([]), np.empty(0))


def same_dates(one: Series, other: Series) -> tuple[Days, Floats, Floats]:
    dates, here, there = np.intersect1d(one.dates, other.dates, assume_unique=True, return_indices=True)
    return dates, one.values[here], other.values[there]


def summed(parts: list[Series]) -> Series:
    """Add up several series date by date, over all their dates. Values that share a date within a series add up too."""
    dates, rows = np.unique(np.concatenate([EMPTY.dates, *(part.dates for part in parts)]), return_inverse=True)
    values = np.concatenate([EMPTY.values, *(part.values for part in parts)])
    return Series(dates, np.bincount(rows, values, len(dates)).astype(float))


@dataclass(frozen=True, eq=False)
class Returns:
    """Simple returns of calendar months or years, as fractions.

    `first_months` holds the first month of each period, in rising order, and `months_each` is 1 or 12.
    """

    first_months: Ints
    months_each: int
    values: Floats
    # Half a unit of their last digit.
    rounding: float

    @property
    def periods(self) -> str:
        return "months" if self.months_each == 1 else "years"
