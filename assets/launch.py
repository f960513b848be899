"""Running the graph in this process, for the command line."""

import time
import uuid
from datetime import date
from typing import Any

import dagster as dg

from index_pipeline.assets.build import DESCRIPTIONS, UPDATE_JOB, graph_of, steps
from index_pipeline.assets.daily_close import MAY_PASS, close_step, on_time_key
from index_pipeline.assets.delivery import delivery_step
from index_pipeline.assets.selection import planned_assets, planned_years
from index_pipeline.assets.step import MOST_TOLD
from index_pipeline.common.errors import IndexPipelineError, is_interruption
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings, load_settings
from index_pipeline.ledger.database import is_out_of_room, out_of_room
from index_pipeline.resources.configuration import (
    CLOSE,
    CLOSE_JOB,
    DELIVERY,
    DELIVERY_JOB,
    DataSource,
    RunSettings,
    request_of,
)
from index_pipeline.resources.instance import claim, fail_orphaned_runs, open_instance
from index_pipeline.resources.pipeline import Terminal, resource_definitions
from index_pipeline.review.checks import shortened
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue
from index_pipeline.rulebooks.families import families
from index_pipeline.stages.plan import Plan, plan_run
from index_pipeline.stages.request import Listener, Request
from index_pipeline.stages.run import Run

_QUIET: dict[str, Any] = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def _planned_job(
    name: str, home: Home, settings: Settings, catalogue: Catalogue, plan: Plan, terminal: Terminal
) -> dg.JobDefinition:
    """Return a Dagster job that makes the assets of a run's plan.

    Only their families are built, which is quicker than cutting the job from the whole graph.
    """
    graph, wanted = graph_of(settings), {rulebook.id for rulebook in plan.rulebooks}
    chosen = [family for family in families(catalogue) if any(rulebook.id in wanted for rulebook in family.rulebooks)]
    assets = steps(graph, chosen)
    selection: dg.AssetSelection = dg.AssetSelection.assets(*planned_assets(graph, catalogue, plan))
    if name == CLOSE_JOB:
        assets += [close_step(graph)]
        selection |= dg.AssetSelection.checks(on_time_key(graph))
    if name == CLOSE_JOB and settings.delivery:
        assets += [delivery_step(graph)]
        selection |= dg.AssetSelection.assets(graph.key(DELIVERY))
    return _job_of(name, assets, selection, home, terminal)


def _job_of(
    name: str, assets: list[dg.AssetsDefinition], selection: dg.AssetSelection, home: Home, terminal: Terminal
) -> dg.JobDefinition:
    job = dg.define_asset_job(name, selection, description=DESCRIPTIONS[name])
    definitions = dg.Definitions.merge(dg.Definitions(assets, jobs=[job]), resource_definitions(home, terminal))
    return definitions.resolve_job_def(name)


def _was_interrupted(result: dg.ExecuteInProcessResult) -> bool:
    """Return whether Ctrl-C ended a run. A failed run in which no step failed was interrupted between two steps."""
    failures = [event.step_failure_data for event in result.get_step_failure_events()]
    errors = (failure.error.to_string() for failure in failures if failure.error and not failure.user_failure_data)
    return not result.success and (not failures or any(is_interruption(Exception(text)) for text in errors))


def _execute(
    name: str, home: Home, request: Request, config: dict[str, Any], listener: Listener
) -> tuple[Run | None, dg.ExecuteInProcessResult]:
    """Plan a run and execute it. Ctrl-C is raised again, because Dagster has caught it."""
    settings, catalogue, run_id = load_settings(home), load_catalogue(home.rulebooks), str(uuid.uuid4())
    with open_instance(home, settings, listener.tell, for_a_run=True) as instance:
        fail_orphaned_runs(instance, home)
        plan = plan_run(home, settings, catalogue, request)
        terminal = Terminal(listener, plan.reading)
        result = _planned_job(name, home, settings, catalogue, plan, terminal).execute_in_process(
            _QUIET | config,
            instance=instance,
            run_id=run_id,
            tags=claim(home, run_id) | planned_years(graph_of(settings), plan, instance),
            raise_on_error=False,
        )
    if _was_interrupted(result):
        raise KeyboardInterrupt
    return terminal.run, result


