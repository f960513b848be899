"""What a run can be configured with, and the request that follows from it."""

from datetime import date
from pathlib import Path
from typing import Any, get_args

import dagster as dg
from pydantic import Field

from index_pipeline.common.accounts import current_account
from index_pipeline.common.arrays import as_day
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.models import DateOrder, DecimalMark
from index_pipeline.home.settings import Settings
from index_pipeline.ingest.source import read_options
from index_pipeline.review.sign_off.corrections import Correction
from index_pipeline.stages.request import Request

CLOSE_JOB = "close_the_day"
# The close's asset, and its step.
CLOSE = "daily_close"
DELIVERY_JOB = "deliver"
# The delivery's asset, and its step.
DELIVERY = "delivery"
# The tags in which Dagster keeps a run's partitions.
YEAR_TAG = "dagster/partition"
FIRST_YEAR_TAG = "dagster/asset_partition_range_start"
LAST_YEAR_TAG = "dagster/asset_partition_range_end"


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
    """The options of `index-pipeline run`, for a run that is launched from Dagster."""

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
    by: str | None = Field(default=None, description="Your name, for a correction's record. Dagster cannot check it.")


class CloseConfig(dg.Config):
    day: str | None = Field(default=None, description="The weekday to close, as 2023-08-30. By default the latest.")
    alert_if_late: str = Field(
        default="when due", description="For an index that only lacks inputs: when due, now or never."
    )


class DeliveryConfig(dg.Config):
    targets: list[str] = Field(default=[], description="Only these of the targets in settings.toml. By default all.")


def parse_setting(key: str, text: str | None) -> date | None:
    try:
        return date.fromisoformat(text) if text else None
    except ValueError:
        raise IndexPipelineError(
            f"The run's setting {key} is '{text}', which is no date. Write it as 2023-08-30."
        ) from None


def _correction(given: RunSettings, *, attended: bool) -> Correction | None:
    """Return the correction that a run's settings ask for, with who made it, or None.

    Only a run from the command line records an account, because the daemon's account does not show who asked.
    """
    if (correction := Correction.of(given.restate, given.carry_on, given.correct_forward, given.indices)) is None:
        return None
    if attended:
        return correction._replace(made_by=str(current_account()))
    return correction._replace(made_in=f"Dagster, under the name {given.by}" if given.by else "Dagster")


def request_of(
    settings: Settings, source: DataSource, given: RunSettings, *, closing: date | None, attended: bool
) -> Request:
    """Turn a run's Dagster configuration into a Request.

    For a close, `closing` is its day, and the indices default to those under [schedule] in settings.toml.
    """
    order: Any = source.date_order
    decimal: Any = source.decimal
    if order not in (None, *get_args(DateOrder)) or decimal not in (None, *get_args(DecimalMark)):
        raise IndexPipelineError("The run's date_order must be dmy, mdy or ymd, and its decimal point or comma.")
    to = parse_setting("to", given.to)
    return Request(
        folder=Path(source.folder) if source.folder else None,
        unattended=closing is not None or not attended,
        start=parse_setting("start", given.start),
        to=as_day(to) if to else None,
        closing=as_day(closing) if closing else None,
        indices=given.indices or (settings.schedule.indices if closing else ()),
        correction=_correction(given, attended=attended),
        options=read_options(settings, order, decimal),
    )
