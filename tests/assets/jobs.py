"""Running the definitions as the UI does."""

import os
import runpy
from unittest import mock

import dagster as dg

RAW = ["futures_prices", "futures_contracts", "observations", "holidays", "decisions", "official_levels"]
MINI = [*RAW, "traded_roll_indices", "MINI_BOOK", "MINI"]


def definitions(home):
    with mock.patch.dict(os.environ, {"INDEX_PIPELINE_HOME": str(home)}):
        return runpy.run_module("assets.definitions")["defs"]


def materialise(home, names, first, last, *, checks=None, **options):
    job = definitions(home).resolve_job_def("history")
    if checks:
        job = job.get_subset(asset_selection=set(), asset_check_selection=set(checks))
    return job.execute_in_process(
        {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
        asset_selection=list(map(dg.AssetKey, names)) or None,
        tags={"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last},
        raise_on_error=False,
        **options,
    )


def failure(result):
    return result.get_step_failure_events()[0].step_failure_data.user_failure_data.description


def materialised(result, name):
    """The metadata of each partition."""
    events = (event.materialization for event in result.get_asset_materialization_events())
    return {
        event.partition: {key: entry.value for key, entry in event.metadata.items()}
        for event in events
        if event.asset_key.path == [name]
    }


def checks(result):
    return {(check.asset_key.path[0], check.check_name): check.passed for check in result.get_asset_check_evaluations()}