def _has_left_out(run: Run | None) -> bool:
    """Return whether a run left out an index because the files that it needs came in after the run was planned."""
    return run is not None and not run.error and len(run.outcomes) < len(run.rulebooks)


def _message(home: Home, failure: dg.DagsterEvent) -> str:
    data = failure.step_failure_data
    if data.user_failure_data and data.user_failure_data.description:
        return data.user_failure_data.description
    details = data.error.to_string() if data.error else ""
    if is_out_of_room(Exception(details)):
        return str(out_of_room(home.root))
    return f"Unexpected failure. This is a bug.\n{details}"


def run_update(home: Home, resources: dict[str, Any], listener: Listener) -> tuple[Run | None, list[str]]:
    """Bring the indices up to date. Return the run (None if it could not begin) and the messages of its failures."""
    source, given = DataSource(**resources["data_source"]), RunSettings(**resources["settings"])
    request = request_of(load_settings(home), source, given, closing=None, attended=True)
    config = {"resources": {name: {"config": values} for name, values in resources.items()}}
    run, result = _execute(UPDATE_JOB, home, request, config, listener)
    if run and _has_left_out(run):
        for remark in (remark for outcome in run.outcomes.values() for remark in outcome.remarks):
            listener.tell(remark)
        run, result = _execute(UPDATE_JOB, home, request, config, listener)
    told = [shortened(run.failures, MOST_TOLD)] if run and run.failures else []
    events = result.get_step_failure_events()
    untold = (event for event in events if not (told and event.step_failure_data.user_failure_data))
    return run, [*told, *dict.fromkeys(_message(home, event) for event in untold)]


def run_close(
    home: Home, settings: Settings, day: date, retries: int, listener: Listener
) -> tuple[dict[str, Any], str]:
    """Run a day's close. Return a summary of what went out for each rulebook, and the delivery's error or "".

    Raises if the close is incomplete after its retries.
    """
    request = request_of(settings, DataSource(), RunSettings(), closing=day, attended=True)
    left, may_plan_again = retries, True
    while True:
        config = {"day": str(day), "alert_if_late": "never" if left else "now" if retries else "when due"}
        run, result = _execute(CLOSE_JOB, home, request, {"ops": {CLOSE: {"config": config}}}, listener)
        events = result.get_step_failure_events()
        failures = [event for event in events if event.step_key != DELIVERY]
        undelivered = "".join(_message(home, event) for event in events if event.step_key == DELIVERY)
        # A family may have failed on a later day, or on one that is no longer due. The close itself says what counts.
        if result.is_node_success(CLOSE):
            metadata = result.asset_materializations_for_node(CLOSE)[-1].metadata
            return {name: entry.value for name, entry in metadata.items()}, undelivered
        if may_plan_again and _has_left_out(run):
            may_plan_again = False
            continue
        data = failures[-1].step_failure_data.user_failure_data
        message = "\n".join(dict.fromkeys(filter(None, (_message(home, failures[-1]), undelivered))))
        if not left or not (data and MAY_PASS in data.metadata):
            raise IndexPipelineError(message)
        listener.tell(message)
        time.sleep(settings.schedule.retry_seconds)
        left -= 1


def run_delivery(home: Home, settings: Settings, targets: list[str], listener: Listener) -> None:
    """Send each of `targets` the files that it lacks, and raise if a delivery fails. No `targets` means all."""
    step, run_id = delivery_step(graph_of(settings)), str(uuid.uuid4())
    job = _job_of(DELIVERY_JOB, [step], dg.AssetSelection.assets(step), home, Terminal(listener, None))
    config = _QUIET | {"ops": {DELIVERY: {"config": {"targets": targets}}}}
    with open_instance(home, settings, listener.tell, for_a_run=True) as instance:
        tags = claim(home, run_id)
        result = job.execute_in_process(config, instance=instance, run_id=run_id, tags=tags, raise_on_error=False)
    if _was_interrupted(result):
        raise KeyboardInterrupt
    for failure in result.get_step_failure_events():
        raise IndexPipelineError(_message(home, failure))
