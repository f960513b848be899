"""Running a job in this process, for the command line."""

import time
import uuid
from datetime import date
from typing import Any

import dagster as dg

from index_pipeline.assets.history import update_job
from index_pipeline.common.errors import IndexPipelineError, is_interruption
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings, load_settings
from index_pipeline.ledger.database import is_out_of_room, out_of_room
from index_pipeline.resources.calculation import common_definitions
from index_pipeline.resources.instance import claim, fail_orphaned_runs, open_instance
from index_pipeline.stages.request import Listener, Receipt

QUIET: dict[str, Any] = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def _alone(home: Home, job: dg.JobDefinition, terminal: Listener) -> dg.JobDefinition:
    """It needs none of the assets' definitions."""
    return dg.Definitions.merge(dg.Definitions(jobs=[job]), common_definitions(home, terminal)).resolve_job_def(
        job.name
    )


def _was_interrupted(result: dg.ExecuteInProcessResult) -> bool:
    """Ctrl-C between two steps ends a run too, and leaves no failure of a step."""
    failures = [event.step_failure_data for event in result.get_step_failure_events()]
    return not result.success and all(
        not failure.user_failure_data and failure.error and is_interruption(Exception(failure.error.to_string()))
        for failure in failures
    )


def _execute(
    home: Home, settings: Settings, job: dg.JobDefinition, config: dict[str, Any], listener: Listener, **options: Any
) -> dg.ExecuteInProcessResult:
    """Ctrl-C is raised again, because Dagster has caught it."""
    run_id = str(uuid.uuid4())
    with open_instance(home, settings, listener.tell, for_a_run=True) as instance:
        fail_orphaned_runs(instance, home)
        result = job.execute_in_process(
            QUIET | config, instance=instance, run_id=run_id, tags=claim(home, run_id), raise_on_error=False, **options
        )
    if _was_interrupted(result):
        raise KeyboardInterrupt
    return result


def _failure(home: Home, result: dg.ExecuteInProcessResult) -> IndexPipelineError:
    failure = result.get_step_failure_events()[0].step_failure_data
    if failure.user_failure_data and failure.user_failure_data.description:
        return IndexPipelineError(failure.user_failure_data.description)
    details = failure.error.to_string() if failure.error else ""
    if is_out_of_room(Exception(details)):
        return out_of_room(home.root)
    return IndexPipelineError(f"Unexpected failure. This is a bug.\n{details}")


def run_update(
    home: Home, resources: dict[str, Any], listener: Listener
) -> tuple[Receipt | None, IndexPipelineError | None]:
    """Gives the receipt, if the run came to one, and why it failed, if it did."""
    receipts: list[Receipt] = []
    job = _alone(home, update_job, listener._replace(finished=receipts.append))
    config = {"resources": {name: {"config": values} for name, values in resources.items()}}
    result = _execute(home, load_settings(home), job, config, listener)
    return receipts[0] if receipts else None, None if result.success else _failure(home, result)


def run_close(home: Home, settings: Settings, day: date, retries: int, listener: Listener) -> dict[str, Any]:
    """Gives what went out, by rulebook. Raises if the close is incomplete. Between attempts no run is active."""
    from index_pipeline.assets.daily_close import CLOSE, MAY_PASS, close_job

    job, left = _alone(home, close_job(settings.schedule.timezone), listener), retries
    while True:
        config = {"day": str(day), "alert_if_late": "never" if left else "now" if retries else "when due"}
        result = _execute(home, settings, job, {"ops": {CLOSE: {"config": config}}}, listener, partition_key=str(day))
        if result.success:
            return {name: v.value for name, v in result.asset_materializations_for_node(CLOSE)[-1].metadata.items()}
        failures = (event.step_failure_data.user_failure_data for event in result.get_step_failure_events())
        if not left or not any(failure and MAY_PASS in failure.metadata for failure in failures):
            raise _failure(home, result)
        listener.tell(str(_failure(home, result)))
        time.sleep(settings.schedule.retry_seconds)
        left -= 1
