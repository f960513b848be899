"""Commands on the ledger and its stages: restatements, verify, audit and series."""

import itertools
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from index_pipeline.calculation.description import IndexDescription, briefly, decimals_on, find_index, source_on
from index_pipeline.cli.options import (
    RECENT_DAYS,
    AsOfOption,
    Format,
    FormatOption,
    FromOption,
    HomeOption,
    IndicesArgument,
    OutputOption,
    ToOption,
    day_option,
    emit,
    format_of,
    require_order,
    say,
)
from index_pipeline.common.errors import IndexPipelineError, counted
from index_pipeline.common.output import as_table
from index_pipeline.home.paths import Home

_CURE = (
    "Restore a sound backup if you have one. To record a restore, or to put edited levels right and record the edit: "
    '`index-pipeline run --restate "the reason"`. A discontinued index needs --index too.'
)
_RESTATEMENT_COLUMNS = (
    "time",
    "index",
    "date",
    "old_level",
    "new_level",
    "kind",
    "reason",
    "remark",
    "source",
    "detail",
)


def _as_published(level: float | None, description: IndexDescription, day: date) -> Decimal | None:
    return None if level is None else Decimal(f"{level:.{decimals_on(description, day)}f}")


def restatements(
    indices: IndicesArgument = None, kind: FormatOption = None, output: OutputOption = None, home: HomeOption = None
) -> None:
    """List published levels that were changed, with the reason and the time."""
    from index_pipeline.ledger.opening import open_store

    kind, names = format_of(kind, output), [index.strip().upper() for index in indices or ()]
    with open_store(Home.at(home)) as store:
        found = store.restatements(names or None)
        # An id that has been renamed is known only by its restatements.
        for name in set(names) - {row.index_id for row in found}:
            find_index(store.descriptions, name)
    rows = [
        (
            row.time.isoformat(),
            row.index_id,
            row.date,
            _as_published(row.old_level, row.before, row.date),
            _as_published(row.new_level, row.after, row.date),
            row.kind,
            row.reason,
            f"older than the {row.after['correction_days']}-day correction window" if row.outside_window else "",
            source_on(row.after, row.date),
            row.detail,
        )
        for row in found
    ]
    if kind is not Format.table or output is not None:
        emit(kind, output, _RESTATEMENT_COLUMNS, rows)
        return
    if not rows:
        say("No published level has been changed.")
    for (at, name, change, reason, source), group in itertools.groupby(rows, lambda r: (r[0], r[1], r[5], r[6], r[8])):
        changed = [(*row[2:5], "; ".join(filter(None, (row[9], row[7])))) for row in group]
        what = (
            f"of {counted(len(changed), 'level')}"
            if change in ("correction", "rescaling")
            else "with the published levels left"
        )
        say(f"{at}  {name} ({briefly(source)}), {change} {what}: {reason}")
        say(as_table(("date", "old level", "new level", ""), changed[:RECENT_DAYS]))
        rest = len(changed) - RECENT_DAYS
        say(f"and {rest:,} more, to {changed[-1][0]}. --format csv lists all.\n" if rest > 0 else "")


def verify(as_of: AsOfOption = None, home: HomeOption = None) -> None:
    """Check the ledger's hash chain, and recalculate its levels. Exits with 1 if anything differs."""
    from index_pipeline.home.sent import heads_sent
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.ledger.verify import verify

    at = Home.at(home)
    # Before the store is opened, so that no close can be newer than the chain.
    sent = heads_sent(at)
    with open_store(at) as store:
        store = store.as_of(as_of)
        found = verify(store, sent)
        for name in found.confirmed:
            last = store.publications[name]
            say(f"{name} ({briefly(last.description['source'])}): recalculated through {last.last_day}, and equal.")
        for remark in found.remarks:
            say(remark)
        if found.problems:
            raise IndexPipelineError("\n  ".join(["The store does not verify.", *found.problems, _CURE]))
        say(f"The chain is whole. Its head is {store.head}.")


def audit(
    start: Annotated[date, day_option("--from", "First day.")],
    to: Annotated[date | None, day_option("--to", "Last day. By default today.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A page (.html) or a workbook (.xlsx). By default a page."),
    ] = None,
    home: HomeOption = None,
) -> None:
    """Write a period's holds, decisions, corrections, rule changes, late closes and deliveries."""
    from index_pipeline.common.clock import in_zone, utc_now
    from index_pipeline.home.settings import load_settings
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.reports.audit import Audit

    at = Home.at(home)
    timezone = load_settings(at).schedule.timezone
    to = to or in_zone(utc_now(), timezone).date()
    require_order(start, to)
    output = output or at.reports / f"audit-{start}-{to}.html"
    if output.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise IndexPipelineError(
            f"The type of {output} is unclear. End it in .html for a page, or .xlsx for a workbook."
        )
    with open_store(at, may_be_empty=at.store.exists()) as store:
        _, *sections = Audit(at, store, start, to, timezone).write(output)
    for section in sections:
        say(f"{section.title}: {len(section.rows):,}")
    say(f"Wrote {output}")


def series(
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="local_roll_indices, traded_roll_indices, cmfi or carry.")
    ],
    market: Annotated[str | None, typer.Argument(metavar="[MARKET]", help="By default all.")] = None,
    start: FromOption = None,
    to: ToOption = None,
    kind: FormatOption = None,
    output: OutputOption = None,
    home: HomeOption = None,
) -> None:
    """Print roll indices, CMFIs or carry yields from the store."""
    from index_pipeline.ledger.opening import open_store
    from index_pipeline.series.tables import find_market, series_table

    kind, spec = format_of(kind, output), series_table(table)
    require_order(start, to)
    recent = kind is Format.table and output is None and start is None
    with open_store(Home.at(home), may_be_empty=True) as store:
        present = store.series_markets(spec.name)
        if not present:
            raise IndexPipelineError(f"{spec.name} has no rows. Run an index that reads it, or check --home.")
        markets = present if market is None else [find_market(spec.name, market, present)]
        rows = store.series(spec.name, markets, start, to, RECENT_DAYS if recent else None)
    if kind is Format.table:
        rows = [tuple(f"{cell:.10g}" if isinstance(cell, float) else cell for cell in row) for row in rows]
    emit(kind, output, spec.columns, rows)
    if recent:
        say(f"\nThe last {RECENT_DAYS} days are shown. --from, or another --format, gives more.")
