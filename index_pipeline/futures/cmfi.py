"""Constant Maturity Futures Indices."""

from dataclasses import dataclass

import numpy as np

from index_pipeline.common.arrays import LONG_AGO, Bools, Days, Floats, add_months
from index_pipeline.futures.curve import FuturesCurve

NEAR_MONTHS, FAR_MONTHS = 1, 13


@dataclass(frozen=True, eq=False)
class Cmfi:
    """A market's constant-maturity prices, on the days when two or more live contracts settled.

    `near_flat` and `far_flat` mark the days on which the maturity lies beyond the curve, so that the price of the
    contract at that end is used.
    """

    days: Days
    near: Floats
    near_flat: Bools
    far: Floats
    far_flat: Bools


def constant_maturity_prices(curve: FuturesCurve) -> Cmfi:
    """Return a market's daily prices at constant maturities of 1 and 13 months.

    Each is interpolated between the two contracts that expire around that maturity, linearly in calendar days to their
    last trade. Beyond the ends of the curve, the end contract's price is used.
    """
    expiry = (curve.last_trade - LONG_AGO).astype(np.int64)[curve.contract]
    live = expiry >= (curve.days - LONG_AGO).astype(np.int64)[curve.day]
    # One sorted key of day and expiry lets a single search find every day's neighbours.
    keys = (curve.day[live] << 20) + expiry[live]
    order = np.argsort(keys, kind="stable")
    keys, settle = keys[order], curve.settle[live][order]
    counts = np.bincount(curve.day[live], minlength=len(curve.days))
    days = np.flatnonzero(counts >= 2)
    farthest = np.cumsum(counts)[days] - 1
    nearest = farthest - counts[days] + 1

    def price(months: int) -> tuple[Floats, Bools]:
        wanted = (days << 20) + (add_months(curve.days[days], months) - LONG_AGO).astype(np.int64)
        above = np.clip(np.searchsorted(keys, wanted), nearest + 1, farthest)
        below = above - 1
        weight = np.clip((wanted - keys[below]) / np.maximum(keys[above] - keys[below], 1), 0, 1)
        flat = (wanted < keys[nearest]) | (wanted > keys[farthest])
        return (1 - weight) * settle[below] + weight * settle[above], flat

    return Cmfi(curve.days[days], *price(NEAR_MONTHS), *price(FAR_MONTHS))
