"""A basket of other indices, rebalanced on the month's first Business Day."""

from typing import Literal

import numpy as np
from pydantic import Field

from index_pipeline.common.models import Id, Window, added
from index_pipeline.engine.chain import Members, chain, to_full_gross, with_reasons
from index_pipeline.engine.history import History
from index_pipeline.kinds.base import Weighted
from index_pipeline.kinds.requirements import Inputs
from index_pipeline.signals.volatility import annualised, business_day_volatility


class Basket(Weighted):
    """Listed `children` are weighted by inverse volatility."""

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

    def calculate(self, members: Members, inputs: Inputs) -> History:
        return basket(self, members, inputs.lag)


def basket(spec: Basket, members: Members, lag: int) -> History:
    """Inverse-volatility weights, or fixed ones from the day on which every child has a level."""
    universe = members.universe
    days = universe.rebalancing_days
    exists = np.isfinite(members.prices(days - lag))
    if spec.weights:
        weights = np.array(list(spec.weights.values())) * exists.all(axis=1, keepdims=True)
        return chain(members, days, weights, lag, netted=spec.cost_netting)
    levels = np.array([child.level for child in members.children])
    volatility = business_day_volatility(levels, universe.business, days - lag, spec.volatility_window).T
    history = chain(members, days, to_full_gross(exists / volatility), lag, netted=spec.cost_netting)
    limit = np.where(np.isnan(volatility), "no volatility", "")
    return with_reasons(history, volatility=annualised(volatility), limit=limit)
