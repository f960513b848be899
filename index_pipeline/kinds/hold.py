"""One market or component, as an index."""

from typing import Literal

import numpy as np

from index_pipeline.common.models import Id
from index_pipeline.engine.chain import chain
from index_pipeline.engine.history import History
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import Inputs
from index_pipeline.kinds.base import Kind


class Hold(Kind):
    """An index that buys one market or component on the first day on which it can, and never trades again."""

    holds = "instruments"

    kind: Literal["hold"]
    member: Id

    @property
    def members(self) -> list[str]:
        return [self.member]

    @property
    def members_key(self) -> str:
        return "member"

    def calculate(self, members: Members, inputs: Inputs) -> History:
        universe = members.universe
        priced = np.isfinite(members.prices(np.arange(len(universe.days)))[:, 0])
        first = np.flatnonzero(priced & universe.may_trade)[:1]
        return chain(members, first, np.ones((len(first), 1)), lag=0)
