"""A basket of other indices: a portfolio that is rebalanced on the month's first Business Day."""

from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from index_pipeline.common.models import Id, Window, added
from index_pipeline.engine.chain import with_reasons
from index_pipeline.engine.history import History
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import Inputs
from index_pipeline.kinds.base import Weighted
from index_pipeline.portfolio.calculation import Calculation
from index_pipeline.portfolio.limits import FULL_GROSS
from index_pipeline.portfolio.schedule import MONTHLY
from index_pipeline.portfolio.terms import PortfolioTerms
from index_pipeline.signals.volatility import annualised


class Basket(Weighted):
    """A portfolio of other nodes that rebalances monthly, to inverse-volatility or fixed weights.

    Listed `children` get inverse-volatility weights. With fixed `weights`, it starts once every child has a level.
    """

    list_key = "children"
    replaced_by_weights = ("children",)
    node_keys = ("children", "weights")
    converts_children = True

    kind: Literal["basket"]
    children: list[Id] = Field(default_factory=list)
    volatility_window: Window = 90
    cost_netting: bool = added(True)

    @property
    def fixed_between_rebalancings(self) -> bool:
        return True

    @property
    def pays_on_the_day(self) -> bool:
        return self.cost_netting

    @property
    def fewest_members(self) -> int | None:
        return None if self.weights else 1

    @cached_property
    def _as_portfolio(self) -> PortfolioTerms:
        if self.weights:
            return PortfolioTerms(weights=self.weights, rebalance=MONTHLY, cost_netting=self.cost_netting)
        return PortfolioTerms(
            members=self.children,
            rebalance=MONTHLY,
            series={"vol90": f"business_day_volatility({self.volatility_window})"},
            select="has(price) and has(vol90)",
            weights="1 / vol90",
            limits=FULL_GROSS,
            cost_netting=self.cost_netting,
        )

    def calculate(self, members: Members, inputs: Inputs) -> History:
        history, series = Calculation(self._as_portfolio, members, inputs).result()[:2]
        if self.weights:
            return with_reasons(history, limit=None)
        limit = np.where(np.isnan(series["vol90"]), "no volatility", "")
        return with_reasons(history, volatility=annualised(series["vol90"]), limit=limit)
