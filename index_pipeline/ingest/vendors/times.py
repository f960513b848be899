"""Checking a series' dates before import, so that each value is the final value of the day that it is dated."""

import re
from datetime import date

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import ONE_DAY, Bools, Days, Ints, as_days, first_of, month_of
from index_pipeline.ingest.reading.cures import Cure, UnclearError
from index_pipeline.ingest.reading.dates import parse_date
from index_pipeline.ingest.reading.grid import Grid
from index_pipeline.ingest.reading.instruments import Track
from index_pipeline.ingest.reading.sheet import Sheet
from index_pipeline.ingest.vendors.intake import Intake, Values

_HOUR = 3600
# The hour and the offset of CME's open, in New York and in Chicago.
_EVENING_OPENS = {(18, -4), (18, -5), (17, -5), (17, -6)}
_MADE_AT = re.compile(
    r"(?:downloaded|as of|generated|exported|created|retrieved)\D{0,40}?"
    r"([0-9][-0-9/.]{7,9}|(?:[0-9]{1,2}\.?[ -][^\W\d]+\.?|[^\W\d]+\.? [0-9]{1,2}),?[ -][0-9]{4})(?:T|,? (?:at )?)"
    r"([0-9]{1,2}):[0-9]{2}(?::[0-9]{2})? ?([ap]m)?",
    re.IGNORECASE,
)
# By this hour of the vendor's clock, the day is taken to have settled.
_SETTLED_BY = 17
_FEWEST_BARS = 3


def require_days_as_meant(track: Track, intake: Intake) -> None:
    """Refuse daily rows that may be dated a day early, unless --timezone or --shift-days is given.

    A day's bar may carry a time on the evening before: the open of its session, or local midnight written in UTC.
    """
    days, _, clock, offset = track.stamps
    if np.isnan(offset).all():
        return
    intake.used.add(("timezone", ""))
    # London's midnight is that of UTC in winter, and 23:00 of the day before in summer.
    is_londons = (offset == 0).all() and set(clock / _HOUR) == {0, 23}
    if intake.mapping.timezone or intake.mapping.shift_days:
        return
    if is_londons:
        raise UnclearError(
            f"{track.block.grid.body.name}: some rows have the time 00:00 and others 23:00, as local midnights have in "
            "UTC when the clocks change. The latter are dated a day early. Give the market's --timezone.",
            Cure("the market keeps London's time", {"timezone": "Europe/London"}),
        )
    if not (clock >= 13 * _HOUR).all():
        return
    has_friday, has_sunday = (np.is_busday(days, weekmask=day).any() for day in ("Fri", "Sun"))
    at_the_open = set(zip(clock / _HOUR, offset / _HOUR, strict=True)) <= _EVENING_OPENS
    late_in_utc = (offset == 0).all() and (clock >= 21 * _HOUR).all()
    if not has_friday and (has_sunday or at_the_open or late_in_utc):
        cures = [Cure("each row is of the next day", {"shift_days": 1})]
        if late_in_utc and not has_sunday:
            cures.insert(0, Cure("the days are right as they are written", {"timezone": "UTC"}))
        raise UnclearError(
            f"{track.block.grid.body.name}: each row has the time of an evening, and so may be dated a day early. "
            "Give --shift-days 1, or the market's --timezone.",
            *cures,
        )


def last_of_each_day(sheet: Sheet, values: Values, contracts: Ints, intake: Intake) -> Bools:
    """Return a mask of the last row of each day and contract.

    Two rows with the same time both stay, so that a conflict between them is reported.
    """
    moments = pd.Series(values.moments)
    keep: Bools = (moments == moments.groupby([contracts, values.dates]).transform("max")).to_numpy()
    remark = f"{sheet.name} has intraday rows. Each day's last value is used, and may not be the official one."
    if not keep.all() and remark not in intake.remarks:
        intake.remarks.append(remark)
    return keep


def _unsettled(grid: Grid, dates: Days) -> Bools:
    """Mark the rows of a file's last day if, by its footer or title, the file was made before that day had settled."""
    if not (made := _MADE_AT.search(" ".join([grid.footer, *(cell for row in grid.head for cell in row)]))):
        return np.zeros(len(dates), dtype=bool)
    parsed = parse_date(made[1])
    days = [] if parsed is None else [parsed] if isinstance(parsed, date) else list(parsed.meanings.values())
    hour = int(made[2]) % 12 + 12 * (made[3].lower() == "pm") if made[3] else int(made[2])
    is_last: Bools = dates == dates.max()
    return is_last & np.isin(dates, as_days(days)) & (hour < _SETTLED_BY)


