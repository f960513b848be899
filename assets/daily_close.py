"""The daily close: its asset, its job and its schedule."""

from collections.abc import Collection, Generator, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import dagster as dg

from index_pipeline.assets import partitions
from index_pipeline.assets.events import MOST_TOLD, Event, evaluation, materialisations, report
from index_pipeline.assets.metadata import table_metadata
from index_pipeline.assets.sensor import close_sensor
from index_pipeline.assets.specs import ON_TIME, asset_key, asset_specs, column_lineage
from index_pipeline.close.alerts import RUNS, Trouble, close_of, troubles_of
from index_pipeline.close.closing import CLOSE_LEVELS, Close, close_days, days_to_close
from index_pipeline.close.due import due_at
from index_pipeline.close.files import closed_days
from index_pipeline.close.watch import late_indices
from index_pipeline.common.arrays import as_day
from index_pipeline.common.errors import IndexPipelineError, is_interruption
from index_pipeline.common.terminal import printable
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings, load_settings
from index_pipeline.ingest.downloads import download
from index_pipeline.resources.calculation import RESOURCE_KEYS, listener_of, log, parse_setting, request_of
from index_pipeline.resources.instance import claim, fail_orphaned_runs, mark_reported
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue
from index_pipeline.stages.request import Check, Receipt
from index_pipeline.stages.staging import shortened
from index_pipeline.stages.update import update

CLOSE_JOB = "close_the_day"
CLOSE = "daily_close"
MAY_PASS = "waiting may cure it"


class CloseConfig(dg.Config):
    # Within this run, which keeps its slot meanwhile. By default the sensor does the waiting.
    retries: int | None = None
    # For an index that only lacks inputs: "when due", "now" or "never".
    alert_if_late: str = "when due"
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
) -> Generator[Event, None, tuple[Receipt, list[Close]]]:
    """The calculation is part of this run, so that re-executing the run repeats all of it."""
    catalogue, request = load_catalogue(home.rulebooks), request_of(context, settings)
    request = replace(
        request, unattended=True, closing=as_day(last), indices=request.indices or settings.schedule.indices
    )
    if settings.schedule.download:
        # A failed source leaves its earlier data in place. If they are too old, the close says so.
        for name, result in download(home, settings, catalogue):
            log(context, f"{name}: {result.text}", warning=result.failed)
    receipt = update(home, settings, catalogue, request, listener_of(context))
    for refusal in receipt.refused_files:
        listener_of(context).tell(refusal)
    if receipt.data is None:
        raise IndexPipelineError(receipt.error)
    try:
        days, tell = days_to_close(home, first, last), listener_of(context).tell
        return receipt, close_days(home, settings, catalogue, receipt, days, tell, of_every_index=not request.indices)
    finally:
        # After the files, which must not wait for Dagster's log.
        specs = asset_specs(catalogue, partitions.years(settings.schedule.timezone), settings.store.asset_prefix)
        yield from materialisations(context.instance, home, specs, request, receipt)
        yield from (evaluation(check, settings.store.asset_prefix) for check in receipt.checks)


def _troubles(receipt: Receipt, closes: list[Close], late: Mapping[str, Trouble]) -> dict[str, Trouble | None]:
    found, missing = troubles_of(receipt), {name for close in closes for name in close.missing}
    found |= {close_of(name): None for name in closes[-1].summary if name not in missing}
    found |= {close_of(name): trouble for name, trouble in late.items()}
    told = {trouble.text for trouble in found.values() if trouble}
    waiting = {wait["problem"] for close in closes for wait in close.waiting.values()}
    rest = [
        p for close in closes[::-1] for p in close.problems if p not in waiting and not any(text in p for text in told)
    ]
    return found | {"The close": Trouble("incomplete", "\n".join(rest[:MOST_TOLD])) if rest else None}


def _close_events(receipt: Receipt, closes: list[Close], overdue: Collection[str], prefix: str) -> Iterator[Event]:
    """Each complete close, and for each index whether it is on time. Waiting for inputs is, until it is overdue."""
    for close in (close for close in closes if close.is_complete):
        metadata = close.summary | {"files": dg.MetadataValue.path(close.folder)}
        yield dg.AssetMaterialization(asset_key(CLOSE, prefix), partition=str(close.day), metadata=metadata)
    for name in (name for name, outcome in receipt.outcomes.items() if outcome.state != "skipped"):
        lacking = (
            close for close in closes if name in close.missing and (name in overdue or name not in close.waiting)
        )
        problems = [f"The close of {close.day} lacks its level." for close in lacking]
        yield evaluation(Check(name, ON_TIME, problems, blocking=False), prefix)


