"""The daily close: its asset, its job and its schedule."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import dagster as dg

from index_pipeline.arrays import as_day
from index_pipeline.assets import partitions
from index_pipeline.assets.events import Event, evaluation, materialisations
from index_pipeline.assets.metadata import table_metadata
from index_pipeline.assets.specs import asset_key, asset_specs, column_lineage
from index_pipeline.errors import IndexPipelineError
from index_pipeline.home import Home
from index_pipeline.pipeline.alerts import send_alert
from index_pipeline.pipeline.close import CLOSE_LEVELS, Close, close_days, days_to_close
from index_pipeline.pipeline.close_files import closed_days
from index_pipeline.pipeline.downloads import download
from index_pipeline.pipeline.update import update
from index_pipeline.resources.calculation import RESOURCE_KEYS, listener_of, parse_setting, request_of
from index_pipeline.resources.instance import fail_orphaned_runs, owner_tags
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue
from index_pipeline.settings import Settings, load_settings

CLOSE_JOB = "close_the_day"
CLOSE = "daily_close"


class CloseConfig(dg.Config):
    # By default, the number in settings.toml.
    retries: int | None = None
    # For a run without a partition, as from the launchpad. By default the latest weekday.
    day: str | None = None


def _days(context: dg.OpExecutionContext, config: CloseConfig, settings: Settings) -> tuple[date, date]:
    """The first and the last day that the run is to close."""
    if context.has_partition_key or context.has_partition_key_range:
        first, last = context.partition_key_range
        return date.fromisoformat(first), date.fromisoformat(last)
    day = partitions.day_to_close(parse_setting("day", config.day), settings.schedule.timezone)
    return day, day


def _attempt(
    context: dg.OpExecutionContext, home: Home, settings: Settings, first: date, last: date
) -> Generator[Event, None, list[Close]]:
    """The calculation is part of this run, so that re-executing the run repeats all of it."""
    catalogue, request = load_catalogue(home.rulebooks), request_of(context, settings)
    request = replace(
        request, unattended=True, closing=as_day(last), indices=request.indices or settings.schedule.indices
    )
    if settings.schedule.download:
        # A failed source leaves its earlier data in place. If they are too old, the close says so.
        for name, report in download(home, settings, catalogue):
            (context.log.warning if report.failed else context.log.info)(f"{name}: {report.text}")
    receipt = update(home, settings, catalogue, request, listener_of(context))
    if receipt.data is None:
        raise IndexPipelineError(receipt.error)
    try:
        return close_days(home, settings, catalogue, receipt, days_to_close(home, first, last))
    finally:
        # After the files, which must not wait for Dagster's log.
        specs = asset_specs(catalogue, partitions.years(settings.schedule.timezone))
        yield from materialisations(context.instance, home, specs, request, receipt)
        yield from map(evaluation, receipt.checks)


@dg.op(name=CLOSE, required_resource_keys=RESOURCE_KEYS, out=dg.Out(dg.Nothing))
def close_op(context: dg.OpExecutionContext, config: CloseConfig) -> Iterator[Event | dg.Output[Any]]:
    home = Home.at(context.resources.store.home)
    context.instance.add_run_tags(context.run.run_id, owner_tags(context.run.run_id))
    settings, retry, day = Settings(), True, context.run.tags.get("dagster/partition", "today")
    try:
        settings = load_settings(home)
        first, last = _days(context, config, settings)
        day = str(last)
        closes = yield from _attempt(context, home, settings, first, last)
    except IndexPipelineError as error:
        problems = [str(error)]
    except Exception as error:
        send_alert(settings.schedule, day, [f"Unexpected {type(error).__name__}: {error}"], context.log.warning)
        raise
    else:
        for close in (close for close in closes if close.is_complete):
            metadata = close.summary | {"files": dg.MetadataValue.path(close.folder)}
            yield dg.AssetMaterialization(CLOSE, partition=str(close.day), metadata=metadata)
        if closes[-1].is_complete:
            yield dg.Output(None)
            return
        problems, retry = closes[-1].problems, closes[-1].may_pass
    retries = settings.schedule.retries if config.retries is None else config.retries
    if retry and context.retry_number < retries:
        context.log.warning("\n".join(problems))
        raise dg.RetryRequested(max_retries=retries, seconds_to_wait=settings.schedule.retry_seconds)
    send_alert(settings.schedule, day, problems, context.log.warning)
    raise dg.Failure("\n".join([f"The close of {day} is incomplete.", *problems]), allow_retries=False)


def daily_close_definitions(home: Home, settings: Settings, catalogue: Catalogue) -> dg.Definitions:
    zone = settings.schedule.timezone
    first_close = min([*closed_days(home), date.today() - timedelta(7)])
    # Only its job makes it, so that "Materialize all" sends out no files.
    spec = dg.AssetSpec(
        CLOSE,
        description=f"The levels and composition that went out on a weekday. The job {CLOSE_JOB} writes them.",
        group_name=CLOSE,
        deps=[asset_key(name) for name in catalogue.rulebooks],
        kinds={"csv"},
        metadata=table_metadata(CLOSE_LEVELS)
        | column_lineage({"level": [(name, "level") for name in catalogue.rulebooks]}),
        partitions_def=partitions.weekdays(zone, first_close),
    )

    @dg.job(name=CLOSE_JOB, partitions_def=partitions.weekdays(zone))
    def job() -> None:
        """Takes in the inbox, updates the indices, and writes one weekday's close and any that were missed."""
        close_op()

    @dg.schedule(
        job=job,
        cron_schedule=settings.schedule.cron,
        execution_timezone=zone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def every_weekday(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """The daily close. Its time is `cron` under [schedule] in settings.toml."""
        if context.instance_ref is not None:
            fail_orphaned_runs(context.instance)
        return dg.RunRequest(partition_key=str(partitions.last_weekday(context.scheduled_execution_time.date())))

    return dg.Definitions([spec], jobs=[job], schedules=[every_weekday])
