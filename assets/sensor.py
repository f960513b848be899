"""The sensor that closes an index as soon as its inputs are there, and alerts when they are not."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime, timedelta

import dagster as dg

from index_pipeline.assets.selection import Loaded
from index_pipeline.assets.step import check_description
from index_pipeline.close.alerts import RUNS, Trouble, alert, close_of
from index_pipeline.close.days import day_to_close
from index_pipeline.close.due import due_at, scheduled_at
from index_pipeline.close.outdated import days_to_revise
from index_pipeline.close.watch import fingerprint, open_days, overdue
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.terminal import printable
from index_pipeline.home.paths import Home
from index_pipeline.home.sent import read_manifest
from index_pipeline.home.settings import Settings, load_settings
from index_pipeline.ingest.source import choose_folder
from index_pipeline.ledger.opening import open_store
from index_pipeline.morning.page import write_morning_page
from index_pipeline.resources.configuration import CLOSE_JOB
from index_pipeline.resources.instance import fail_orphaned_runs, is_busy_with, location_of, unreported_failures
from index_pipeline.review.outcomes import save_problems
from index_pipeline.rulebooks.catalogue import load_catalogue

_TICK_SECONDS = 15
# The schedule has this long to start a close, before the sensor does it.
_GRACE = timedelta(minutes=5)


@dataclass
class _Cursor:
    # Of the last close that it asked for: what it was for, on which day and when, and how many downloads there were.
    inputs: str = ""
    day: str = ""
    at: float = 0.0
    downloads: int = 0
    failures_seen_until: float = 0.0
    late: str = ""
    # The day for which it last wrote the morning page.
    page: str = ""


def _why_close(home: Home, settings: Settings, files: str | None, head: str, today: date, cursor: _Cursor) -> str:
    """Return the reason to start a close now, and note it in the cursor, or return "" if there is none.

    `files` is a digest of the input files, or None while they are changing.
    """
    schedule, now, manifest = settings.schedule, datetime.now(UTC), read_manifest(home.closes / str(today))
    if files is None:
        return ""
    # Another head than the close's own means that a run has published since.
    inputs = files if not manifest or (manifest.get("ledger_head") or "") == head else f"{files} {head}"
    is_new_day, started = cursor.day != str(today), scheduled_at(schedule, today)
    waited = now.timestamp() - max(cursor.at, started.timestamp()) >= schedule.retry_seconds
    if inputs not in (cursor.inputs, cursor.inputs.partition(" ")[0]):
        why = "new inputs"
    elif not manifest and is_new_day and now > started + _GRACE:
        why = "a missed schedule"
    elif (
        schedule.download
        and not manifest.get("complete")
        and waited
        and _may_download(settings, manifest, cursor, today)
    ):
        why = "another download"
    else:
        return ""
    cursor.downloads = (0 if is_new_day else cursor.downloads) + (why == "another download")
    cursor.inputs, cursor.day, cursor.at = inputs, str(today), now.timestamp()
    return why


def _may_download(
    settings: Settings, manifest: dict[str, dict[str, dict[str, str]]], cursor: _Cursor, today: date
) -> bool:
    """Return whether an incomplete close may download its inputs again.

    It may until the last missing index is due, and at least `retries` times.
    """
    missing = (times for times in manifest.get("times", {}).values() if not times["sent"])
    is_early = any(datetime.fromisoformat(times["due"]) > datetime.now(UTC) for times in missing)
    return is_early or (cursor.downloads if cursor.day == str(today) else 0) < settings.schedule.retries


def _never_closed(home: Home, settings: Settings, published: list[str], today: date) -> dict[str, Trouble]:
    """Return the indices that are overdue because no close has even begun, as with a blocked queue."""
    if read_manifest(home.closes / str(today)):
        return {}
    rulebooks, chosen = load_catalogue(home.rulebooks).rulebooks, settings.schedule.indices
    return {
        close_of(name): Trouble("late", f"{name} is past its due time, and no close of {today} has finished.")
        for name in published
        if name in rulebooks
        and (not chosen or {index.upper() for index in chosen} & set(rulebooks[name].all_nodes))
        and due_at(rulebooks[name], settings.schedule, today) < datetime.now(UTC)
    }


def close_sensor(home: Home, loaded: Loaded) -> dg.SensorDefinition:
    @dg.sensor(
        job_name=CLOSE_JOB, minimum_interval_seconds=_TICK_SECONDS, default_status=dg.DefaultSensorStatus.RUNNING
    )
    def when_inputs_arrive(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Starts a close after an approval or a correction, or when the data change while one is incomplete.

        It also alerts on late indices and on runs that have died.
        """
        settings, cursor, now = load_settings(home), _Cursor(**json.loads(context.cursor or "{}")), datetime.now(UTC)
        today = day_to_close(None, settings.schedule.timezone)
        since = cursor.failures_seen_until or now.timestamp()
        fail_orphaned_runs(context.instance, home)
        failures, seen_until = unreported_failures(context.instance, home, location_of(context), since)
        days = open_days(home, today)
        troubles = overdue(home, days) | ({RUNS: Trouble("failed", "\n".join(failures))} if failures else {})
        try:
            with open_store(home, may_be_empty=True) as store:
                folder = choose_folder(home, None, store.last_source)
                if store.last_source is None and settings.schedule.download:
                    # A new home gets its first data from the close's own download.
                    folder = home.inbox
                head, published = store.head, list(store.last_days)
                has_approval = any(one.state == "ready" and one.checked_by for one in store.open_proposals)
                has_revision = bool(settings.delivery and days_to_revise(home, store))
        except IndexPipelineError as error:
            folder, troubles = None, troubles | {RUNS: Trouble("failed", str(error))}
        requests = []
        if folder is not None and (days or has_approval or has_revision):
            # A close that lacked a new rulebook is repeated once Dagster has loaded that.
            files = None if is_busy_with(context, home, [CLOSE_JOB]) else fingerprint(home, folder, loaded.version)
            if why := _why_close(home, settings, files, head, today, cursor):
                requests.append(loaded.close_request(home, today, context.instance, {"index_pipeline/because": why}))
            elif now.timestamp() - cursor.at > _GRACE.total_seconds():
                troubles |= _never_closed(home, settings, published, today)
        is_told = alert(
            home, settings.schedule, str(today), troubles, lambda text: context.log.warning(printable(text))
        )
        # Until its alert has arrived, a dead run is found again by each tick.
        cursor.failures_seen_until = seen_until if is_told else since
        late = {
            name: troubles[close_of(name)].text
            for name in load_catalogue(home.rulebooks).rulebooks
            if close_of(name) in troubles
        }
        checks = []
        if late.keys() - cursor.late.split():
            description, severity = check_description(home, list(late.values())), dg.AssetCheckSeverity.WARN
            checks.append(dg.AssetCheckEvaluation(*loaded.close, False, severity=severity, description=description))
        cursor.late = " ".join(late)
        # A run that has died could not write the page, and no run marks the moment at which an index becomes late.
        if failures or checks or cursor.page != str(today):
            with suppress(IndexPipelineError):
                if failures:
                    save_problems(home, failures)
                write_morning_page(home)
            cursor.page = str(today)
        return dg.SensorResult(requests, cursor=json.dumps(asdict(cursor)), asset_events=checks)

    return when_inputs_arrive
