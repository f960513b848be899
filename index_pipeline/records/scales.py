"""Putting rows that have an unrounded level on another published scale."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from index_pipeline.calculation.description import IndexDescription, ScaleDescription, decimals_on
from index_pipeline.common.rounding import round_half_away


def on_scale(rows: pd.DataFrame, published: Mapping[str, ScaleDescription], decimals: int) -> pd.DataFrame:
    """Work out the published levels again from the unrounded ones, on the given scales."""
    factor = rows["index"].astype("str").map({name: scale["factor"] for name, scale in published.items()})
    levels = round_half_away((rows["unrounded"] * factor).to_numpy(float), decimals)
    return rows.assign(level=rows["level"].mask(rows["level"].notna() & factor.notna(), levels))


def on_scale_of(description: IndexDescription, rows: pd.DataFrame) -> pd.DataFrame:
    """Put rows on a description's scales, each with the decimals with which its day was published."""
    decimals = np.array([decimals_on(description, day) for day in rows["date"]])
    levels = rows["level"]
    for count in np.unique(decimals).tolist():
        levels = levels.mask(decimals == count, on_scale(rows, description["published"], count)["level"])
    return rows.assign(level=levels)
