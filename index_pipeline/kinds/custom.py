"""The interface on which another package builds a kind of its own. docs/reference/portfolios.md has an example."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Bools, Floats
from index_pipeline.common.errors import DataError, listed
from index_pipeline.engine.members import Members
from index_pipeline.kinds.portfolio import GeneralPortfolio
from index_pipeline.portfolio.decisions import OwnWeights


class CustomPortfolio(GeneralPortfolio):
    """A portfolio whose weights come from code. It has every key of the kind `portfolio` but `weights`.

    A subclass names itself with a field `kind: Literal["my_kind"]`, and may have further fields as its own keys.
    """

    weights: Literal["0"] = "0"

    def weigh(self, prices: pd.DataFrame) -> "Mapping[str, float] | pd.Series[Any] | None":
        """Return the weights of the selected members, or None while the history is too short.

        `prices` has a column for each selected member, and a row for each day up to the selection day. A member that
        is left out of the answer gets no weight. The answer must follow from the prices and the node's keys alone.
        """
        raise NotImplementedError

    def own_weights(self, members: Members) -> OwnWeights:
        days = members.universe.days
        prices = pd.DataFrame(members.values(np.arange(len(days))), pd.DatetimeIndex(days), list(members.names))

        def weights_on(row: int, selected: Bools) -> Floats:
            given = self.weigh(prices.iloc[: row + 1, selected]) if row >= 0 else None
            if given is None:
                return np.where(selected, np.nan, 0.0)
            weights = dict(given)
            if others := weights.keys() - set(prices.columns[selected]):
                raise DataError(
                    f"The kind {self.kind} gives a weight to {listed(sorted(others))} on {days[row]}, which is no "
                    "selected member. Correct its package."
                )
            return np.array([weights.get(name, 0.0) for name in members.names], dtype=float)

        return weights_on
