"""The chart lines for the morning page: an input's history, what it was compared with, and old against new levels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.common.arrays import Floats, month_of
from index_pipeline.ledger.restatements import ChangedLevels
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.series import EMPTY, Series
from index_pipeline.records.rows import rows_of
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.review.doubt import Value
from index_pipeline.review.exhibits import HISTORY, Exhibit, Line
from index_pipeline.review.watched import Watched

_MOST_INPUTS = 5
_MOST_POINTS = 200
_LEAD_IN = pd.Timedelta(days=30)


def _rescaled(moves: Floats, eve: float) -> Floats:
    """Turn log returns into a path of values, scaled so that the last value but one is `eve`."""
    path = np.exp(np.nancumsum(moves))
    rescaled: Floats = path / path[-2] * eve
    return rescaled


def compared(watched: Watched, row: int, limits: Floats | None = None) -> tuple[Line, ...]:
    """Return the chart lines of an input up to its doubted value at `row`.

    They show the input, any series that should move with it, and the usual range if `limits` are given.
    """
    rows = slice(max(row - HISTORY, 0), row + 1)
    dates, values, moves = watched.date[rows], watched.after[rows], watched.move[rows]
    name = watched.values(row)[0].name
    if watched.entry is not None:
        name = f"{watched.values(row)[0].id}, the contract held"
    elif watched.measure.startswith("curve"):
        name = watched.measure
    elif watched.measure == "price" and len(values) > 1:
        # What is judged is the return, which dividends and splits are part of.
        earned = _rescaled(moves, values[-2])
        if not np.allclose(earned, values, rtol=1e-9):
            name, values = f"{name}, with dividends and splits", earned
    lines = [Line.of(name, "value", dates, values)]
    for sign in (-1, 1) if limits is not None else ():
        assert limits is not None
        # The value that the input would have had with a move of exactly the limit.
        shift = sign * limits[rows] - moves
        bound = values + shift if watched.measure == "rate" else values * np.exp(shift)
        lines.append(Line.of("usual range", "limit", dates, bound))
    if watched.twin_move is not None and len(values) > 1 and np.isfinite(watched.twin_move[row]):
        lines.append(
            Line.of(f"{watched.twin}, rescaled", "comparison", dates, _rescaled(watched.twin_move[rows], values[-2]))
        )
    return tuple(lines)


def _series_of(data: MarketData, value: Value) -> Series:
    if not value.contract:
        return data.series(value.id, value.field)
    if (prices := data.prices.get(value.id)) is None:
        return EMPTY
    own = prices.months == int(month_of(value.contract))
    return Series(prices.dates[own], prices.settles[own])


def histories(data: MarketData, values: Sequence[Value]) -> list[Line]:
    """Return a chart line of the recent history of each doubted value.

    If there are several, each is scaled to end at 100.
    """
    lines = []
    for value in values[:_MOST_INPUTS]:
        series = _series_of(data, value)
        series = series.where(series.dates <= value.date)
        dates, numbers = series.dates[-HISTORY:], series.values[-HISTORY:]
        if len(values) == 1 and len(dates):
            lines.append(Line.of(value.name, "value", dates, numbers))
        elif len(dates) and numbers[-1]:
            lines.append(Line.of(f"{value.name}, scaled to 100", "value", dates, 100 * numbers / numbers[-1]))
    return lines


def old_against_new(candidate: Candidate, change: ChangedLevels) -> Exhibit:
    """Return an index's published and recalculated levels, from a month before the first that differs."""
    changed = change.corrected.drop_duplicates("date").set_index("date")
    rows = rows_of(candidate, NODE_DAYS, [change.index], (changed.index[0] - _LEAD_IN).date())
    before = rows[rows["date"] < changed.index[0]].set_index("date")["level"].dropna()
    old, new = (pd.concat([before, changed[side]]).astype(float) for side in ("old_level", "new_level"))
    difference = (new - old).to_numpy()
    evenly = np.linspace(0, len(old) - 1, _MOST_POINTS).astype(int)
    kept = np.unique([*evenly, len(before), int(np.nan_to_num(np.abs(difference)).argmax())])
    dates = old.index[kept]
    lines = [
        Line.of("published", "comparison", dates, old.to_numpy()[kept]),
        Line.of("recalculated", "value", dates, new.to_numpy()[kept]),
        Line.of("difference", "difference", dates, difference[kept]),
    ]
    return Exhibit(change.index, lines)
