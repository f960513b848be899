"""Turning a stage of the library into a Dagster step."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any

import dagster as dg

from index_pipeline.assets.figures import Figures
from index_pipeline.assets.specs import NOT_BLOCKING, Graph, name_of
from index_pipeline.common.terminal import printable
from index_pipeline.home.paths import Home
from index_pipeline.resources.pipeline import Pipeline
from index_pipeline.review.checks import OFFICIAL, PLAUSIBLE, Check, shortened
from index_pipeline.stages.run import Made, Run, StepResult

# So many of a run's problems are told. One wrong price can hold a thousand variants, and `status` has them all.
MOST_TOLD = 20
# So many years of a step's assets get figures, the latest first. Dagster copies all it has for each one that is added.
_MOST_FIGURES = 2500

_NO_YEAR = "This run has no partition. Launch it again, and choose the current year as its partition."

# Each is given the run, and the names of the selected assets or checks.
Make = Callable[[Pipeline, Collection[str]], StepResult]
CheckStored = Callable[[Run, Collection[str]], Sequence[Check]]
# Is given the run, the assets, and the years.
FiguresOf = Callable[[Run, Mapping[str, Made], Sequence[str]], Figures]


def failure(problems: Sequence[str], metadata: Mapping[str, Any] | None = None) -> dg.Failure:
    return dg.Failure(printable(shortened(list(dict.fromkeys(problems)), MOST_TOLD)), metadata, allow_retries=False)


def check_description(home: Home, problems: Sequence[str]) -> str | None:
    """Return a check's text for the UI: its problems and the path of the morning page, or None if it has passed."""
    if not problems:
        return None
    return printable(f"{shortened(problems, MOST_TOLD)}\nWhen the run has ended, open {home.morning_page}")


def _check_results(
    context: dg.AssetExecutionContext, home: Home, graph: Graph, checks: Sequence[Check], *, step_fails: bool
) -> Iterator[dg.AssetCheckResult]:
    for check in checks:
        if dg.AssetCheckKey(graph.key(check.asset), check.name) in context.selected_asset_check_keys:
            # A blocking error would stop every step below. A fault in one market or variant must stop only its readers.
            is_error = check.name not in (PLAUSIBLE, OFFICIAL) and (step_fails or check.name in NOT_BLOCKING)
            yield dg.AssetCheckResult(
                asset_key=graph.key(check.asset),
                check_name=check.name,
                passed=not check.problems,
                severity=dg.AssetCheckSeverity.ERROR if is_error else dg.AssetCheckSeverity.WARN,
                description=check_description(home, check.problems),
                metadata={"problems": len(check.problems)},
            )


def _materialisations(
    context: dg.AssetExecutionContext,
    run: Run,
    specs: Mapping[str, dg.AssetSpec],
    result: StepResult,
    figures_of: FiguresOf,
) -> Iterator[dg.MaterializeResult[None]]:
    """Return a result for each selected asset that the step stored. Each year gets figures of its own."""
    made = {name: result.made[name] for name in specs if name in result.made}
    years = context.partition_keys if any(spec.partitions_def for spec in specs.values()) else []
    for name, by_year in figures_of(run, made, years[-max(1, _MOST_FIGURES // len(specs)) :]):
        key, common = specs[name].key, {"calculated": not result.rested}
        for year, figures in by_year.items():
            context.add_asset_metadata(figures | common, asset_key=key, partition_key=year)
        # One version of an undated table would make all earlier years look stale whenever it changed.
        version = made[name].version if specs[name].partitions_def else "undated"
        yield dg.MaterializeResult(asset_key=key, data_version=dg.DataVersion(version))


def step(
    name: str,
    graph: Graph,
    specs: Sequence[dg.AssetSpec],
    check_specs: Sequence[dg.AssetCheckSpec],
    *,
    make: Make,
    check_stored: CheckStored,
    figures_of: FiguresOf,
    priority: int = 0,
) -> dg.AssetsDefinition:
    """Return the step that makes some assets. If only its checks are selected, they run on the stored rows.

    Each of the `specs` comes after those that it reads. Of the steps that can start, a higher `priority` goes first.
    """

    @dg.multi_asset(
        name=name,
        specs=specs,
        check_specs=check_specs,
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={"pipeline"},
        op_tags={"dagster/priority": priority},
    )
    def execute(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]:
        pipeline: Pipeline = context.resources.pipeline
        keys = context.selected_asset_keys
        selected = {name_of(spec): spec for spec in specs if spec.key in keys}
        with pipeline.step(context) as run:
            has_years = context.has_partition_key or context.has_partition_key_range
            if not has_years and any(spec.partitions_def for spec in selected.values()):
                run.fail(_NO_YEAR)
                result = StepResult(failures=[_NO_YEAR])
            elif selected:
                result = make(pipeline, selected.keys())
                yield from _materialisations(context, run, selected, result, figures_of)
            else:
                wanted = context.selected_asset_check_keys
                run.lock()
                found = check_stored(run, {key.name for key in wanted})
                checks = [check for check in found if dg.AssetCheckKey(graph.key(check.asset), check.name) in wanted]
                blocking = (check for check in checks if check.name not in NOT_BLOCKING)
                result = StepResult(checks=checks, failures=[text for check in blocking for text in check.problems])
        yield from _check_results(context, run.home, graph, result.checks, step_fails=bool(result.failures))
        if result.failures:
            raise failure(result.failures)

    return execute
