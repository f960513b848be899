"""Likely causes of a difference between two level series."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import Bools, Days, Floats, first_true, take
from index_pipeline.common.errors import listed
from index_pipeline.marketdata.series import Series
from index_pipeline.reports.comparison import Comparison, PeriodComparison
from index_pipeline.reports.holdings import Holdings
from index_pipeline.reports.records import Records

SHIFT, CALENDAR, DRAG, FACTOR, PRICE = (
    "date shift",
    "calendar",
    "steady drag",
    "exposure factor",
    "one market's price",
)


class Cause(NamedTuple):
    kind: str
    text: str


def _size(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def date_shift(ours: Series, found: Comparison) -> Cause | None:
    """Return a date shift as the cause if the file's returns match ours of one or two days earlier or later.

    The shift may be in Calculation Days or in weekdays.
    """
    best, theirs = (_size(found.difference) / 2, 0), np.diff(np.log(found.theirs))
    for lag in (1, -1, 2, -2):
        for positions in (
            np.searchsorted(ours.dates, found.days) - lag,
            np.searchsorted(ours.dates, np.busday_offset(found.days, -lag, roll="backward"), "right") - 1,
        ):
            moved = np.diff(np.log(take(ours.values, np.where(positions < len(ours), positions, -1))))
            if np.isfinite(moved).sum() >= 5:
                best = min(best, (_size((theirs - moved)[np.isfinite(moved)]), lag))
    lag = best[1]
    if not lag:
        return None
    when = f"{'one day' if abs(lag) == 1 else 'two days'} {'later' if lag > 0 else 'earlier'}"
    return Cause(
        SHIFT, f"A date shift: the file shows our returns {when}. Check whether it is dated by publication day."
    )


def calendar_days(only_ours: Days, only_theirs: Days) -> Cause | None:
    parts = [
        f"{listed(days, 5)} {'is' if len(days) == 1 else 'are'} {where}"
        for days, where in (
            (only_ours, "missing from the file"),
            (only_theirs, "in the file, and no Calculation Day of ours"),
        )
        if len(days)
    ]
    return Cause(CALENDAR, f"A day on only one calendar: {'; '.join(parts)}.") if parts else None


def exposure_factor(found: Comparison) -> tuple[Cause | None, Floats]:
    """Test whether the file's returns are a constant multiple of ours.

    Return that cause or None, and the daily differences that remain unexplained.
    """
    returns, difference = found.our_returns, found.difference
    centred = returns - returns.mean()
    slope = float(centred @ difference / (centred @ centred)) if centred.any() else 0.0
    rest = difference - slope * returns
    noise = _size(found.slack) * np.sqrt(2 / 3)
    # Rounding is no part of what there is to explain. One wild day must not pass for a factor, either.
    explained, unexplained = _size(slope * centred) ** 2, max(rest.var() - noise**2, 0.0)
    ordinary = np.abs(difference) < np.quantile(np.abs(difference), 0.98)
    steady = (
        ordinary.sum() > 10
        and centred[ordinary] @ difference[ordinary] * slope > 0.3 * slope**2 * (centred[ordinary] ** 2).sum()
    )
    if not steady or explained <= unexplained or explained * len(rest) < 36 * rest.var():
        return None, difference
    return Cause(
        FACTOR, f"An exposure that is off by a factor: the file's returns are {1 + slope:.3f} times ours."
    ), rest


def steady_drag(found: Comparison, rest: Floats, jumps: Bools) -> Cause | None:
    """Return a steady drag, like a fee, as the cause if the gap between the levels grows in a straight line.

    Jumps are left out, and the line may start on the day on which the gap opens.
    """
    gap = np.append(0.0, np.cumsum(np.where(jumps, 0.0, rest)))
    for start in dict.fromkeys((0, first_true(found.drift > 0))):
        years, part = found.years[start:], gap[start:]
        if len(part) < 10:
            continue
        slope, intercept = np.polyfit(years, part, 1)
        line = slope * years + intercept
        if (
            np.ptp(line) > 2 * np.median(found.slack)
            and (part - line).var() < 0.02 * line.var() + _size(found.slack) ** 2 / 2
        ):
            since = f" from about {found.days[start]}" if start else ""
            who = "the file's levels lose" if slope < 0 else "our levels lose"
            return Cause(DRAG, f"A steady drag, like a fee: {who} {abs(slope) * 1e4:.0f} bp a year{since}.")
    return None


def undone_after(found: Comparison, rest: Floats, step: int) -> int:
    """Return after how many days, up to three, a jump in the difference is reversed, or 0 if it is not."""
    for days in range(1, min(4, len(rest) - step)):
        if abs(rest[step] + rest[step + days]) <= 0.35 * abs(rest[step]) + 2 * found.slack[step]:
            return days
    return 0


def one_price(records: Records, index: str, day: date, jump: float) -> Cause:
    """Return the cause for a one-day jump: the likeliest markets, and how far each one's price would have to differ.

    The levels alone cannot show which price it was.
    """
    held = Holdings(records, index, day - timedelta(100), day)
    lead = f"One market's price on {day}: the file is {jump * 1e4:+.1f} bp off ours that day"
    if len(held.days) < 2:
        return Cause(PRICE, f"{lead}.")
    level = held.node_days["unrounded"].iloc[-2]
    weight = (held.units.iloc[-2] * held.value.iloc[-1] * held.fx.iloc[-1] / level).loc[lambda w: w.abs() > 0]
    moves = held.value[weight.index].pct_change()
    error = np.expm1(jump) / weight
    # Their move in a market would be ours plus the error. The likeliest market has the most ordinary one.
    usual = moves.iloc[:-1].std().fillna(0.01).clip(lower=1e-4)
    surprise = ((moves.iloc[-1] + error) / usual) ** 2 - (moves.iloc[-1] / usual) ** 2
    likeliest = surprise[error > -1].sort_values().index[:3]
    options = ", or ".join(
        f"{name} {abs(error[name]):.2%} {'higher' if error[name] > 0 else 'lower'}" for name in likeliest
    )
    return Cause(PRICE, f"{lead}. That fits {options} than our price." if options else f"{lead}.")


def of_periods(index: str, found: PeriodComparison) -> list[Cause]:
    """Return the likely cause of a difference in monthly or yearly returns.

    They are too coarse to show more than a steady drag.
    """
    drag = float(found.difference.mean())
    if abs(drag) > 2 * found.difference.std():
        who = "the file's returns lose" if drag < 0 else "our returns lose"
        return [Cause(DRAG, f"A steady drag, like a fee: {who} {abs(drag) * 12e4 / found.months_each:.0f} bp a year.")]
    return [Cause("unexplained", f"No simple pattern. Run `fit {index}` on the file to try other readings.")]
