"""The one set of definitions that the UI, the command line and the tests all use."""

import itertools
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from datetime import date, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import dagster as dg

from assets import partitions
from assets.daily_close import daily_close_definitions
from assets.indices import index_asset
from assets.market_data import raw_inputs, shared_series
from assets.steps import asset_key
from index_pipeline.home import Home
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.pipeline.plan import calculable, years_to_materialise
from index_pipeline.pipeline.run import Request, Run, open_run
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue
from index_pipeline.settings import Settings, load_settings
from resources.calculation import DataSource, RunSettings, StoreResource, calculation
from resources.instance import event_logs_held_open, fail_orphaned_runs, open_instance, owner_tags

HISTORY_JOB = "history"
QUIET: dict[str, Any] = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def build_defs(home: Home, run: Run | None = None) -> dg.Definitions:
    """With `run`, the assets work inside that open run, and the daily close is left out."""
    settings: Settings = run.settings if run else load_settings(home)
    catalogue: Catalogue = run.catalogue if run else load_catalogue(home.rulebooks)
    years = partitions.years(settings.schedule.timezone)
    indices = [index_asset(book, name, years) for book in catalogue.rulebooks.values() for name in book.named]
    assets = [raw_inputs(), *shared_series(years), *indices]
    history = dg.define_asset_job(HISTORY_JOB, assets, description="Takes in the data and calculates a range of years.")
    resources: dict[str, Any] = {"calculation": run}
    if run is None:
        resources = {
            "store": StoreResource(home=str(home.root)),
            "data_source": DataSource(),
            "settings": RunSettings(),
            "calculation": calculation,
        }
    # A process for each step would cost a minute for what takes seconds, and each would need the lock.
    definitions = dg.Definitions(assets, jobs=[history], resources=resources, executor=dg.in_process_executor)
    if run is not None:
        return definitions
    return dg.Definitions.merge(definitions, daily_close_definitions(settings, catalogue, run_history))


def run_history(
    home: Home,
    request: Request,
    start: date | None = None,
    *,
    instance: dg.DagsterInstance | None = None,
    tell: Callable[[str], None] = lambda _: None,
    progress: Callable[[str, int, int], None] = lambda name, total, step: None,
) -> Run:
    """Materialise the years that a request touches, in this process. Each rulebook's fate is in `outcomes`."""
    settings = load_settings(home)
    with ExitStack() as stack:
        run = stack.enter_context(open_run(home, settings, load_catalogue(home.rulebooks), request, tell))
        tell(f"Reading {run.folder}" if run.folder else "Simulating the demo market")
        rulebooks = calculable(run)
        if not rulebooks:
            return run
        this_year = datetime.now(ZoneInfo(settings.schedule.timezone)).year
        first, last = years_to_materialise(run, rulebooks, start, partitions.FIRST_YEAR, this_year)
        instance = instance or stack.enter_context(open_instance(home, settings))
        fail_orphaned_runs(instance)
        definitions = build_defs(home, run)
        tops = dg.AssetSelection.assets(*(asset_key(rulebook.id) for rulebook in rulebooks))
        selected = tops.upstream().resolve(definitions.resolve_asset_graph()) | set(map(asset_key, INPUT_TABLES))
        steps = itertools.count(1)
        run.on_asset = lambda name: progress(name, len(selected) - len(INPUT_TABLES) + 1, next(steps))
        run_id = str(uuid.uuid4())
        stack.enter_context(event_logs_held_open(Path(instance.root_directory), run_id))
        result = definitions.resolve_job_def(HISTORY_JOB).execute_in_process(
            run_config=QUIET,
            instance=instance,
            run_id=run_id,
            asset_selection=list(selected),
            raise_on_error=False,
            tags=owner_tags()
            | {"dagster/asset_partition_range_start": str(first), "dagster/asset_partition_range_end": str(last)},
        )
        if not result.success:
            run.account_for(rulebooks, "".join(_errors(result)[:1]))
    return run


def _errors(result: dg.ExecuteInProcessResult) -> list[str]:
    """Tracebacks of the failures that were not raised on purpose."""
    failures = (event.step_failure_data for event in result.get_step_failure_events())
    return [failure.error.to_string() for failure in failures if failure.error and not failure.user_failure_data]
