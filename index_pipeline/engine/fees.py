"""Indices that hold another index's level whole, costs and all, and take a fee from it."""

import numpy as np

from index_pipeline.arrays import Bools, Days, Floats, days_between, lagged
from index_pipeline.engine.history import BASE_LEVEL, History
from index_pipeline.rulebooks.nodes import Fee


def holding(child: History, z: Floats, level: Floats, cost: Floats, fee: Floats, rebalanced: Bools) -> History:
    """`z[t]` units of the child after each day, with the holder's own cost and fee added to the child's."""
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


def running_fee(spec: Fee, child: History, days: Days) -> History:
    """level[t] = level[t-1] * (child[t] / child[t-1] - fee * days / basis)."""
    accrued = spec.fee * days_between(days) / spec.basis
    growth = (child.level / lagged(child.level) - accrued)[child.first :]
    growth[:1] = BASE_LEVEL
    level = np.concatenate([np.full(child.first, np.nan), np.cumprod(growth)])
    z, fee = np.nan_to_num(level / child.level), np.nan_to_num(lagged(level) * accrued)
    return holding(child, z, level, np.zeros(len(days)), fee, child.rebalanced)
