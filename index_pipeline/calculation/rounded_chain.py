"""Chaining an index on its rounded levels: each day starts from the rounded level of the day before."""

from dataclasses import replace

import numpy as np

from index_pipeline.calculation.description import ROUNDING
from index_pipeline.common.arrays import lagged
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.history import History, Scale


def on_rounded_levels(history: History, scale: Scale, decimals: int, since: int) -> History:
    """Return the history chained on its rounded levels from row `since` on, with units and profits scaled to match.

    What the rounding adds to each day is kept as a fact.
    """
    unrounded = history.level
    since = max(since, scale.first + 1)
    level = unrounded.copy()
    rounding = history.facts.get(ROUNDING, np.full(len(unrounded), np.nan)).copy()
    change = history.profit + history.interest - history.cost - history.fee
    for t in range(since, len(unrounded)):
        exact = level[t - 1] * (1 + change[t] / unrounded[t - 1])
        level[t] = rounded(float(exact * scale.factor), decimals) / scale.factor
        rounding[t] = level[t] - exact
    ratio = np.nan_to_num(level / unrounded, nan=1.0)
    previous_ratio = lagged(ratio, fill=1.0)
    rebalancings = history.rebalancings
    return replace(
        history,
        level=level,
        profit=history.profit * previous_ratio,
        interest=history.interest * previous_ratio,
        cost=history.cost * previous_ratio,
        fee=history.fee * previous_ratio,
        units=history.units * ratio[:, None],
        rebalancings=rebalancings and replace(rebalancings, units=rebalancings.units * ratio[rebalancings.days, None]),
        facts={**history.facts, ROUNDING: rounding},
    )
