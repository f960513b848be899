"""A portfolio that resets to fixed weights at the close, on that day's own levels."""

from dataclasses import replace
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from index_pipeline.common.arrays import Floats, Ints, days_between
from index_pipeline.common.compiling import compiled
from index_pipeline.common.errors import DataError, listed
from index_pipeline.common.models import Charge, Id, added
from index_pipeline.engine.chain import with_reasons
from index_pipeline.engine.history import History
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import (
    Inputs,
)
from index_pipeline.kinds.base import (
    Weighted,
)
from index_pipeline.portfolio.calculation import Calculation
from index_pipeline.portfolio.schedule import Rebalance
from index_pipeline.portfolio.terms import PortfolioTerms


class Reset(Weighted):
    """A portfolio that returns to fixed weights at the close: daily, or when the node named by `on` rebalances."""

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

    @cached_property
    def _as_portfolio(self) -> PortfolioTerms:
        weights = self.weights or dict.fromkeys(self.equally, 1 / len(self.equally))
        return PortfolioTerms(weights=weights, rebalance=Rebalance(every="day", lag=0))

    def calculate(self, members: Members, inputs: Inputs) -> History:
        found = Calculation(self._as_portfolio, members, inputs, only_on=self._days(members, inputs)).result()
        portfolio = with_reasons(found.history, limit=None)
        if not self.fee:
            return portfolio
        accrued = self.fee * days_between(members.universe.days) / self.basis
        level, fee = _after_fee(portfolio.level, accrued, portfolio.first)
        return replace(portfolio, level=level, fee=portfolio.fee + fee, facts={"level before the fee": portfolio.level})

    def _days(self, members: Members, inputs: Inputs) -> Ints:
        """Return the days on which the portfolio resets to its weights.

        These are the rebalancing days of the node `on`. Without `on`, they are the Business Days, or the days that
        `exchanges` allows, on which every member has a new value. Suspended days are left out.
        """
        universe = members.universe
        priced = np.isfinite(members.prices(np.arange(len(universe.days))))
        if self.on is None:
            resets = inputs.was_open(self.exchanges, self.offset) if self.exchanges else universe.business
            resets = resets & priced.all(axis=1)
            if universe.fresh is not None:
                held = [child.columns for child in members.children] or [universe.columns(members.names)]
                resets &= universe.fresh[:, np.concatenate(held)].all(axis=1)
        else:
            followed = inputs.history(self.on)
            resets = followed.rebalanced
            if followed.started and not priced[followed.first].all():
                late = listed(np.array(members.names)[~priced[followed.first]])
                raise DataError(
                    f"{late}: no value on {universe.days[followed.first]}, the first day of {self.on}. "
                    "Add NAVs or overnight rates that reach back to that day."
                )
        return np.flatnonzero(resets if universe.suspended is None else resets & ~universe.suspended)


@compiled
def _after_fee(portfolio: Floats, accrued: Floats, first: int) -> tuple[Floats, Floats]:
    """Return the index level after a running fee, and each day's fee.

    I[t] = I[t-1] * (1 - accrued[t]) + P[t] - P[t-1], where I is the index and P the portfolio before the fee. The fee
    does not reduce the portfolio's positions.
    """
    level, fee = portfolio.copy(), np.zeros(len(portfolio))
    for t in range(first + 1, len(portfolio)):
        fee[t] = level[t - 1] * accrued[t]
        level[t] = level[t - 1] - fee[t] + (portfolio[t] - portfolio[t - 1])
    return level, fee
