"""The store, the data source and a run's settings. They hold configuration, and no state."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import get_args

import dagster as dg
from pydantic import Field

from index_pipeline.common.arrays import as_day
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.models import DateOrder, DecimalMark
from index_pipeline.common.terminal import logged_progress, printable
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings
from index_pipeline.ingest.source import read_options
from index_pipeline.ledger.commit import Origin
from index_pipeline.stages.request import Correction, Listener, Request

Context = dg.AssetExecutionContext | dg.OpExecutionContext

RESOURCE_KEYS = {"store", "data_source", "settings", "terminal"}


class StoreResource(dg.ConfigurableResource["StoreResource"]):
    """The home, which holds the DuckDB store."""

    home: str


class DataSource(dg.ConfigurableResource["DataSource"]):
    """Where the raw inputs come from."""

    folder: str | None = Field(
        default=None, description="By default the inbox, else the last run's folder, else the demo."
    )
    date_order: str | None = Field(default=None, description="dmy, mdy or ymd. Settles dates such as 01/02/2024.")
    decimal: str | None = Field(default=None, description="point or comma. Settles numbers such as 1,234.")


class RunSettings(dg.ConfigurableResource["RunSettings"]):
    """What `index-pipeline run` takes as options."""

    start: str | None = Field(default=None, description="First day of a backfill, as 2020-01-01.")
    to: str | None = Field(
        default=None, description="Last day, as 2023-08-30. By default the last that the data support."
    )
    indices: list[str] = Field(default=[], description="Only these. Missing inputs are then an error.")
    restate: str | None = Field(default=None, description="A reason, to replace published levels that have changed.")
    carry_on: str | None = Field(default=None, description="A reason, to leave them and go on from the last one.")
    correct_forward: str | None = Field(
        default=None, description="A reason, to leave them and jump to the right level."
    )


def common_definitions(home: Home, terminal: Listener | None = None) -> dg.Definitions:
    """`terminal` hears of a run that the command line executes in its own process."""
    resources = {
        "store": StoreResource(home=str(home.root)),
        "data_source": DataSource(),
        "settings": RunSettings(),
        "terminal": dg.ResourceDefinition.hardcoded_resource(
            terminal, "The command line's display, if it started the run."
        ),
    }
    # Each job is one step, and a process of its own would only import everything again.
    return dg.Definitions(resources=resources, executor=dg.in_process_executor)


def log(context: Context | dg.SensorEvaluationContext, text: str, *, warning: bool = False) -> None:
    """Dagster's log also goes to the terminal in which it was started."""
    (context.log.warning if warning else context.log.info)(printable(text))


def listener_of(context: Context) -> Listener:
    tell = partial(log, context)
    return context.resources.terminal or Listener(tell, logged_progress(tell))


def parse_setting(key: str, text: str | None) -> date | None:
    try:
        return date.fromisoformat(text) if text else None
    except ValueError:
        raise IndexPipelineError(
            f"The run's setting {key} is '{text}', which is no date. Write it as 2023-08-30."
        ) from None


def request_of(context: Context, settings: Settings) -> Request:
    source, given, tags = context.resources.data_source, context.resources.settings, context.run.tags
    attended = context.resources.terminal is not None
    schedule = tags.get("dagster/schedule_name")
    started_by = "the command line" if attended else f"the schedule {schedule}" if schedule else "Dagster"
    if source.date_order not in (None, *get_args(DateOrder)) or source.decimal not in (None, *get_args(DecimalMark)):
        raise IndexPipelineError("The run's date_order must be dmy, mdy or ymd, and its decimal point or comma.")
    start, to = parse_setting("start", given.start), parse_setting("to", given.to)
    return Request(
        folder=Path(source.folder) if source.folder else None,
        unattended=not attended,
        start=start,
        to=as_day(to) if to else None,
        years=range(start.year, (to or date.today()).year + 1) if start else None,
        indices=given.indices,
        correction=Correction.of(given.restate, given.carry_on, given.correct_forward),
        options=read_options(settings, source.date_order, source.decimal),
        origin=Origin(context.run.run_id, started_by),
    )
