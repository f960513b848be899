"""Helpers for overlays: the history of holding units of a child index, and the gross value of its positions."""

import numpy as np

from index_pipeline.common.arrays import Bools, Floats, Ints, lagged
from index_pipeline.common.compiling import compiled
from index_pipeline.engine.history import History


def holding(child: History, z: Floats, level: Floats, cost: Floats, fee: Floats, rebalanced: Bools) -> History:
    """Return the history of holding `z[t]` units of a child. The holder's cost and fee are added to the child's."""
    before = lagged(z, fill=0.0)
    return History(
        currency=child.currency,
        first=child.first,
        level=level,
        profit=before * child.profit,
        interest=before * child.interest,
        cost=before * child.cost + cost,
        fee=before * child.fee + fee,
        columns=child.columns,
        units=z[:, None] * child.units,
        rebalanced=rebalanced,
    )


@compiled
def gross_value(units: Floats, columns: Ints, value: Floats, fx: Floats, lag: int) -> Floats:
    """Return each day's gross value of the look-through positions, with longs and shorts both counted as positive.

    It is the sum over the instruments of |units| * value * FX rate. Values and FX rates are those of `lag` days before.
    """
    gross = np.zeros(len(units))
    for t in range(lag, len(units)):
        total = 0.0
        for k in range(len(columns)):
            if units[t, k] != 0:
                total += abs(units[t, k]) * value[t - lag, columns[k]] * fx[t - lag, columns[k]]
        gross[t] = total
    return gross
