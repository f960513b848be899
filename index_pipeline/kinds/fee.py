"""Another index, less a running fee."""

from typing import Literal

import numpy as np

from index_pipeline.common.arrays import Days, days_between, lagged
from index_pipeline.common.models import Charge
from index_pipeline.engine.history import BASE_LEVEL, History
from index_pipeline.engine.holding import holding
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import Inputs
from index_pipeline.kinds.base import Overlay


class Fee(Overlay):
    scales_its_child = True

    kind: Literal["fee"]
    fee: Charge
    basis: Literal[360, 365] = 365

    @property
    def pays_on_the_day(self) -> bool:
        return False

    def calculate(self, members: Members, inputs: Inputs) -> History:
        return running_fee(self, members.children[0], members.universe.days)


def running_fee(spec: Fee, child: History, days: Days) -> History:
    """Return the history of a child index less a yearly fee that accrues by calendar day.

    level[t] = level[t-1] * (child[t] / child[t-1] - fee * days / basis), where days are those since t-1.
    """
    accrued = spec.fee * days_between(days) / spec.basis
    growth = (child.level / lagged(child.level) - accrued)[child.first :]
    growth[:1] = BASE_LEVEL
    level = np.concatenate([np.full(child.first, np.nan), np.cumprod(growth)])
    z, fee = np.nan_to_num(level / child.level), np.nan_to_num(lagged(level) * accrued)
    return holding(child, z, level, np.zeros(len(days)), fee, child.rebalanced)
