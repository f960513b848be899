"""Which weekday a close is for."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from index_pipeline.common.errors import IndexPipelineError

FIRST_WEEKDAY = date(1995, 1, 2)


def last_weekday(day: date) -> date:
    return day - timedelta(max(0, day.weekday() - 4))


def day_to_close(day: date | None, timezone: str) -> date:
    """Return the day if it can be closed. Without one, return the latest weekday."""
    today = datetime.now(ZoneInfo(timezone)).date()
    day = day or last_weekday(today)
    if day.weekday() > 4 or not FIRST_WEEKDAY <= day <= today:
        raise IndexPipelineError(f"{day} has no close. Give a weekday from {FIRST_WEEKDAY.year} to today.")
    return day
