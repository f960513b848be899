"""Running a pipeline step as a Dagster asset."""

from collections.abc import Callable, Iterator
from typing import Any

import dagster as dg

from assets.metadata import index_metadata
from index_pipeline.arrays import as_day
from index_pipeline.errors import IndexPipelineError
from index_pipeline.pipeline.run import Run
from index_pipeline.pipeline.step import Check, Step

Results = Iterator[dg.AssetCheckResult | dg.MaterializeResult[Any]]

_MOST_PROBLEMS = 5


def asset_key(name: str) -> dg.AssetKey:
    return dg.AssetKey(name.replace(".", "_"))


def _told(problems: list[str], most: int) -> str:
    rest = [f"And {len(problems) - most} more."] if len(problems) > most else []
    return "\n".join(problems[:most] + rest)


def _check_result(check: Check) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        asset_key=asset_key(check.asset),
        check_name=check.name,
        passed=not check.problems,
        severity=dg.AssetCheckSeverity.ERROR if check.blocking else dg.AssetCheckSeverity.WARN,
        description=_told(check.problems, 30) or None,
        metadata={"problems": len(check.problems)},
    )


def materialise(context: dg.AssetExecutionContext, step: Callable[[Run], Step], rulebook: str | None = None) -> Results:
    """A failed blocking check is reported and then raised, so that nothing is written or marked as done."""
    run: Run = context.resources.calculation
    run.publisher.run_id = context.run.run_id
    if (partitions := context.assets_def.partitions_def) is not None:
        last_year = context.partition_key_range.end
        if last_year != partitions.get_last_partition_key():
            run.at_most = as_day(f"{last_year}-12-31")
    run.on_asset(context.op_def.name)
    # Reported after the materialisation that they belong to, unless one of them prevents it.
    checks: list[Check] = []
    try:
        with run.attending(rulebook):
            for event in step(run):
                if isinstance(event, Check):
                    if dg.AssetCheckKey(asset_key(event.asset), event.name) in context.selected_asset_check_keys:
                        checks.append(event)
                    if event.problems and event.blocking:
                        raise event.error(_told(event.problems, _MOST_PROBLEMS))
                elif asset_key(event.asset) in context.selected_asset_keys:
                    rows = event.node_days
                    figures = {} if rows is None else index_metadata(rows, event.metadata["source"])
                    yield dg.MaterializeResult(asset_key=asset_key(event.asset), metadata=event.metadata | figures)
    except IndexPipelineError as error:
        yield from map(_check_result, checks)
        raise dg.Failure(str(error), allow_retries=False) from None
    yield from map(_check_result, checks)
