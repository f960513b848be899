"""The home's Dagster instance: one history of runs for the command line, the UI and the daemon."""

import shutil
import socket
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import dagster as dg
import psutil

from index_pipeline.errors import StoreError
from index_pipeline.home import Home
from index_pipeline.ledger.database import is_out_of_room
from index_pipeline.ledger.lock import writer_lock
from index_pipeline.settings import Settings

_OWNER, _OWNED_RUN = "index_pipeline/process", "index_pipeline/run"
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
    """Whole or not at all. The caller holds the writer lock."""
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


def open_instance(home: Home, settings: Settings, tell: Callable[[str], None]) -> dg.DagsterInstance:
    """The home's own is created on first use."""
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
        return dg.DagsterInstance.from_config(str(folder))
    except Exception as error:  # Each storage and driver has errors of its own.
        if is_out_of_room(error):
            raise
        cure = (
            "Check its dagster.yaml, and that its database is up and its driver installed."
            if settings.store.dagster_home
            else "If the folder is damaged, delete it; only the history of runs is lost."
        )
        raise StoreError(f"Dagster's history of runs in {folder} cannot be opened: {error}\n{cure}") from error


@contextmanager
def event_logs_held_open(dagster_folder: Path, run_id: str) -> Iterator[None]:
    """Dagster connects anew for each event. While another connection is open, SQLite need not merge and
    delete its write-ahead log each time.
    """
    folder = dagster_folder / "history" / "runs"
    with ExitStack() as stack:
        for name in ("index", run_id) if (folder / "index.db").exists() else ():
            connection = stack.enter_context(closing(sqlite3.connect(folder / f"{name}.db")))
            connection.executescript("PRAGMA journal_mode = WAL; PRAGMA schema_version")
        yield


def _process(pid: int | None = None) -> str:
    process = psutil.Process(pid)
    return f"{socket.gethostname()} {process.pid} {process.create_time() - psutil.boot_time():.1f}"


def owner_tags(run_id: str) -> dict[str, str]:
    """With the run's id, because a run that is launched again starts with the tags of the first."""
    return {_OWNER: _process(), _OWNED_RUN: run_id}


def fail_orphaned_runs(instance: dg.DagsterInstance) -> None:
    """A killed run stays 'started' for ever, and would block the queue."""
    active = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
    for run in instance.get_runs(dg.RunsFilter(statuses=active)):
        owner = run.tags.get(_OWNER, "")
        if not owner.startswith(f"{socket.gethostname()} ") or run.tags.get(_OWNED_RUN, run.run_id) != run.run_id:
            continue
        pid = int(owner.split()[1])
        with suppress(psutil.NoSuchProcess):
            if _process(pid) == owner and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                continue
        instance.report_run_failed(run, "Its process died. What it had not committed is calculated by the next run.")
