"""An index whose every level starts from the rounded one before it."""

from dataclasses import replace

import numpy as np

from index_pipeline.calculation.description import ROUNDING
from index_pipeline.common.arrays import lagged
from index_pipeline.common.rounding import rounded
from index_pipeline.engine.history import History, Scale


def on_rounded_levels(history: History, scale: Scale, decimals: int, since: int) -> History:
    """From day `since` on. What the rounding adds to each day is kept as a fact."""
    old, since = history.level, max(since, scale.first + 1)
    level, rounding = old.copy(), history.facts.get(ROUNDING, np.full(len(old), np.nan)).copy()
    change = history.profit + history.interest - history.cost - history.fee
    for t in range(since, len(old)):
        exact = level[t - 1] * (1 + change[t] / old[t - 1])
        level[t] = rounded(float(exact * scale.factor), decimals) / scale.factor
        rounding[t] = level[t] - exact
    size = np.nan_to_num(level / old, nan=1.0)
    before, decided = lagged(size, fill=1.0), history.rebalancings
    return replace(
        history,
        level=level,
        profit=history.profit * before,
        interest=history.interest * before,
        cost=history.cost * before,
        fee=history.fee * before,
        units=history.units * size[:, None],
        rebalancings=decided and replace(decided, units=decided.units * size[decided.days, None]),
        facts={**history.facts, ROUNDING: rounding},
    )
