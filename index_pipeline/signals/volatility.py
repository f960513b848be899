"""Volatility estimates. Each window is summed on its own, so no value depends on the history's length."""

from functools import partial

import numpy as np

from index_pipeline.common.arrays import Bools, Floats, Ints, log_returns
from index_pipeline.common.compiling import compiled

TRADING_DAYS = 252


@partial(compiled, fastmath={"reassoc"})
def sample_deviation(returns: Floats, first: Ints, last: Ints) -> Floats:
    """Return the sample standard deviation of the returns in each window, from row `first` to `last` inclusive.

    It is NaN for a window that begins before the data or has fewer than two returns.
    """
    result = np.full(len(first), np.nan)
    for row in range(len(first)):
        count = last[row] - first[row] + 1
        if first[row] < 0 or count < 2:
            continue
        window = returns[first[row] : last[row] + 1]
        total = 0.0
        for k in range(count):
            total += window[k]
        mean, squares = total / count, 0.0
        for k in range(count):
            squares += (window[k] - mean) ** 2
        result[row] = np.sqrt(squares / (count - 1))
    return result


def business_day_volatility(levels: Floats, business: Bools, seen: Ints, window: int) -> Floats:
    """Return the standard deviation of the last `window` log returns between Business Days, on each day `seen`.

    This is the methodology's vol90, and is not annualised. `levels` has one row for each series, and so has the result.
    The result is NaN where there are too few returns, or the deviation is zero.
    """
    last = np.where(seen >= 0, np.cumsum(business)[seen] - 1, -1)
    first = last - window + 1
    volatility = np.array([sample_deviation(log_returns(row[business]), first, last) for row in levels])
    return np.where(volatility > 0, volatility, np.nan)


@compiled
def weighted_mean(values: Floats, window: int, decay: float, factor: float = 1.0) -> Floats:
    """Return each day's exponentially weighted mean of the last `window` values, times `factor`.

    The value of k days before has the weight decay^k. The mean is NaN until the window is full.
    """
    total = np.zeros(len(values))
    total[: window - 1] = np.nan
    weights = 0.0
    for k in range(min(window, len(values))):
        weight = decay**k
        weights += weight
        later, earlier = total[k:], values[: len(values) - k]
        for t in range(len(later)):
            later[t] += weight * earlier[t]
    return factor * total / weights


@compiled
def recursive_mean(values: Floats, window: int, decay: float, factor: float = 1.0) -> Floats:
    """Return each day's exponentially weighted mean of all values so far, times `factor`.

    It starts from the first full window's `weighted_mean`. From then on, mean[t] = decay * mean[t-1] + (1 - decay) *
    factor * values[t].
    """
    mean = weighted_mean(values, window, decay, factor)
    for t in range(1, len(mean)):
        if not np.isnan(mean[t - 1]):
            mean[t] = decay * mean[t - 1] + (1 - decay) * factor * values[t]
    return mean


def ewma_volatility(
    returns: Floats, window: int, decay: float, annualisation: float, *, recursive: bool = False, centred: bool = False
) -> Floats:
    """Return each day's annualised volatility, from an exponentially weighted mean of the squared returns.

    If `centred`, the returns' own mean is taken off first.
    """
    mean = recursive_mean if recursive else weighted_mean
    variance = mean(returns * returns, window, decay, annualisation)
    if centred:
        variance = np.maximum(variance - annualisation * mean(returns, window, decay, 1.0) ** 2, 0.0)
    volatility: Floats = np.sqrt(variance)
    return volatility


def annualised(daily: Floats) -> Floats:
    yearly: Floats = daily * np.sqrt(TRADING_DAYS)
    return yearly


def moments(prices: Floats, day: int, window: int, mean_lag: int = 0, extra_returns: int = 0) -> tuple[Floats, Floats]:
    """Mean and sample covariance of the last `window` simple returns up to and including `day`.

    The mean may end `mean_lag` days earlier. The covariance is about that mean, and its sum may have extra returns.
    """

    def returns(last: int, count: int) -> Floats:
        return prices[last - count + 1 : last + 1] / prices[last - count : last] - 1

    mean = returns(day - mean_lag, window).mean(axis=0)
    centred = returns(day, window + extra_returns) - mean
    # einsum does not call BLAS, whose last digits vary with the processor and the number of threads.
    return mean, np.einsum("ti,tj->ij", centred, centred) / (window - 1)


@compiled
def covariance_of_returns(prices: Floats) -> Floats:
    """Return the sample covariance of the simple returns between the rows of `prices`.

    The sums are plain loops in a fixed order, so every processor gives the same digits.
    """
    count, width = len(prices) - 1, prices.shape[1]
    centred = prices[1:] / prices[:-1] - 1
    for column in range(width):
        centred[:, column] -= centred[:, column].sum() / count
    covariance = np.zeros((width, width))
    for row in range(count):
        for i in range(width):
            for j in range(width):
                covariance[i, j] += centred[row, i] * centred[row, j]
    return covariance / (count - 1)


@compiled
def volatility_of(weights: Floats, covariance: Floats) -> float:
    """Return the volatility of a portfolio with these weights and this covariance, or NaN if any input is NaN."""
    variance = 0.0
    for i in range(len(weights)):
        for j in range(len(weights)):
            variance += weights[i] * covariance[i, j] * weights[j]
    return 0.0 if variance < 0 else float(np.sqrt(variance))
