"""Joining downloads of a series that is adjusted for dividends.

Every dividend changes all earlier values of such a series. So two downloads are on different bases, and only the days
that both have show by how much. The earlier download's last day is no evidence: its session may not have ended.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipeline.common.errors import DataError
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.own_tables import Rows
from index_pipeline.marketdata.tables import OBSERVATIONS

# Vendors round adjusted values to cents. A larger gap between two downloads is a correction.
_ROUNDING = 0.002
_LARGEST_DAYS_MOVE = 0.1
# Vendors round their factors and dividends too.
_LEAST_NOISE = 5e-5


def _is_in_series(frame: pd.DataFrame, name: str, field: str) -> pd.Series:
    return (frame["id"] == name) & (frame["field"] == field)


def linked(existing: Sequence[Rows], new: list[Rows], remarks: list[str], *, replace: bool) -> list[Rows]:
    """Rescale each dividend-adjusted series in the `new` rows to continue the stored series, and return the rows.

    The stored values then need not change.
    """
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


def _is_as_delivered(value: float) -> bool:
    """Return whether a stored value looks like the vendor's own number, and not one that an import has rescaled.

    A rescaled value has all sixteen digits.
    """
    return value in (float(f"{value:.10g}"), float(np.float32(value)))


def _noise(rows: Rows, name: str, field: str, stored: float) -> float:
    """Return the relative gap between two downloads that the rounding of their last digit can explain."""
    values = rows.frame["value"][_is_in_series(rows.frame, name, field)].to_numpy()
    decimals = next((n for n in range(2, 8) if np.allclose(values, values.round(n), rtol=1e-12, atol=0)), 8)
    return min(_LEAST_NOISE + 2 * 10.0**-decimals / min(stored, float(values.min())), _ROUNDING)


def _factor_of_one_day(
    rows: Rows, label: str, day: pd.Timestamp, stored: float, ratio: float, noise: float, *, replace: bool
) -> float:
    """Return the factor that rescales an adjusted download whose only overlap is the stored series' last day.

    The download's own dividends and splits must explain the factor. Otherwise it is refused, unless `replace` lets it
    overwrite a stored price that may have been taken before the close.
    """
    events = rows.adjustments
    listed = 1.0 if events is None else float(events.values[events.dates > day.to_datetime64()].prod())
    if abs(ratio / listed - 1) <= noise:
        return ratio
    may_replace = events is not None and _is_as_delivered(stored) and abs(ratio / listed - 1) < _LARGEST_DAYS_MOVE
    if replace and may_replace:
        return listed
    raise UnclearError(
        f"{rows.sheet.name}: {label} is adjusted for dividends, and shares only {day.date()} with the earlier values. "
        f"There it has {stored / ratio:.6g} for their {stored:.6g}. That may be an adjustment, or the earlier price "
        "may be from an unfinished session. Download it again so that the two overlap by several days.",
        *([Cure("the earlier price was taken before the close", {"replace": True})] if may_replace else []),
    )


def _factor(rows: Rows, label: str, earlier: pd.Series, ratios: pd.Series, noise: float, *, replace: bool) -> float:
    """Return the factor that rescales an adjusted download to match the `earlier` values.

    `ratios` holds the earlier value divided by the new one, for each day that both have.
    """
    last = earlier.index.max()
    if not len(settled := ratios[ratios.index < last]):
        return _factor_of_one_day(
            rows, label, last, float(earlier[last]), float(ratios.iloc[0]), noise, replace=replace
        )
    agrees = (settled / settled.iloc[0] - 1).abs() <= _ROUNDING
    others = settled[~agrees]
    # With --replace, a few of the later days may be corrections.
    if len(others) > (len(settled) // 3 if replace else 0):
        raise UnclearError(
            f"{rows.sheet.name}: {label} is adjusted for dividends, but its common days with the earlier values do not "
            f"agree on one factor: {settled.iloc[0]:.6g} on {settled.index[0].date()}, and {others.iloc[0]:.6g} on "
            f"{others.index[0].date()}. Download its whole history again, and import that with --replace.",
            Cure("the later values are right", {"replace": True}),
        )
    return float(settled[agrees].median())


def _link(earlier: pd.DataFrame, rows: Rows, name: str, field: str, remarks: list[str], replace: bool) -> Rows:
    """Rescale one adjusted series in `rows` to match the `earlier` values on the days that both have.

    Refuse the series if there is no such day.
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
    ratios = ratio.set_axis(frame["date"]).dropna().sort_index()
    stored = earlier.set_index("date")["value"]
    last = stored.index.max()
    noise = _noise(rows, name, field, float(stored[last]))
    scale = _factor(rows, f"{name} {field}", stored, ratios, noise, replace=replace) if is_adjusted else 1.0
    if abs(scale - 1) > _ROUNDING:
        remarks.append(
            f"{rows.sheet.name}: {name} {field} is multiplied by {scale:.6g} to continue the adjusted series."
        )
    frame.loc[in_series, "value"] *= scale
    # Days that agree keep the value that is there. The others conflict with it, or replace it.
    agrees = (np.abs(ratio / scale - 1) <= np.where(frame["date"] == last, noise, _ROUNDING)).to_numpy()
    frame.loc[agrees, "value"] = frame["date"][agrees].map(earlier.set_index("date")["value"])
    return rows._replace(frame=frame)
