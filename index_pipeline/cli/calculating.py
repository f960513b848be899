"""Commands that go through Dagster: run, close and ui."""

import os
import signal
import socket
import subprocess
import sys
import time
from datetime import date, datetime
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from index_pipeline.cli.options import (
    DataOption,
    DateOrderOption,
    DecimalOption,
    HomeOption,
    day_option,
    parse_day,
    reading,
    say,
    tell,
)
from index_pipeline.errors import IndexPipelineError
from index_pipeline.home import HOME_VARIABLE, Home

_WORKSPACE = """\
load_from:
  - python_module:
      module_name: assets.definitions
      location_name: index-pipeline
"""


def run(
    data: DataOption = None,
    start: Annotated[
        date | None, day_option("--from", "First day of a backfill. Missing earlier days are filled.")
    ] = None,
    to: Annotated[date | None, day_option("--to", "Last day. By default the last that the data support.")] = None,
    index: Annotated[list[str] | None, typer.Option(metavar="ID", help="Only this index. May be repeated.")] = None,
    restate: Annotated[str | None, typer.Option(metavar="REASON", help="Accept changes to published levels.")] = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Calculate and publish, through Dagster."""
    from assets.build import run_history
    from index_pipeline.arrays import as_day
    from index_pipeline.cli.progress import progress_bar
    from index_pipeline.cli.summary import print_summary
    from index_pipeline.pipeline.run import Request

    at = Home.at(home)
    request = Request(
        folder=data,
        to=None if to is None else as_day(to),
        indices=index or (),
        restate=restate,
        options=reading(at, date_order, decimal),
    )
    with progress_bar() as advance:
        finished = run_history(at, request, start, tell=tell, progress=advance)
    print_summary(finished)


def close(
    day: Annotated[date | None, typer.Argument(parser=parse_day, metavar="[DATE]", help="By default today.")] = None,
    retries: Annotated[int, typer.Option(min=0, help="How often to wait for late data and try again.")] = 0,
    home: HomeOption = None,
) -> None:
    """Run one weekday's close, as the schedule does."""
    from assets.build import QUIET, build_defs
    from assets.daily_close import CLOSE, CLOSE_JOB, last_weekday
    from assets.partitions import FIRST_YEAR
    from index_pipeline.ledger.lock import writer_lock
    from index_pipeline.settings import load_settings
    from resources.instance import dagster_home, open_instance

    at = Home.at(home)
    settings = load_settings(at)
    today = datetime.now(ZoneInfo(settings.schedule.timezone)).date()
    day = day or last_weekday(today)
    if day.weekday() > 4 or day > today or day.year < FIRST_YEAR:
        raise IndexPipelineError(f"{day} has no close. Give a weekday from {FIRST_YEAR} to today.")
    with writer_lock(at, settings.store.run_wait_seconds, tell):
        dagster_home(at, settings)
    with open_instance(at, settings) as instance:
        config = QUIET | {"ops": {CLOSE: {"config": {"retries": retries}}}}
        job = build_defs(at).resolve_job_def(CLOSE_JOB)
        result = job.execute_in_process(config, instance=instance, partition_key=str(day), raise_on_error=False)
    for event in result.get_step_failure_events():
        failure = event.step_failure_data
        told = failure.user_failure_data and failure.user_failure_data.description
        raise IndexPipelineError(told or str(failure.error))
    for name, value in result.asset_materializations_for_node(CLOSE)[-1].metadata.items():
        say(f"{name}: {value.value}")
    say(f"Files: {at.closes / str(day)}")


def ui(port: Annotated[int, typer.Option(min=1, max=65535)] = 3000, home: HomeOption = None) -> None:
    """Start the Dagster UI on 127.0.0.1, and the daemon that runs the schedule and backfills."""
    from index_pipeline.files import write_text
    from index_pipeline.ledger.lock import writer_lock
    from index_pipeline.rulebooks.catalogue import load_catalogue
    from index_pipeline.settings import load_settings
    from resources.instance import dagster_home, fail_orphaned_runs, open_instance

    at = Home.at(home)
    settings = load_settings(at)
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            raise IndexPipelineError(f"Port {port} is in use. Stop what uses it, or give another with --port.")
    for mistake in load_catalogue(at.rulebooks).broken.values():
        tell(f"Left out: {mistake}")
    if not at.dagster.exists():
        with writer_lock(at, settings.store.run_wait_seconds, tell):
            dagster_home(at, settings)
    with open_instance(at, settings) as instance:
        fail_orphaned_runs(instance)
    workspace = at.work / "workspace.yaml"
    write_text(workspace, _WORKSPACE)
    environment = os.environ | {"DAGSTER_HOME": str(dagster_home(at, settings)), HOME_VARIABLE: str(at.root)}
    common = ["--workspace", str(workspace), "--log-level", "warning", "--code-server-log-level", "warning"]
    web = ["--host", "127.0.0.1", "--port", str(port), "--dagster-log-level", "warning"]
    commands = ([*_script("dagster-webserver"), *common, *web], [*_script("dagster-daemon"), "run", *common])
    say(f"Dagster is starting at http://127.0.0.1:{port}. Stop it with Ctrl-C.")
    sys.stdout.flush()
    _supervise([subprocess.Popen(command, env=environment, cwd=at.work) for command in commands])


def _script(name: str) -> list[str]:
    """A dependency's command, which need not be on PATH."""
    from importlib.metadata import entry_points

    entry = entry_points(group="console_scripts")[name]
    return [sys.executable, "-c", f"from {entry.module} import {entry.attr}; {entry.attr}()"]


def _supervise(processes: list[subprocess.Popen[bytes]]) -> None:
    """Both live, or neither does, so that a service manager sees a dead daemon."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        while all(process.poll() is None for process in processes):
            time.sleep(0.5)
        raise IndexPipelineError("The Dagster web server or daemon stopped. Its own message is above.")
    except KeyboardInterrupt:
        pass
    finally:
        for process in processes:
            process.terminate()
        for process in processes:
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
