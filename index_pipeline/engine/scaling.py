"""Rescaling a calculated history, and repeating its weights on a later day.

A history times a factor is still valid, because every node sizes its positions on its own level.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from index_pipeline.engine.history import BY_REBALANCING, History


def scaled(history: History, factor: float, factors: Mapping[str, float]) -> History:
    """Return a history with its levels, units and daily amounts multiplied by `factor`.

    `factors` says by how much each child node is scaled, so that the units held of that child can be adjusted.
    """
    decided = history.rebalancings
    if decided is not None:
        own = np.array([factors.get(member, 1.0) for member in decided.members])
        decided = replace(decided, units=decided.units * (factor / own))
    names = ("level", "profit", "interest", "cost", "fee", "units") if factor != 1 else ()
    amounts: dict[str, Any] = {name: getattr(history, name) * factor for name in names}
    return replace(history, rebalancings=decided, **amounts)


def with_weights_on(history: History, day: int) -> History:
    """Return the history with the rebalancing that is in force on `day` recorded again on that day.

    This serves readers of the records who cannot look back before `day`. No level changes.
    """
    decided = history.rebalancings
    if decided is None or day in decided.days or not (row := int(np.searchsorted(decided.days, day))):
        return history
    rows = np.insert(np.arange(len(decided.days)), row, row - 1)
    matrices: dict[str, Any] = {n: m[rows] for n in BY_REBALANCING if (m := getattr(decided, n)) is not None}
    decided = replace(decided, days=np.insert(decided.days, row, day), **matrices)
    return replace(history, rebalancings=decided, identity=(history.identity, day))
