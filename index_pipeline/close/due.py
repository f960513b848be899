"""By when a close must have an index's level."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from index_pipeline.home.settings import Schedule
from index_pipeline.rulebooks.rulebook import Rulebook

# An hour after the settlement of the exchanges that close in a European morning.
_DELIVERED = {"OSE": (time(16, 45), "Asia/Tokyo"), "HKFE": (time(17, 30), "Asia/Hong_Kong")}
_END_OF_DAY, _USUAL_START = time(23, 59), time(8, 45)


def scheduled_at(schedule: Schedule, day: date) -> datetime:
    """A cron string with no single time counts as the usual one."""
    minute, hour = schedule.cron.split()[:2]
    start = time(int(hour) % 24, int(minute) % 60) if (hour + minute).isdecimal() else _USUAL_START
    return datetime.combine(day, start, ZoneInfo(schedule.timezone))


def due_at(rulebook: Rulebook, schedule: Schedule, day: date) -> datetime:
    """Unless the rulebook says: when the schedule's retries end, or later if the day's own prices come later."""
    if due := rulebook.publication.due:
        clock, _, zone = due.partition(" ")
        return datetime.combine(day, time.fromisoformat(clock), ZoneInfo(zone or schedule.timezone))
    times, evening = [], (_END_OF_DAY, schedule.timezone)
    if not rulebook.publication.delay:
        times = [_DELIVERED.get(calendar, evening) for calendar in rulebook.same_day_calendars]
        times += [evening] * (rulebook.observations == "same_day")
    retried = scheduled_at(schedule, day) + timedelta(seconds=schedule.retries * schedule.retry_seconds)
    return max([retried, *(datetime.combine(day, clock, ZoneInfo(zone)) for clock, zone in times)])