def _period_of_bars(grid: Grid, days: Days) -> str:
    """Detect weekly or monthly bars that are dated at the start of their period but hold the value at its end.

    Return "week" or "month", or "" for any other series. `days` are the series' distinct dates, in order.
    """
    gaps = np.diff(days).astype(np.int64)
    words = {word for name in grid.body.labels for word in name.split("_")}
    has_bars = {"high", "low"} <= words or "close" in words
    # A download ends with the bar of the running period, which may be dated by its last day so far.
    starts = days[:-1]
    if len(days) < _FEWEST_BARS or gaps[:-1].min() < 4:
        return ""
    into_month = (starts - first_of(month_of(starts))).astype(np.int64)
    if (
        gaps[:-1].min() >= 25
        and np.median(gaps) <= 33
        and ((has_bars and into_month.max() < 4) or (not into_month.any() and not np.is_busday(starts).all()))
    ):
        return "month"
    is_weekly = np.median(gaps[:-1]) <= 8 and np.is_busday(starts, weekmask="Sun Mon Tue").all()
    return "week" if has_bars and is_weekly else ""


def _at_their_ends(sheet: Sheet, values: Values, period: str, intake: Intake) -> Values:
    """Redate weekly or monthly bars to the last weekday of their period, if the user gave --bars end.

    With --bars as-dated the dates stay. Without --bars the file is refused.
    """
    intake.used.add(("bars", ""))
    if intake.mapping.bars is None:
        raise UnclearError(
            f"{sheet.name} has a row for each {period}, dated at its start. Such a row has the value of the {period}'s "
            "end, or its average, which nobody knew on that date. Download daily values, or give --bars.",
            Cure("each value is that of its own date", {"bars": "as-dated"}, is_guess=True),
            Cure(f"each value is that of its {period}'s end", {"bars": "end"}),
        )
    if intake.mapping.bars == "as-dated":
        return values
    if period == "month":
        ends = np.busday_offset(first_of(month_of(values.dates) + 1) - ONE_DAY, 0, roll="backward")
    else:
        ends = np.busday_offset(values.dates, 0, roll="forward", weekmask="Fri")
    return values._replace(dates=as_days(ends))


def _weekend_rows(sheet: Sheet, values: Values, days: Days, intake: Intake) -> Bools:
    """Return a mask of the weekend rows of a daily series, unless it trades on all seven days.

    Refuse the series if its weekend rows stand in place of Fridays or Mondays, so that all its dates are a day off.
    """
    on = {name: int(np.is_busday(days, weekmask=name[:3]).sum()) for name in ("Friday", "Saturday", "Sunday", "Monday")}
    is_daily = len(days) > 2 and np.median(np.diff(days)) <= 3 * ONE_DAY
    if not is_daily or not on["Saturday"] + on["Sunday"]:
        return np.zeros(len(values.dates), dtype=bool)
    for weekend, lacking, shift, cure in (
        ("Sunday", "Friday", 1, "the next day"),
        ("Saturday", "Monday", -1, "the day before"),
    ):
        spans_one = np.busday_count(days[0], days[-1] + ONE_DAY, weekmask=lacking[:3]) > 0
        if (
            on[weekend] > 4 * on[lacking]
            and spans_one
            and not intake.mapping.shift_days
            and not intake.mapping.timezone
        ):
            raise UnclearError(
                f"{sheet.name} has rows on {weekend}s and hardly any on {lacking}s, so each may be dated a day "
                f"off. Give --shift-days {shift}, or the market's --timezone.",
                Cure(f"each row is of {cure}", {"shift_days": shift}),
            )
    order = np.argsort(values.dates, kind="stable")
    moves = (np.diff(values.values[order], prepend=np.nan) != 0)[~np.is_busday(values.dates[order])]
    has_seven_days = min(on.values()) >= max(4, 0.9 * max(on.values())) and moves.mean() > 0.9
    is_weekend: Bools = ~np.is_busday(values.dates) & (not has_seven_days)
    return is_weekend


def with_checked_dates(grid: Grid, values: Values, intake: Intake, *, is_event: bool = False) -> tuple[Values, Bools]:
    """Correct a series' dates as the options say, and return it with a mask of the rows to keep.

    Weekend rows and the rows of an unfinished day or period are masked out, and unclear dates are refused. For
    dividends and splits (`is_event`), only --shift-days is applied.
    """
    sheet, keep = grid.body, np.ones(len(values.dates), dtype=bool)
    if intake.mapping.shift_days:
        intake.used.add(("shift_days", ""))
        values = values._replace(dates=values.dates + intake.mapping.shift_days * ONE_DAY)
    if is_event or not len(days := np.unique(values.dates)):
        return values, keep
    unwanted = {"rows of a day that had not settled when the file was made": _unsettled(grid, values.dates)}
    if period := _period_of_bars(grid, days):
        values = _at_their_ends(sheet, values, period, intake)
        if intake.mapping.bars == "end":
            unwanted[f"rows of the last {period}, which may not have ended,"] = values.dates == values.dates.max()
    else:
        unwanted["weekend rows"] = _weekend_rows(sheet, values, days, intake)
    for what, rows in unwanted.items():
        intake.leave_out(sheet, values, rows & keep, what)
        keep &= ~rows
    return values, keep
