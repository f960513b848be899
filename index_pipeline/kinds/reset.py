"""A mix that resets to fixed weights at the close, on that day's own levels."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from index_pipeline.common.arrays import Bools, Floats, days_between
from index_pipeline.common.compiling import compiled
from index_pipeline.common.errors import DataError, listed
from index_pipeline.common.models import Charge, Id, added
from index_pipeline.engine.chain import Members, chain
from index_pipeline.engine.history import History
from index_pipeline.kinds.base import (
    Weighted,
)
from index_pipeline.kinds.requirements import (
    Inputs,
)


class Reset(Weighted):
    """Back to fixed weights at the close: daily, or when the index named by `on` rebalances."""

    holds = "either"
    list_key = "equally"
    replaced_by_weights = ("equally",)
    node_keys = ("equally", "weights", "on")

    kind: Literal["reset"]
    equally: list[Id] = Field(default_factory=list)
    on: Id | None = None
    fee: Charge = 0.0
    basis: Literal[360, 365] = 360
    # If given, it resets when these were open `offset` weekdays before, whether or not the day is a Business Day.
    exchanges: list[Id] = added([])
    offset: Annotated[int, Field(ge=0, le=5)] = added(1)

    @property
    def sizes_on_the_day(self) -> bool:
        return True

    @property
    def follows(self) -> dict[str, str]:
        return {"on": self.on} if self.on else {}

    def calculate(self, members: Members, inputs: Inputs) -> History:
        was_open = inputs.was_open(self.exchanges, self.offset) if self.exchanges else None
        return reset(self, members, inputs.history(self.on) if self.on else None, was_open)


@compiled
def _after_fee(portfolio: Floats, accrued: Floats, first: int) -> tuple[Floats, Floats]:
    """I[t] = I[t-1] * (1 - fee * days / basis) + P[t] - P[t-1]. The portfolio P never feels the fee."""
    level, fee = portfolio.copy(), np.zeros(len(portfolio))
    for t in range(first + 1, len(portfolio)):
        fee[t] = level[t - 1] * accrued[t]
        level[t] = level[t - 1] - fee[t] + (portfolio[t] - portfolio[t - 1])
    return level, fee


def reset(spec: Reset, members: Members, followed: History | None, was_open: Bools | None = None) -> History:
    """Resets when `followed` rebalances, or else on each Business Day on which every member has a new value."""
    universe = members.universe
    priced = np.isfinite(members.prices(np.arange(len(universe.days))))
    if followed is None:
        actual = (universe.business if was_open is None else was_open) & priced.all(axis=1)
        if universe.fresh is not None:
            held = [child.columns for child in members.children] or [universe.columns(members.names)]
            actual &= universe.fresh[:, np.concatenate(held)].all(axis=1)
    else:
        actual = followed.rebalanced
        if followed.started and not priced[followed.first].all():
            late = listed(np.array(members.names)[~priced[followed.first]])
            raise DataError(
                f"{late}: no value on {universe.days[followed.first]}, the first day of {spec.on}. "
                "Add NAVs or overnight rates that reach back to that day."
            )
    days = np.flatnonzero(actual if universe.suspended is None else actual & ~universe.suspended)
    weights = list(spec.weights.values()) if spec.weights else [1 / len(members.names)] * len(members.names)
    portfolio = chain(members, days, np.tile(weights, (len(days), 1)), lag=0)
    if not spec.fee:
        return portfolio
    level, fee = _after_fee(portfolio.level, spec.fee * days_between(universe.days) / spec.basis, portfolio.first)
    return replace(portfolio, level=level, fee=portfolio.fee + fee, facts={"level before the fee": portfolio.level})
