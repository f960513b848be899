"""Statistics over the last days of a series. Each window is summed on its own, so no value depends on earlier ones.

`values` has a row for each day and a column for each series. The result has a row for each of `ends`, the last rows
of the windows. A window with a missing value has no result.
"""

import numpy as np

from index_pipeline.common.arrays import Floats, Ints
from index_pipeline.common.compiling import compiled


@compiled
def sums(values: Floats, ends: Ints, window: int) -> Floats:
    found = np.zeros((len(ends), values.shape[1]))
    for k in range(len(ends)):
        for row in range(ends[k] - window + 1, ends[k] + 1):
            for column in range(values.shape[1]):
                found[k, column] += values[row, column]
    return found


def means(values: Floats, ends: Ints, window: int) -> Floats:
    return sums(values, ends, window) / window


@compiled
def _sums_of_products(
    left: Floats, right: Floats, left_mean: Floats, right_mean: Floats, ends: Ints, window: int
) -> Floats:
    found = np.zeros(left_mean.shape)
    for k in range(len(ends)):
        for row in range(ends[k] - window + 1, ends[k] + 1):
            for c in range(left.shape[1]):
                found[k, c] += (left[row, c] - left_mean[k, c]) * (right[row, c] - right_mean[k, c])
    return found


def covariances(left: Floats, right: Floats, ends: Ints, window: int) -> Floats:
    """Return the sample covariance of each column of `left` with the same column of `right`."""
    left_mean = means(left, ends, window)
    right_mean = left_mean if right is left else means(right, ends, window)
    return _sums_of_products(left, right, left_mean, right_mean, ends, window) / (window - 1)


def deviations(values: Floats, ends: Ints, window: int) -> Floats:
    """Return the sample standard deviation."""
    return np.sqrt(covariances(values, values, ends, window))


@compiled
def highest(values: Floats, ends: Ints, window: int) -> Floats:
    found = np.full((len(ends), values.shape[1]), -np.inf)
    for k in range(len(ends)):
        for row in range(ends[k] - window + 1, ends[k] + 1):
            for column in range(values.shape[1]):
                if values[row, column] > found[k, column] or np.isnan(values[row, column]):
                    found[k, column] = values[row, column]
    return found


def lowest(values: Floats, ends: Ints, window: int) -> Floats:
    return -highest(-values, ends, window)
