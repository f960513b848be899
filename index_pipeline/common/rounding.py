"""The one rounding rule: half away from zero, on the decimal value as written."""

from decimal import ROUND_HALF_UP, Decimal

import numpy as np

from index_pipeline.common.arrays import Floats

_MOST_DECIMALS = 10


def rounded(value: float, decimals: int) -> float:
    """12.3455 gives 12.346, although its binary value is just under the half."""
    return float(Decimal(repr(value)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP))


def round_half_away(values: Floats, decimals: int) -> Floats:
    """`rounded`, for many values."""
    scale = 10.0**decimals
    below = np.floor(np.abs(values) * scale)
    # This division gives the very float that the tie is read as, provided that the tie has at most 15 digits.
    tie = (below + 0.5) / scale
    result: Floats = np.copysign((below + (np.abs(values) >= tie)) / scale, values)
    longer = np.isfinite(values) & (below >= 1e14)
    result[longer] = [rounded(value, decimals) for value in values[longer].tolist()]
    return result + 0.0  # no negative zero


def decimals_of(values: Floats) -> int:
    """The fewest decimals in which every value can be written."""
    for decimals in range(_MOST_DECIMALS):
        if np.all(np.abs(np.round(values, decimals) - values) <= 1e-13 * np.abs(values)):
            return decimals
    return _MOST_DECIMALS


def largest_rounding(decimals: int) -> float:
    """The most by which rounding moves a value: half of its last digit."""
    return 0.5 * 10.0**-decimals


def rescaled(values: Floats, scale: float) -> Floats:
    """Without the noise of binary arithmetic: 452.3 cents are 4.523 dollars."""
    if scale == 1:
        return values
    distinct, rows = np.unique(values, return_inverse=True)
    return np.array([float(f"{value * scale:.15g}") for value in distinct.tolist()])[rows]
