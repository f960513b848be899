"""An excess return index, with interest on its whole level."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from index_pipeline.common.arrays import Days, Floats, days_between, first_true, lagged
from index_pipeline.common.models import Rate, Spread
from index_pipeline.engine.etf import compounded
from index_pipeline.engine.history import History
from index_pipeline.engine.holding import holding
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import CashRate, Inputs, Requirement
from index_pipeline.kinds.base import Overlay


class TotalReturn(Overlay):
    scales_its_child = True

    kind: Literal["total_return"]
    rate: Rate
    accrual: Literal["overnight", "bill", "bill_daily"] = "overnight"
    basis: Literal[360, 365] = 360
    bill_days: Annotated[int, Field(ge=1, le=366)] = 91
    funding_spread: Spread = 0.0

    @property
    def pays_on_the_day(self) -> bool:
        return False

    def requirements(self) -> list[Requirement]:
        return [CashRate(self.rate)]

    def calculate(self, members: Members, inputs: Inputs) -> History:
        rate = inputs.daily(CashRate(self.rate)) + self.funding_spread
        return total_return(self, members.children[0], rate, members.universe.days)


def _interest(spec: TotalReturn, excess: Floats, rate: Floats, days: Floats) -> Floats:
    """Return each day's interest as a fraction of the level, to be added to the child's growth factor `excess`.

    With a bill accrual, `rate` is read as a discount rate.
    """
    if spec.accrual == "overnight":
        return rate * days / spec.basis
    bill = (1 / (1 - spec.bill_days / spec.basis * rate)) ** (1 / spec.bill_days) - 1
    growth: Floats = (
        (1 + bill) ** days - 1 if spec.accrual == "bill" else (excess + bill) * (1 + bill) ** (days - 1) - excess
    )
    return growth


def total_return(spec: TotalReturn, child: History, rate: Floats, days: Days) -> History:
    """Return the history of an excess return index with interest added on its whole level.

    level[t] = level[t-1] * (child[t] / child[t-1] + the interest at rate[t-1]). It starts on the first day that has
    both a level of the child and a rate.
    """
    first, excess = first_true(np.isfinite(child.level + rate)), child.level / lagged(child.level)
    interest = _interest(spec, excess, lagged(rate), days_between(days))
    level, nothing = compounded(excess + interest, first), np.zeros(len(days))
    held = holding(child, np.nan_to_num(level / child.level), level, nothing, nothing, child.rebalanced & (level > 0))
    earned = np.nan_to_num(lagged(level) * interest)
    return replace(held, first=first, interest=held.interest + earned, facts={"cash rate": lagged(rate)})