@dg.op(name=CLOSE, required_resource_keys=RESOURCE_KEYS, out=dg.Out(dg.Nothing))
def close_op(context: dg.OpExecutionContext, config: CloseConfig) -> Iterator[Event | dg.Output[Any]]:
    home, settings, last = Home.at(context.resources.store.home), Settings(), date.today()
    may_retry = context.retry_number < (config.retries or 0)
    try:
        context.instance.add_run_tags(context.run.run_id, claim(home, context.run.run_id))
        settings = load_settings(home)
        first, last = _days(context, config, settings)
        receipt, closes = yield from _attempt(context, home, settings, first, last)
    except IndexPipelineError as error:
        problems, may_pass = [str(error)], True
        report(context, home, settings, last, {RUNS: Trouble("failed", str(error))})
    except Exception as error:
        if not is_interruption(error):
            text = f"Unexpected {type(error).__name__}: {error}"
            report(context, home, settings, last, {RUNS: Trouble("failed", text)})
        raise
    else:
        waiting = [close.waiting for close in closes]
        overdue = late_indices(waiting, datetime.now(UTC))
        when = "never" if may_retry else config.alert_if_late
        late = {"never": {}, "now": late_indices(waiting, None)}.get(when, overdue)
        report(context, home, settings, last, _troubles(receipt, closes, late))
        yield from _close_events(receipt, closes, overdue, settings.store.asset_prefix)
        problems = list(dict.fromkeys(problem for close in closes[::-1] for problem in close.problems))
        may_pass = any(close.may_pass for close in closes)
        only_waits = len(problems) == sum(map(len, waiting)) and not overdue and not may_retry
        if not problems or (only_waits and context.resources.terminal is None):
            for problem in problems:
                log(context, f"{problem} The sensor closes it when the inputs are there.")
            for held in (outcome for outcome in receipt.outcomes.values() if outcome.holds):
                listener_of(context).tell(held.message)
            yield dg.Output(None)
            return
    if may_pass and may_retry:
        log(context, "\n".join(problems), warning=True)
        raise dg.RetryRequested(max_retries=config.retries or 0, seconds_to_wait=settings.schedule.retry_seconds)
    mark_reported(context.instance, context.run.run_id)
    text = f"The close of {last}, or one before it, is incomplete.\n{shortened(problems, MOST_TOLD)}"
    raise dg.Failure(printable(text), {MAY_PASS: True} if may_pass else None, allow_retries=False)


def _freshness(settings: Settings, catalogue: Catalogue) -> Any:
    """A close is logged only once it is complete, so that must have happened by the last due time of each weekday."""
    zone, today = settings.schedule.timezone, date.today()
    last = max(due_at(rulebook, settings.schedule, today) for rulebook in catalogue.rulebooks.values())
    last = last.astimezone(ZoneInfo(zone))
    since_midnight = timedelta(hours=last.hour, minutes=max(last.minute, 1))
    return dg.FreshnessPolicy.cron(f"{last.minute} {last.hour} * * 1-5", since_midnight, zone)


def close_job(zone: str) -> dg.JobDefinition:
    @dg.job(name=CLOSE_JOB, partitions_def=partitions.weekdays(zone))
    def job() -> None:
        """Takes in the inbox, updates the indices, and writes one weekday's close and any that were missed."""
        close_op()

    return job


def daily_close_definitions(home: Home, settings: Settings, catalogue: Catalogue) -> dg.Definitions:
    zone, prefix = settings.schedule.timezone, settings.store.asset_prefix
    first_close = min([*closed_days(home), date.today() - timedelta(7)])
    # Only its job makes it, so that "Materialize all" sends out no files.
    spec = dg.AssetSpec(
        asset_key(CLOSE, prefix),
        description=f"The levels and composition that went out on a weekday. The job {CLOSE_JOB} writes them.",
        group_name=CLOSE,
        deps=[asset_key(name, prefix) for name in catalogue.rulebooks],
        kinds={"csv"},
        freshness_policy=_freshness(settings, catalogue),
        metadata=table_metadata(CLOSE_LEVELS)
        | column_lineage({"level": [(name, "level") for name in catalogue.rulebooks]}, prefix),
        partitions_def=partitions.weekdays(zone, first_close),
    )

    job = close_job(zone)

    @dg.schedule(
        job=job,
        cron_schedule=settings.schedule.cron,
        execution_timezone=zone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def every_weekday(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """The daily close. Its time is `cron` under [schedule] in settings.toml."""
        if context.instance_ref is not None:
            fail_orphaned_runs(context.instance, home)
        return dg.RunRequest(partition_key=str(partitions.last_weekday(context.scheduled_execution_time.date())))

    return dg.Definitions([spec], jobs=[job], schedules=[every_weekday], sensors=[close_sensor(home, CLOSE_JOB)])
