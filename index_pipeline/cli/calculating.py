"""Commands that go through Dagster: run, close, deliver, prune and ui."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta
from typing import Annotated

import typer

from index_pipeline.cli.factsheets import factsheets_beside
from index_pipeline.cli.options import (
    DataOption,
    DateOrderOption,
    DecimalOption,
    HomeOption,
    day_option,
    parse_day,
    reading,
    require_order,
    say,
    tell,
)
from index_pipeline.cli.status import ending_with_the_morning_page
from index_pipeline.common.errors import IndexPipelineError, listed, suggest
from index_pipeline.home.paths import HOME_VARIABLE, Home

_WORKSPACE = """\
load_from:
  - python_module:
      module_name: index_pipeline.assets.definitions
      location_name: index-pipeline
"""


def run(
    data: DataOption = None,
    start: Annotated[
        date | None, day_option("--from", "First day of a backfill. Missing earlier days are filled.")
    ] = None,
    to: Annotated[date | None, day_option("--to", "Last day. By default the last that the data support.")] = None,
    index: Annotated[list[str] | None, typer.Option(metavar="ID", help="Only this index. May be repeated.")] = None,
    restate: Annotated[str | None, typer.Option(metavar="REASON", help="Replace published levels that change.")] = None,
    carry_on: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Leave them, and go on from the last with the recalculated returns."),
    ] = None,
    correct_forward: Annotated[
        str | None, typer.Option(metavar="REASON", help="Leave them, and make the next level the recalculated one.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would happen, and write nothing.")] = False,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
) -> None:
    """Calculate the indices from the market data, and publish their new levels."""
    require_order(start, to)
    at = Home.at(home)
    with ExitStack() as stack:
        factsheets = None if dry_run else stack.enter_context(factsheets_beside(at))
        if not dry_run:
            stack.enter_context(ending_with_the_morning_page(at, says_where=True))
        from index_pipeline.cli.progress import progress_bar
        from index_pipeline.cli.summary import print_dry_run, print_summary
        from index_pipeline.common.arrays import as_day
        from index_pipeline.review.sign_off.corrections import Correction
        from index_pipeline.rulebooks.catalogue import load_catalogue
        from index_pipeline.stages.request import Listener, Request

        catalogue = load_catalogue(at.rulebooks)
        rulebooks = [catalogue.holding(name).id for name in index or ()]
        correction = Correction.of(restate, carry_on, correct_forward, rulebooks)
        if factsheets is None:
            last, options = None if to is None else as_day(to), reading(at, date_order, decimal)
            request = Request(data, start=start, to=last, indices=rulebooks, correction=correction, options=options)
            failures = print_dry_run(at, catalogue, request)
        else:
            from index_pipeline.assets.launch import run_update

            source = _given(folder=data and data.expanduser().absolute(), date_order=date_order, decimal=decimal)
            given = _given(start=start, to=to, restate=restate, carry_on=carry_on, correct_forward=correct_forward)
            resources = {"data_source": source, "settings": given | {"indices": rulebooks}}
            with progress_bar() as advance:
                ended, failures = run_update(at, resources, Listener(tell, advance, factsheets.write))
            if ended is not None:
                print_summary(ended)
            if ended is not None and ended.published and (why_not_written := factsheets.outcome()):
                say(why_not_written)
        broken = [] if rulebooks else list(catalogue.broken.values())
        if problems := [*failures, *map(str, broken)]:
            raise IndexPipelineError("\n".join(problems))


def _given(**options: object) -> dict[str, object]:
    return {name: str(value) for name, value in options.items() if value is not None}


def close(
    day: Annotated[date | None, typer.Argument(parser=parse_day, metavar="[DATE]", help="By default today.")] = None,
    retries: Annotated[int, typer.Option(min=0, help="How often to wait for late data and try again.")] = 0,
    home: HomeOption = None,
) -> None:
    """Run one weekday's close and deliver it, as the schedule does."""
    from index_pipeline.assets.launch import run_close
    from index_pipeline.close.days import day_to_close
    from index_pipeline.home.settings import load_settings
    from index_pipeline.stages.request import Listener

    at = Home.at(home)
    with ending_with_the_morning_page(at):
        settings = load_settings(at)
        day = day_to_close(day, settings.schedule.timezone)
        summary, undelivered = run_close(at, settings, day, retries, Listener(tell))
        folder = summary.pop("files")
        lacking = [name for name, text in summary.items() if text.startswith(f"{name} lacks ")]
        if lacking:
            say(f"Not calculated, for lack of inputs: {listed(lacking)}.")
        for name in (name for name in summary if name not in lacking):
            say(f"{name}: {summary[name]}")
        say(f"Files: {folder}")
        if undelivered:
            raise IndexPipelineError(undelivered)


