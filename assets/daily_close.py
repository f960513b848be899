"""The daily close: its asset, its job and its schedule."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

import dagster as dg

from assets import partitions
from assets.metadata import table_metadata
from assets.steps import asset_key
from index_pipeline.arrays import as_day
from index_pipeline.errors import IndexPipelineError
from index_pipeline.home import Home
from index_pipeline.pipeline.alerts import send_alert
from index_pipeline.pipeline.close import CLOSE_LEVELS, Close, close_days, days_to_close
from index_pipeline.pipeline.downloads import download
from index_pipeline.pipeline.run import Request, Run
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue
from index_pipeline.settings import Settings, load_settings
from resources.instance import fail_orphaned_runs, owner_tags

CLOSE_JOB = "close_the_day"
CLOSE = "daily_close"


class CloseConfig(dg.Config):
    # By default, the number in settings.toml.
    retries: int | None = None


def _attempt(
    context: dg.AssetExecutionContext, home: Home, settings: Settings, run_history: Callable[..., Run]
) -> list[Close]:
    first, last = (date.fromisoformat(key) for key in context.partition_key_range)
    request = Request(
        unattended=True, closing=as_day(last), indices=settings.schedule.indices, options=settings.reading.options()
    )
    if settings.schedule.download:
        # A failed source leaves its earlier data in place. If they are too old, the close says so.
        for name, report in download(home, settings, load_catalogue(home.rulebooks)):
            (context.log.warning if report.failed else context.log.info)(f"{name}: {report.text}")
    run = run_history(home, request, instance=context.instance, tell=context.log.info)
    return close_days(home, run, days_to_close(home, first, last))


def daily_close_definitions(
    settings: Settings, catalogue: Catalogue, run_history: Callable[..., Run]
) -> dg.Definitions:
    weekdays = partitions.weekdays(settings.schedule.timezone)

    spec = dg.AssetSpec(
        CLOSE,
        description="Takes in the inbox, updates the open years, and writes the day's levels and composition.",
        group_name=CLOSE,
        deps=[asset_key(name) for name in catalogue.rulebooks],
        metadata=table_metadata(CLOSE_LEVELS),
        partitions_def=weekdays,
    )

    @dg.multi_asset(
        specs=[spec],
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={"store"},
    )
    def daily_close(context: dg.AssetExecutionContext, config: CloseConfig) -> dg.MaterializeResult[Any]:
        home, day = Home.at(context.resources.store.home), context.partition_key_range.end
        context.instance.add_run_tags(context.run.run_id, owner_tags())
        current, retry = settings, True
        try:
            current = load_settings(home)
            *caught_up, close = _attempt(context, home, current, run_history)
        except IndexPipelineError as error:
            problems = [str(error)]
        except Exception as error:
            send_alert(current.schedule, day, [f"Unexpected {type(error).__name__}: {error}"], context.log.warning)
            raise
        else:
            for earlier in caught_up:
                if earlier.is_complete and str(earlier.day) < context.partition_key_range.start:
                    context.log_event(
                        dg.AssetMaterialization(CLOSE, partition=str(earlier.day), metadata=earlier.summary)
                    )
            if close.is_complete:
                return dg.MaterializeResult(metadata=close.summary)
            problems, retry = close.problems, close.may_pass
        retries = current.schedule.retries if config.retries is None else config.retries
        if retry and context.retry_number < retries:
            context.log.warning("\n".join(problems))
            raise dg.RetryRequested(max_retries=retries, seconds_to_wait=current.schedule.retry_seconds)
        send_alert(current.schedule, day, problems, context.log.warning)
        raise dg.Failure("\n".join([f"The close of {day} is incomplete.", *problems]), allow_retries=False)

    job = dg.define_asset_job(CLOSE_JOB, [daily_close], description="One weekday's close, and any that were missed.")

    @dg.schedule(
        job=job,
        cron_schedule=settings.schedule.cron,
        execution_timezone=settings.schedule.timezone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def every_weekday(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """The daily close. Its time is `cron` under [schedule] in settings.toml."""
        if context.instance_ref is not None:
            fail_orphaned_runs(context.instance)
        return dg.RunRequest(partition_key=str(last_weekday(context.scheduled_execution_time.date())))

    return dg.Definitions([daily_close], jobs=[job], schedules=[every_weekday])


def last_weekday(day: date) -> date:
    return day - timedelta(max(0, day.weekday() - 4))
