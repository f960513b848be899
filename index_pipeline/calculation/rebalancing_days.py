"""The day in each month on which a rulebook rebalances."""

import numpy as np

from index_pipeline.arrays import LONG_AGO, Days, as_days, latest, month_of, take
from index_pipeline.marketdata.calendars import Calendar, Calendars
from index_pipeline.rulebooks.rulebook import Rulebook


def month_ends(calendar: Calendar) -> Days:
    return as_days(calendar.days[np.diff(month_of(calendar.days), append=10**6) > 0])


def _first_days(calendar: Calendar) -> Days:
    return as_days(calendar.days[np.diff(month_of(calendar.days), prepend=-(10**6)) > 0])


def month_starts(rulebook: Rulebook, calendars: Calendars) -> Days:
    """As they are planned, before any committee's closure."""
    business = calendars.joint(rulebook.all_business_calendars)
    wanted, allowed = _first_days(business), business.days
    if rulebook.rebalancing_day == "roll_back":
        wanted = _first_days(calendars.joint(rulebook.calendars))
        wanted = wanted[wanted <= business.last]
    elif rulebook.rebalancing_day == "lagged_open":
        lagged = set(rulebook.all_business_calendars) - {*rulebook.calendars, *rulebook.same_day_calendars}
        allowed = allowed[calendars.joint(["WEEKDAYS", *lagged]).is_open(np.busday_offset(allowed, -1))]
    return take(allowed, latest(allowed, wanted), LONG_AGO)