def deliver(
    targets: Annotated[list[str] | None, typer.Argument(metavar="[TARGET]...", help="By default all.")] = None,
    home: HomeOption = None,
) -> None:
    """Send each target the closes' files and the notices that it does not have yet."""
    from index_pipeline.assets.launch import run_delivery
    from index_pipeline.home.settings import load_settings
    from index_pipeline.stages.request import Listener

    at = Home.at(home)
    settings = load_settings(at)
    if not settings.delivery:
        raise IndexPipelineError(f'{at.settings} names no target. Add [delivery.client], with url = "sftp://...".')
    for name in targets or ():
        if name not in settings.delivery:
            raise IndexPipelineError(f"{at.settings} has no [delivery.{name}].{suggest(name, settings.delivery)}")
    with ending_with_the_morning_page(at):
        run_delivery(at, settings, targets or [], Listener(say))


def prune(
    keep_days: Annotated[int, typer.Option(min=0, max=36500, help="Keep the runs of so many days.")] = 90,
    home: HomeOption = None,
) -> None:
    """Delete old runs from Dagster's history. The store and the closes' files are untouched."""
    from index_pipeline.assets.build import graph_of
    from index_pipeline.home.settings import load_settings
    from index_pipeline.ledger.lock import writer_lock
    from index_pipeline.resources import pruning
    from index_pipeline.resources.configuration import CLOSE
    from index_pipeline.resources.instance import open_instance

    at = Home.at(home)
    settings = load_settings(at)
    if settings.store.dagster_home:
        raise IndexPipelineError(
            f"This home's runs are in the deployment at {settings.store.dagster_home}. Prune them with its own tools."
        )
    if not at.dagster.is_dir():
        raise IndexPipelineError(f"{at.root} has no history of runs. Check --home.")
    with open_instance(at, settings, tell) as instance, writer_lock(at, settings.store.run_wait_seconds, tell):
        closes = graph_of(settings).key(CLOSE)
        deleted = pruning.prune(instance, datetime.now(UTC) - timedelta(keep_days), [closes])
    say(f"Runs deleted: {deleted:,}")


def ui(port: Annotated[int, typer.Option(min=1, max=65535)] = 3000, home: HomeOption = None) -> None:
    """Start the Dagster UI on 127.0.0.1, and the daemon that runs the schedule and backfills."""
    from index_pipeline.common.files import write_text
    from index_pipeline.home.settings import load_settings
    from index_pipeline.resources.instance import dagster_home, fail_orphaned_runs, open_instance
    from index_pipeline.rulebooks.catalogue import load_catalogue

    at = Home.at(home)
    settings = load_settings(at)
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            raise IndexPipelineError(f"Port {port} is in use. Stop what uses it, or give another with --port.")
    for mistake in load_catalogue(at.rulebooks).broken.values():
        tell(f"Left out: {mistake}")
    with open_instance(at, settings, tell) as instance:
        fail_orphaned_runs(instance, at)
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
    """Return the command line that starts a dependency's console script, which need not be on PATH."""
    from importlib.metadata import entry_points

    entry = entry_points(group="console_scripts")[name]
    return [sys.executable, "-c", f"from {entry.module} import {entry.attr}; {entry.attr}()"]


def _supervise(processes: list[subprocess.Popen[bytes]]) -> None:
    """Wait for Ctrl-C or for one of the processes to end, and then stop them all.

    A service manager therefore notices a dead daemon.
    """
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
