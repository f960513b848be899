"""The step that makes every asset but the close, and its jobs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from itertools import islice

import dagster as dg

from index_pipeline.assets import partitions
from index_pipeline.assets.events import MOST_TOLD, Event, evaluation, materialisations, report
from index_pipeline.assets.specs import Years, asset_key, asset_specs, check_specs, dagster_name, name_of
from index_pipeline.close.alerts import RUNS, Trouble, troubles_of
from index_pipeline.common.arrays import NEVER, as_day
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.terminal import printable
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings, load_settings
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.resources.calculation import RESOURCE_KEYS, Context, listener_of, log, request_of
from index_pipeline.resources.instance import claim
from index_pipeline.rulebooks.catalogue import Catalogue, load_catalogue
from index_pipeline.stages.request import Request
from index_pipeline.stages.staging import shortened
from index_pipeline.stages.update import update

HISTORY_JOB, UPDATE_JOB = "history", "bring_up_to_date"
# "Materialize all" takes the first job, by name, that has every selected asset. Without one whose name sorts before
# Dagster's own __ASSET_JOB, it starts a backfill that counts each year without a level as a failure.
FIRST_JOB = "All_indices"
# Each job of one rulebook is cut from the whole graph when the definitions load.
_MOST_JOBS = 25


def _run(context: Context, request_for: Callable[[Request, list[dg.AssetSpec]], Request]) -> Iterator[Event]:
    """One lock and one commit. Dagster hears of nothing before that commit."""
    home, listener, settings = Home.at(context.resources.store.home), listener_of(context), Settings()
    try:
        context.instance.add_run_tags(context.run.run_id, claim(home, context.run.run_id))
        settings, catalogue = load_settings(home), load_catalogue(home.rulebooks)
        specs = asset_specs(catalogue, partitions.years(settings.schedule.timezone), settings.store.asset_prefix)
        request = request_for(request_of(context, settings), specs)
        receipt = update(home, settings, catalogue, request, listener)
    except IndexPipelineError as error:
        report(context, home, settings, date.today(), {RUNS: Trouble("failed", str(error))})
        raise dg.Failure(str(error), allow_retries=False) from None
    # A run that ends before a held day says nothing about it.
    troubles, is_whole = troubles_of(receipt), request.to is None and request.at_most == NEVER
    troubles = {subject: found for subject, found in troubles.items() if found or is_whole or subject == RUNS}
    report(context, home, settings, date.today(), {} if request.check_only else troubles)
    listener.finished(receipt)
    if request.unattended:
        for text in (*map(str, catalogue.broken.values()), *receipt.remarks):
            log(context, text, warning=True)
    yield from materialisations(context.instance, home, specs, request, receipt)
    step_fails = bool(receipt.failures)
    for found in (evaluation(check, settings.store.asset_prefix, step_fails=step_fails) for check in receipt.checks):
        if request.assets is None or found.asset_check_key in context.selected_asset_check_keys:
            yield found
    if receipt.failures:
        raise dg.Failure(printable(shortened(receipt.failures, MOST_TOLD)), allow_retries=False)


def _history_assets(catalogue: Catalogue, years: Years, prefix: str) -> dg.AssetsDefinition:
    @dg.multi_asset(
        name="calculation",
        specs=asset_specs(catalogue, years, prefix),
        check_specs=check_specs(catalogue, prefix),
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys=RESOURCE_KEYS,
    )
    def calculation(context: dg.AssetExecutionContext) -> Iterator[Event]:
        def for_the_selection(request: Request, specs: list[dg.AssetSpec]) -> Request:
            keys = context.selected_asset_keys or {check.asset_key for check in context.selected_asset_check_keys}
            wanted = frozenset(name_of(spec) for spec in specs if spec.key in keys)
            check_only = not context.selected_asset_keys
            request = replace(request, assets=wanted, check_only=check_only, recheck=check_only)
            if not context.has_partition_key and not context.has_partition_key_range:
                return request
            first, last = context.partition_key_range
            at_most = NEVER if last == years.get_last_partition_key() else as_day(f"{last}-12-31")
            return replace(request, at_most=at_most, years=range(int(first), int(last) + 1))

        yield from _run(context, for_the_selection)

    return calculation


@dg.op(required_resource_keys=RESOURCE_KEYS, out=dg.Out(dg.Nothing))
def update_op(context: dg.OpExecutionContext) -> Iterator[Event]:
    yield from _run(context, lambda request, specs: request)


# An asset job announces every asset and check before it starts, which takes seconds. If one index then fails, those
# that the data do not support show as failed too, for ever.
@dg.job(name=UPDATE_JOB)
def update_job() -> None:
    """What `index-pipeline run` does: takes in the data, and publishes the days that are new."""
    update_op()


def history_definitions(catalogue: Catalogue, years: Years, prefix: str) -> dg.Definitions:
    assets, text = _history_assets(catalogue, years, prefix), "Takes in the data and calculates a range of years."
    jobs = [dg.define_asset_job(name, [assets], description=text) for name in (HISTORY_JOB, FIRST_JOB)]
    # Every raw input, because a folder is taken in whole.
    inputs = dg.AssetSelection.assets(*(asset_key(name, prefix) for name in INPUT_TABLES))
    for name, rulebook in islice(catalogue.rulebooks.items(), _MOST_JOBS):
        selection = dg.AssetSelection.assets(asset_key(name, prefix)).upstream() | inputs
        jobs.append(dg.define_asset_job(dagster_name(name), selection, description=rulebook.name or None))
    return dg.Definitions([assets], jobs=[*jobs, update_job])
