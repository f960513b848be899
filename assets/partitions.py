"""Years for the calculation, because Dagster's log is too slow for days, and weekdays for the daily close."""

import dagster as dg

FIRST_YEAR = 1995


def years(timezone: str) -> dg.TimeWindowPartitionsDefinition:
    """The current year is included, and open."""
    return dg.TimeWindowPartitionsDefinition(
        cron_schedule="0 0 1 1 *", start=str(FIRST_YEAR), fmt="%Y", timezone=timezone, end_offset=1
    )


def weekdays(timezone: str) -> dg.TimeWindowPartitionsDefinition:
    return dg.TimeWindowPartitionsDefinition(
        cron_schedule="0 0 * * 1-5", start=f"{FIRST_YEAR}-01-02", fmt="%Y-%m-%d", timezone=timezone, end_offset=1
    )
