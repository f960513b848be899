"""Performance figures of a level series."""

from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import Days, Floats

_DAYS_A_YEAR = 365.25


class Statistics(NamedTuple):
    """The performance figures of a level series.

    Return and volatility are annualised, on the series' own number of days a year.
    """

    annual_return: float
    volatility: float
    return_to_risk: float
    max_drawdown: float


def drawdown(levels: Floats) -> Floats:
    below_peak: Floats = levels / np.maximum.accumulate(levels) - 1
    return below_peak


def statistics(days: Days, levels: Floats) -> Statistics:
    if len(levels) < 3:
        return Statistics(np.nan, np.nan, np.nan, np.nan)
    years = float((days[-1] - days[0]) / np.timedelta64(1, "D")) / _DAYS_A_YEAR
    returns = np.diff(np.log(levels))
    growth = float((levels[-1] / levels[0]) ** (1 / years) - 1)
    volatility = float(returns.std(ddof=1) * np.sqrt(len(returns) / years))
    return Statistics(growth, volatility, growth / volatility if volatility else np.nan, float(drawdown(levels).min()))
