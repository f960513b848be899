"""The daily close: its asset, and the step that writes its files.

A job cannot mix years with weekdays, and no step runs after one above it has failed. But the close must follow
whatever has become of each family. So its step is declared as the check of the asset `daily_close`, which hangs on no
other step, and its low priority puts it after them all. It logs the asset for each weekday that it completes.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import dagster as dg

from index_pipeline.assets import partitions
from index_pipeline.assets.specs import Graph, table_metadata
from index_pipeline.assets.step import MOST_TOLD, check_description, failure
from index_pipeline.close.alerts import Trouble, close_of, troubles_of
from index_pipeline.close.closing import CLOSE_LEVELS, Close, close_days, days_to_close
from index_pipeline.close.days import day_to_close
from index_pipeline.close.due import due_at
from index_pipeline.close.watch import late_indices, open_days, overdue
from index_pipeline.home.paths import Home
from index_pipeline.home.sent import closed_days
from index_pipeline.home.settings import Settings
from index_pipeline.resources.configuration import CLOSE, CLOSE_JOB, CloseConfig
from index_pipeline.resources.pipeline import Pipeline
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.stages.run import Run

ON_TIME = "closed_on_time"
MAY_PASS = "waiting may cure it"
CLOSE_PRIORITY = -1_000_000
# Dagster refuses a window that is longer than the shortest day.
_LONGEST_WINDOW = timedelta(hours=23)


def on_time_key(graph: Graph) -> dg.AssetCheckKey:
    return dg.AssetCheckKey(graph.key(CLOSE), ON_TIME)


def _on_time(home: Home, problems: Sequence[str]) -> dg.AssetCheckResult:
    description = check_description(home, problems)
    return dg.AssetCheckResult(passed=not problems, severity=dg.AssetCheckSeverity.WARN, description=description)


def _troubles(run: Run, closes: list[Close], late: Mapping[str, Trouble]) -> dict[str, Trouble | None]:
    """Return the alerts about late or incomplete closes, by subject.

    Problems that the run itself reports are left out.
    """
    missing = {name for close in closes for name in close.missing}
    found: dict[str, Trouble | None] = {close_of(name): None for name in closes[-1].summary if name not in missing}
    # Discontinuing an index ends its trouble too, as when its rulebook is gone.
    ended = {name for name, text in closes[-1].summary.items() if text == "discontinued"}
    found |= dict.fromkeys(sorted(ended - troubles_of(run).keys()))
    found |= {close_of(name): trouble for name, trouble in late.items()}
    told = {trouble.text for trouble in (*troubles_of(run).values(), *found.values()) if trouble}
    waiting = {wait["problem"] for close in closes for wait in close.waiting.values()}
    problems = (problem for close in closes[::-1] for problem in close.problems if problem not in waiting)
    rest = [problem for problem in problems if not any(text in problem for text in told)]
    return found | {"The close": Trouble("incomplete", "\n".join(rest[:MOST_TOLD])) if rest else None}


def _close(context: dg.AssetCheckExecutionContext, graph: Graph, config: CloseConfig) -> Iterator[dg.AssetCheckResult]:
    pipeline: Pipeline = context.resources.pipeline
    with pipeline.step(context, may_pass={MAY_PASS: True}) as run:
        day = pipeline.day
        for refusal in run.refused_files:
            run.listener.tell(refusal)
        closes = close_days(run, days_to_close(run.home, day, day), is_resumed=run.request.is_resumed)
    pipeline.first_day_closed = min((close.day for close in closes if close.has_new_levels), default=day)
    waiting = [close.waiting for close in closes]
    past_due = late_indices(waiting, datetime.now(UTC))
    late = {"never": {}, "now": late_indices(waiting, None)}.get(config.alert_if_late, past_due)
    pipeline.troubles |= _troubles(run, closes, late)
    for close in (close for close in closes if close.is_complete):
        metadata = close.summary | {"files": dg.MetadataValue.path(close.folder)}
        event = dg.AssetMaterialization(graph.key(CLOSE), partition=str(close.day), metadata=metadata)
        context.op_execution_context.log_event(event)
    # An index that waits for its inputs is on time, until it is overdue.
    yield _on_time(
        run.home,
        [
            f"The close of {close.day} lacks {name}."
            for close in closes
            for name in sorted(close.missing)
            if name in past_due or name not in close.waiting
        ],
    )

    problems = list(dict.fromkeys(problem for close in closes[::-1] for problem in close.problems))
    only_waits = len(problems) == sum(map(len, waiting)) and not past_due
    if problems and not (only_waits and not pipeline.is_attended):
        pipeline.is_reported = True
        may_pass = {MAY_PASS: True} if any(close.may_pass for close in closes) else None
        raise failure([f"The close of {day}, or one before it, is incomplete.", *problems], may_pass)
    for problem in problems:
        run.listener.tell(f"{problem} The sensor closes it when the inputs are there.")
    for held in (outcome for outcome in run.outcomes.values() if outcome.held_on):
        run.listener.tell(held.message)


def close_step(graph: Graph) -> dg.AssetsDefinition:
    description = (
        f"No close lacks a level that is past its due time. In the job {CLOSE_JOB}, it writes the close first."
    )

    @dg.multi_asset_check(
        name=CLOSE,
        specs=[dg.AssetCheckSpec(ON_TIME, asset=graph.key(CLOSE), description=description)],
        required_resource_keys={"pipeline"},
        op_tags={"dagster/priority": CLOSE_PRIORITY},
    )
    def execute(context: dg.AssetCheckExecutionContext, config: CloseConfig) -> Iterator[dg.AssetCheckResult]:
        if context.run.job_name == CLOSE_JOB:
            yield from _close(context, graph, config)
            return
        with context.resources.pipeline.step(context) as run:
            days = open_days(run.home, day_to_close(None, run.settings.schedule.timezone))
        yield _on_time(run.home, [trouble.text for trouble in overdue(run.home, days).values()])

    return execute


def _freshness(settings: Settings, catalogue: Catalogue) -> Any:
    """Return Dagster's freshness policy for the close: it must be complete by the last due time of each weekday.

    An incomplete close is not logged, and so does not count.
    """
    zone, today = settings.schedule.timezone, date.today()
    last = max(due_at(rulebook, settings.schedule, today) for rulebook in catalogue.rulebooks.values())
    # The deadline is in the due time's own zone. The close may come at any time of its day, there or at home.
    day_begins = min(datetime.combine(today, time(), own) for own in (last.tzinfo, ZoneInfo(zone)))
    window = min(max(last - day_begins, timedelta(minutes=1)), _LONGEST_WINDOW)
    weekdays = ",".join(str((weekday + (last.date() - today).days) % 7) for weekday in range(1, 6))
    return dg.FreshnessPolicy.cron(f"{last.minute} {last.hour} * * {weekdays}", window, str(last.tzinfo))


def close_asset(
    graph: Graph, home: Home, settings: Settings, catalogue: Catalogue, read: Sequence[str]
) -> dg.AssetSpec:
    """Return the Dagster asset of the daily closes, which depends on the indices in `read`.

    "Materialize all" leaves this asset out.
    """
    first_close = min([*closed_days(home), date.today() - timedelta(7)])
    return dg.AssetSpec(
        graph.key(CLOSE),
        description=f"The levels and composition that went out on a weekday. The job {CLOSE_JOB} writes them.",
        group_name=CLOSE,
        deps=[graph.key(name) for name in read],
        kinds={"csv"},
        freshness_policy=_freshness(settings, catalogue),
        metadata=table_metadata(CLOSE_LEVELS) | graph.lineage({"level": [(name, "level") for name in read]}),
        partitions_def=partitions.weekdays(settings.schedule.timezone, first_close),
    )
