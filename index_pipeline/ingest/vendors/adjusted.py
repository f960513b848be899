"""Joining downloads of a series that is adjusted for dividends.

Every dividend changes all earlier values of such a series. So two downloads are on different bases, and only a day
that both have shows by how much.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.marketdata.tables import OBSERVATIONS

# Vendors round adjusted values to cents. A larger gap between two downloads is a correction.
_ROUNDING = 0.002


def _is_in_series(frame: pd.DataFrame, name: str, field: str) -> pd.Series:
    return (frame["id"] == name) & (frame["field"] == field)


def linked(existing: Sequence[Rows], new: list[Rows], remarks: list[str], *, replace: bool) -> list[Rows]:
    """Return `new` with each adjusted series rescaled to continue the stored one, so that no earlier value changes."""
    known = [rows.frame for rows in existing if rows.table is OBSERVATIONS]
    observed = [rows for rows in new if rows.table is OBSERVATIONS and len(rows.frame)]
    marked = (frame[frame["adjusted"] != ""] for frame in (*known, *(rows.frame for rows in observed)))
    adjusted = {
        (name, field) for frame in marked for name, field in frame[["id", "field"]].drop_duplicates().to_numpy()
    }
    done = {}
    for rows in sorted(observed, key=lambda rows: rows.frame["date"].min()) if adjusted else ():
        result = rows
        for name, field in sorted(adjusted):
            earlier = OBSERVATIONS.concat([frame[_is_in_series(frame, name, field)] for frame in known])
            if len(earlier) and _is_in_series(result.frame, name, field).any():
                result = _link(earlier.drop_duplicates("date", keep="last"), result, name, field, remarks, replace)
        known.append(result.frame)
        done[id(rows)] = result
    return [done.get(id(rows), rows) for rows in new]


def _link(earlier: pd.DataFrame, rows: Rows, name: str, field: str, remarks: list[str], replace: bool) -> Rows:
    """Rescale one adjusted series in `rows` to match the `earlier` values on the last day that both have.

    Refuse it if they have no day in common.
    """
    frame = rows.frame.copy()
    in_series = _is_in_series(rows.frame, name, field).to_numpy()
    if replace and earlier["date"].isin(frame["date"][in_series]).all():
        return rows
    is_adjusted = (frame["adjusted"][in_series] != "").any()
    last_before = earlier[earlier["date"] < frame["date"][in_series].min()].sort_values("date").tail(1)
    if not is_adjusted and (last_before["adjusted"] == "").all():
        return rows
    ratio = (frame["date"].map(earlier.set_index("date")["value"]) / frame["value"]).where(in_series)
    if ratio.isna().all():
        raise DataError(
            f"{rows.sheet.name}: {name} {field} is adjusted for dividends, and this file has no day in common with the "
            f"values from {earlier['date'].min().date()} to {earlier['date'].max().date()}. Joining them could lose a "
            "dividend, or count it twice. Download it again so that the two overlap, and import that."
        )
    scale = float(ratio.set_axis(frame["date"]).dropna().sort_index().iloc[-1]) if is_adjusted else 1.0
    if abs(scale - 1) > _ROUNDING:
        remarks.append(
            f"{rows.sheet.name}: {name} {field} is multiplied by {scale:.6g} to continue the adjusted series."
        )
    frame.loc[in_series, "value"] *= scale
    # Days that agree keep the value that is there. The others conflict with it, or replace it.
    agrees = (np.abs(ratio / scale - 1) <= _ROUNDING).to_numpy()
    frame.loc[agrees, "value"] = frame["date"][agrees].map(earlier.set_index("date")["value"])
    return rows._replace(frame=frame)
