"""The day in each month on which a rulebook rebalances."""

import numpy as np

from index_pipeline.common.arrays import LONG_AGO, Days, latest, take
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.rulebooks.rulebook import Rulebook


def month_starts(rulebook: Rulebook, calendars: Calendars) -> Days:
    """Return each month's Rebalancing Day as it is planned, before any closure that the committee decides."""
    business = calendars.joint(rulebook.all_business_calendars)
    wanted, allowed = business.month_starts, business.days
    if rulebook.rebalancing_day == "roll_back":
        wanted = calendars.joint(rulebook.calendars).month_starts
        wanted = wanted[wanted <= business.last]
    elif rulebook.rebalancing_day == "lagged_open":
        lagged_calendars = set(rulebook.all_business_calendars) - {*rulebook.calendars, *rulebook.same_day_calendars}
        allowed = allowed[calendars.joint(["WEEKDAYS", *lagged_calendars]).is_open(np.busday_offset(allowed, -1))]
    return take(allowed, latest(allowed, wanted), LONG_AGO)
