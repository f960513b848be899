"""The home's Dagster instance: one history of runs for the command line, the UI and the daemon."""

import os
import shutil
import socket
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dagster as dg
from filelock import FileLock, Timeout

from index_pipeline.common.errors import StoreError
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings
from index_pipeline.ledger.database import is_out_of_room, storage_faults
from index_pipeline.ledger.lock import writer_lock

_OWNER, _OWNED_RUN = "index_pipeline/process", "index_pipeline/run"
_HOME, _REPORTED = "index_pipeline/home", "index_pipeline/reported"
ACTIVE = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
_USUAL_LOCATION = "index-pipeline"
_CLAIM_SECONDS = 10
_claimed: dict[str, FileLock] = {}
_CONFIGURATION = """\
telemetry:
  enabled: false
nux:
  enabled: false
# One writer at a time. A run pool would not hold on a fresh instance.
concurrency:
  runs:
    max_concurrent_runs: 1
run_monitoring:
  enabled: true
# Assets log through Dagster. Capturing their output too would start helper processes for every run.
compute_logs:
  module: dagster.core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
"""


def dagster_home(home: Home, settings: Settings) -> Path:
    return Path(settings.store.dagster_home).expanduser() if settings.store.dagster_home else home.dagster


def _create(home: Home) -> None:
    """Create the home's Dagster instance, unless it exists.

    It is built in a draft folder and then renamed, so a crash leaves no half-made instance. The caller holds the writer
    lock.
    """
    if not (home.dagster / "dagster.yaml").exists():
        draft = home.work / "dagster"
        for leftover in (draft, home.dagster):
            shutil.rmtree(leftover, ignore_errors=True)
        draft.mkdir(parents=True)
        (draft / "dagster.yaml").write_text(_CONFIGURATION, encoding="utf-8")
        with dg.DagsterInstance.from_config(str(draft)) as instance:
            # Dagster makes each of its databases when it is first used.
            instance.get_runs(limit=1)
            instance.get_asset_keys(limit=1)
        draft.replace(home.dagster)


def _for_a_run(folder: Path) -> dg.DagsterInstance:
    """Open a Dagster instance with our quicker event log.

    If the user has edited dagster.yaml, which may name another storage, the instance is opened as configured.
    """
    if (folder / "dagster.yaml").read_text(encoding="utf-8") != _CONFIGURATION:
        return dg.DagsterInstance.from_config(str(folder))
    config = {"base_dir": str(folder / "history" / "runs")}
    events = {"module": "index_pipeline.resources.event_log", "class": "ConnectedEventLog", "config": config}
    return dg.DagsterInstance.local_temp(str(folder), overrides={"event_log_storage": events})


def open_instance(
    home: Home, settings: Settings, tell: Callable[[str], None], *, for_a_run: bool = False
) -> dg.DagsterInstance:
    """Open the Dagster instance that keeps a home's history of runs.

    The home's own instance is created on first use.
    """
    folder = dagster_home(home, settings)
    if not (folder / "dagster.yaml").is_file():
        if settings.store.dagster_home:
            # Dagster would quietly start a second history there.
            raise StoreError(
                f"{folder} has no dagster.yaml. Correct store.dagster_home in settings.toml, or remove it."
            )
        with writer_lock(home, settings.store.run_wait_seconds, tell):
            _create(home)
    try:
        return _for_a_run(folder) if for_a_run else dg.DagsterInstance.from_config(str(folder))
    except Exception as error:  # Each storage and driver has errors of its own.
        if is_out_of_room(error):
            raise
        cure = (
            "Check its dagster.yaml, and that its database is up and its driver installed."
            if settings.store.dagster_home
            else "If the folder is damaged, delete it; only the history of runs is lost."
        )
        raise StoreError(f"Dagster's history of runs in {folder} cannot be opened: {error}\n{cure}") from error


def _life_sign(home: Home, run_id: str) -> FileLock:
    return FileLock(home.work / "runs" / f"{run_id}.lock", thread_local=False)


