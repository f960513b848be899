"""Which level of an index a close must have, and by when."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from index_pipeline.common.arrays import Day, as_day
from index_pipeline.home.settings import Schedule
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.rulebooks.rulebook import Rulebook

# When prices are expected from the exchanges that close in the European morning: an hour after their settlement.
_PRICES_EXPECTED = {"OSE": (time(16, 45), "Asia/Tokyo"), "HKFE": (time(17, 30), "Asia/Hong_Kong")}
_END_OF_DAY = time(23, 59)
_USUAL_START = time(8, 45)


def scheduled_at(schedule: Schedule, day: date) -> datetime:
    """Return when the schedule starts on `day`. A cron string that names no single time counts as 08:45."""
    minute, hour = schedule.cron.split()[:2]
    start = time(int(hour) % 24, int(minute) % 60) if (hour + minute).isdecimal() else _USUAL_START
    return datetime.combine(day, start, ZoneInfo(schedule.timezone))


def due_at(rulebook: Rulebook, schedule: Schedule, day: date) -> datetime:
    """Return the time by which an index's level is due in the close of `day`.

    The rulebook may set it. Otherwise it is when the schedule's retries end or, if that is later, when the same-day
    prices that the index needs are expected.
    """
    if due := rulebook.publication.due:
        clock, _, zone = due.partition(" ")
        return datetime.combine(day, time.fromisoformat(clock), ZoneInfo(zone or schedule.timezone))
    price_times = []
    evening = (_END_OF_DAY, schedule.timezone)
    if not rulebook.publication.delay:
        price_times = [_PRICES_EXPECTED.get(calendar, evening) for calendar in rulebook.same_day_calendars]
        if rulebook.observations == "same_day":
            price_times.append(evening)
    retries_end = scheduled_at(schedule, day) + timedelta(seconds=schedule.retries * schedule.retry_seconds)
    return max([retries_end, *(datetime.combine(day, clock, ZoneInfo(zone)) for clock, zone in price_times)])


def level_day(
    rulebook: Rulebook, calendars: Calendars, discontinued: Day, day: date, sent: date | None = None
) -> date | str:
    """Return the date of the level that goes out in the close of `day`, or why none does.

    A close that has `sent` a level keeps to that level's date, even if the rulebook's delay has changed since.
    """
    due = sent or date.fromisoformat(str(np.busday_offset(day, -rulebook.publication.delay)))
    if as_day(due) > discontinued:
        return "discontinued"
    return due if calendars.joint(rulebook.calendars).is_open(due) else "holiday"
