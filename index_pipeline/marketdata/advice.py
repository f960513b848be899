"""The input table `weights`: what an adviser has told each index to hold."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Days, Floats, as_days


class Advice(NamedTuple):
    """An adviser's weights for one index, by date (rows) and member (columns). A weight that is not given is NaN."""

    dates: Days
    members: tuple[str, ...]
    weights: Floats

    def of(self, members: tuple[str, ...]) -> Floats:
        """Return the weights of these members on each date. A member that is not listed on a date gets zero."""
        known = np.column_stack([np.nan_to_num(self.weights), np.zeros(len(self.dates))])
        return known[:, [self.members.index(name) if name in self.members else -1 for name in members]]


def advice_by_index(table: pd.DataFrame) -> dict[str, Advice]:
    found = {}
    for index, rows in table.groupby("index") if len(table) else ():
        dates, row = np.unique(as_days(rows["date"]), return_inverse=True)
        members, column = np.unique(rows["member"].to_numpy(str), return_inverse=True)
        weights = np.full((len(dates), len(members)), np.nan)
        weights[row, column] = rows["weight"].to_numpy()
        found[str(index)] = Advice(dates, tuple(members.tolist()), weights)
    return found
