"""The schedule that starts the close on each weekday."""

import dagster as dg

from index_pipeline.assets.selection import Loaded
from index_pipeline.close.days import last_weekday
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings
from index_pipeline.resources.configuration import CLOSE_JOB
from index_pipeline.resources.instance import fail_orphaned_runs


def close_schedule(home: Home, settings: Settings, loaded: Loaded) -> dg.ScheduleDefinition:
    @dg.schedule(
        job_name=CLOSE_JOB,
        cron_schedule=settings.schedule.cron,
        execution_timezone=settings.schedule.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def every_weekday(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """The daily close. Its time is `cron` under [schedule] in settings.toml."""
        instance = context.instance if context.instance_ref is not None else None
        if instance is not None:
            fail_orphaned_runs(instance, home)
        return loaded.close_request(home, last_weekday(context.scheduled_execution_time.date()), instance, {})

    return every_weekday
