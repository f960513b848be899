"""Running the definitions as the UI does."""

import os
import runpy
from types import SimpleNamespace
from unittest import mock

import dagster as dg

RAW = ["futures_prices", "futures_contracts", "observations", "holidays", "decisions", "official_levels", "weights"]
YEAR_TAGS = ("dagster/asset_partition_range_start", "dagster/asset_partition_range_end")
MINI = [*RAW, "traded_roll_indices", "MINI_BOOK", "MINI"]


def definitions(home):
    with mock.patch.dict(os.environ, {"INDEX_PIPELINE_HOME": str(home)}):
        return runpy.run_module("assets.definitions")["defs"]


def close_job():
    """For `dg.reconstructable`, which takes the home from the environment."""
    return definitions(os.environ["INDEX_PIPELINE_HOME"]).resolve_job_def("close_the_day")


def materialise(home, names, first, last, *, checks=None, **options):
    job = definitions(home).resolve_job_def("history")
    if checks:
        job = job.get_subset(asset_selection=set(), asset_check_selection=set(checks))
    return job.execute_in_process(
        {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
        asset_selection=list(map(dg.AssetKey, names)) or None,
        tags=dict(zip(YEAR_TAGS, (first, last), strict=True)),
        raise_on_error=False,
        **options,
    )


def failure(result):
    return result.get_step_failure_events()[0].step_failure_data.user_failure_data.description


def materialised(result, name):
    """The metadata of each partition."""
    events = (event.materialization for event in result.all_events if event.is_step_materialization)
    return {
        event.partition: {key: entry.value for key, entry in event.metadata.items()}
        for event in events
        if event.asset_key.path == [name]
    }


def steps(result):
    """How each step ended, in the order of the run."""
    ends = {"STEP_SUCCESS": "ok", "STEP_FAILURE": "failed", "STEP_SKIPPED": "skipped"}
    return {
        event.step_key: ends[event.event_type_value] for event in result.all_events if event.event_type_value in ends
    }


def last_run(home):
    """The events of the latest run in a home, in the shape of a result."""
    with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
        logs = instance.all_logs(instance.get_runs(limit=1)[0].run_id)
    return SimpleNamespace(all_events=[entry.dagster_event for entry in logs if entry.dagster_event])


def checks(result):
    return {(check.asset_key.path[0], check.check_name): check.passed for check in result.get_asset_check_evaluations()}