def claim(home: Home, run_id: str) -> dict[str, str]:
    """Mark a run as being executed by this process, and return the Dagster tags that say so.

    The mark is a lock on a file in the home. It lasts until the process ends or claims another run. Unlike a process
    id, a lock can be seen under another host name. The tags include the run's id, because a run that is launched again
    inherits them.
    """
    if run_id not in _claimed:
        while _claimed:
            _claimed.popitem()[1].release()
        with storage_faults(home.root):
            _claimed[run_id] = _life_sign(home, run_id)
            _claimed[run_id].acquire(timeout=_CLAIM_SECONDS)
    return {_OWNER: f"{socket.gethostname()} {os.getpid()}", _OWNED_RUN: run_id, _HOME: str(home.root)}


def _is_alive(home: Home, run_id: str) -> bool:
    sign = _life_sign(home, run_id)
    try:
        with sign.acquire(timeout=0):
            Path(sign.lock_file).unlink(missing_ok=True)
    except Timeout:
        return True
    return False


def is_own(instance: dg.DagsterInstance, run: dg.DagsterRun, home: Home, location: str = "") -> bool:
    """Return whether a Dagster run belongs to this home.

    A deployment's instance may hold the runs of other homes too. A run that has not begun is recognised by its code
    location.
    """
    if Path(instance.root_directory) == home.dagster:
        return True
    if _HOME in run.tags:
        return run.tags[_HOME] == str(home.root)
    return _OWNER in run.tags or run.tags.get("dagster/code_location") == location


def location_of(context: dg.SensorEvaluationContext) -> str:
    return context.code_location_origin.location_name if context.code_location_origin else _USUAL_LOCATION


def is_busy_with(context: dg.SensorEvaluationContext, home: Home, jobs: Sequence[str]) -> bool:
    """Return whether a run of one of the home's `jobs` is going on, or waits in the queue."""
    runs = context.instance.get_runs(dg.RunsFilter(statuses=[*ACTIVE, dg.DagsterRunStatus.QUEUED]))
    return any(run.job_name in jobs and is_own(context.instance, run, home, location_of(context)) for run in runs)


def fail_orphaned_runs(instance: dg.DagsterInstance, home: Home) -> None:
    """Mark as failed the home's runs whose process has died.

    They would stay 'started' for ever, and block the queue.
    """
    for run in instance.get_runs(dg.RunsFilter(statuses=ACTIVE)):
        is_claimed = _OWNER in run.tags and run.tags.get(_OWNED_RUN, run.run_id) == run.run_id
        if is_claimed and is_own(instance, run, home) and not _is_alive(home, run.run_id):
            # It may have ended in order since it was looked up.
            now = instance.get_run_by_id(run.run_id)
            if now is not None and not now.is_finished:
                instance.report_run_failed(run, "Its process died. The next run calculates what it had not committed.")
    for path in (home.work / "runs").glob("*.lock"):
        _is_alive(home, path.stem)


def mark_reported(instance: dg.DagsterInstance, run_id: str) -> None:
    instance.add_run_tags(run_id, {_REPORTED: run_id})


def unreported_failures(
    instance: dg.DagsterInstance, home: Home, location: str, since: float
) -> tuple[list[str], float]:
    """Return a message for each of the home's runs that failed after `since` and sent no alert of its own.

    Also return the time at which the last failed run ended, which is the next call's `since`.
    """
    # Postgres keeps the time of a run's last update in its own zone, which Dagster takes for UTC. The end is exact.
    roughly = datetime.fromtimestamp(since, UTC) - timedelta(days=1)
    failed = instance.get_run_records(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE], updated_after=roughly))
    records = [record for record in failed if (record.end_time or 0.0) > since]
    runs = [record.dagster_run for record in records]
    ours = (run for run in runs if is_own(instance, run, home, location))
    texts = [
        f"The run {run.run_id} of {run.job_name} died or failed. The Dagster UI has its log."
        for run in ours
        if run.tags.get(_REPORTED) != run.run_id
    ]
    return texts, max([since, *(record.end_time or 0.0 for record in records)])
