"""The one rounding rule: half away from zero, on the decimal value as written."""

from decimal import ROUND_HALF_UP, Decimal

import numpy as np

from index_pipeline.common.arrays import Floats

_MOST_DECIMALS = 10


def rounded(value: float, decimals: int) -> float:
    """Round half away from zero: 12.3455 gives 12.346, although its binary value is just under the half."""
    return float(Decimal(repr(value)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP))


def round_half_away(values: Floats, decimals: int) -> Floats:
    """Round each value of an array half away from zero, judging by its decimal value as `rounded` does."""
    scale = 10.0**decimals
    below = np.floor(np.abs(values) * scale)
    # This division gives exactly the float that the halfway point has when written as a decimal. That holds up to
    # 15 digits, so longer values are rounded one by one.
    tie = (below + 0.5) / scale
    result: Floats = np.copysign((below + (np.abs(values) >= tie)) / scale, values)
    too_long = np.isfinite(values) & (below >= 1e14)
    result[too_long] = [rounded(value, decimals) for value in values[too_long].tolist()]
    return result + 0.0  # no negative zero


def decimals_of(values: Floats) -> int:
    """Return the fewest decimals in which every value can be written, up to a limit of ten."""
    for decimals in range(_MOST_DECIMALS):
        if np.all(np.abs(np.round(values, decimals) - values) <= 1e-13 * np.abs(values)):
            return decimals
    return _MOST_DECIMALS


def largest_rounding(decimals: int) -> float:
    """Return the most by which rounding can move a value: half a unit of the last decimal."""
    return 0.5 * 10.0**-decimals


def rescaled(values: Floats, scale: float) -> Floats:
    """Multiply values by `scale` without the noise of binary arithmetic: 452.3 cents are exactly 4.523 dollars."""
    if scale == 1:
        return values
    distinct, rows = np.unique(values, return_inverse=True)
    return np.array([float(f"{value * scale:.15g}") for value in distinct.tolist()])[rows]
