"""Years for the calculation, because Dagster's log is too slow for days, and weekdays for the daily close."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import dagster as dg

from index_pipeline.common.errors import IndexPipelineError

FIRST_YEAR = 1995
FIRST_WEEKDAY = date(FIRST_YEAR, 1, 2)


def years(timezone: str) -> dg.TimeWindowPartitionsDefinition:
    """The current year is included, and open."""
    return dg.TimeWindowPartitionsDefinition(
        cron_schedule="0 0 1 1 *", start=str(FIRST_YEAR), fmt="%Y", timezone=timezone, end_offset=1
    )


def weekdays(timezone: str, first: date = FIRST_WEEKDAY) -> dg.TimeWindowPartitionsDefinition:
    return dg.TimeWindowPartitionsDefinition(
        cron_schedule="0 0 * * 1-5", start=str(first), fmt="%Y-%m-%d", timezone=timezone, end_offset=1
    )


def last_weekday(day: date) -> date:
    return day - timedelta(max(0, day.weekday() - 4))


def day_to_close(day: date | None, timezone: str) -> date:
    """By default the latest weekday."""
    today = datetime.now(ZoneInfo(timezone)).date()
    day = day or last_weekday(today)
    if day.weekday() > 4 or not FIRST_WEEKDAY <= day <= today:
        raise IndexPipelineError(f"{day} has no close. Give a weekday from {FIRST_YEAR} to today.")
    return day
