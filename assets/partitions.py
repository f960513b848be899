"""Years for the calculation, because Dagster's log is too slow for days, and weekdays for the daily close."""

from datetime import date

import dagster as dg

from index_pipeline.close.days import FIRST_WEEKDAY


def years(timezone: str) -> dg.TimeWindowPartitionsDefinition:
    """Return the years up to the current one, which is included although it is not over."""
    return dg.TimeWindowPartitionsDefinition(
        cron_schedule="0 0 1 1 *", start=str(FIRST_WEEKDAY.year), fmt="%Y", timezone=timezone, end_offset=1
    )


def weekdays(timezone: str, first: date) -> dg.TimeWindowPartitionsDefinition:
    return dg.TimeWindowPartitionsDefinition(
        cron_schedule="0 0 * * 1-5", start=str(first), fmt="%Y-%m-%d", timezone=timezone, end_offset=1
    )
