"""Momentum signals of a local roll index, and moving averages.

The argument `e` holds the rows of the roll index on which a signal is wanted, with -1 where there is no such row.
"""

from typing import Literal

import numpy as np

from index_pipeline.common.arrays import LONG_AGO, Floats, Ints, add_months, latest, take
from index_pipeline.common.compiling import compiled
from index_pipeline.futures.roll import RollIndex
from index_pipeline.signals.volatility import TRADING_DAYS, sample_deviation

MonthsIn = Literal["calendar_months", "trading_days"]


def _lookback(index: RollIndex, e: Ints, months: int, counted_in: MonthsIn) -> Ints:
    if counted_in == "trading_days":
        return np.maximum(e - months * TRADING_DAYS // 12, -1)
    return latest(index.days, add_months(take(index.days, e, LONG_AGO), -months))


def momentum(index: RollIndex, e: Ints, months: int, counted_in: MonthsIn = "calendar_months") -> Floats:
    """Return the roll index's return over the `months` that end on each of the rows `e`.

    The period starts on the latest trading day that is at least so many months earlier. Counted in trading days, a
    month has 21.
    """
    return take(index.level, e) / take(index.level, _lookback(index, e, months, counted_in)) - 1


def per_unit_of_risk(signal: Floats, index: RollIndex, first: Ints, last: Ints) -> Floats:
    """Return a signal divided by the roll index's annualised volatility, or NaN if that is zero or unknown.

    The volatility is that of the daily log returns in the rows `first` to `last`.
    """
    risk = sample_deviation(index.returns, first, last) * np.sqrt(TRADING_DAYS)
    scaled: Floats = signal / np.where(risk > 0, risk, np.nan)
    return scaled


def risk_adjusted_momentum(index: RollIndex, e: Ints, months: int, counted_in: MonthsIn = "calendar_months") -> Floats:
    b = _lookback(index, e, months, counted_in)
    return per_unit_of_risk(take(index.level, e) / take(index.level, b) - 1, index, b + 1, e)


@compiled
def moving_average(levels: Floats, first: int, days: int) -> Floats:
    """Return the exponential moving average of each column of `levels`.

    The newest level has the weight 2 / (days + 1). The average starts from 0 on day `first`.
    """
    weight = 2 / (days + 1)
    average = np.full(levels.shape, np.nan)
    average[first : first + 1] = 0.0
    for t in range(first + 1, len(levels)):
        for column in range(levels.shape[1]):
            average[t, column] = weight * levels[t, column] + (1 - weight) * average[t - 1, column]
    return average
