"""Commands that only read: levels, status, restatements and rulebooks."""

import itertools
from datetime import UTC, date, datetime, time
from decimal import Decimal
from typing import Annotated

import typer

from index_pipeline.cli.options import Format, FormatOption, HomeOption, OutputOption, day_option, emit, format_of, say
from index_pipeline.description import find_index, note_lines, source_of
from index_pipeline.errors import IndexPipelineError
from index_pipeline.home import Home
from index_pipeline.output import as_table

Indices = Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="By default the published indices.")]

_RECENT_DAYS = 10
_SHOWN_COLUMNS = 7


def _parse_moment(text: str) -> datetime:
    """A date alone means its end. Without an offset, the time is this machine's."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"'{text}' is not a time. Write it as 2024-03-01T09:00:00+01:00.") from None
    return (datetime.combine(moment, time.max) if len(text) <= len("2024-03-01") else moment).astimezone()


def levels(
    indices: Indices = None,
    every: Annotated[bool, typer.Option("--all", help="Every node of the trees.")] = False,
    unrounded: Annotated[bool, typer.Option("--unrounded", help="Unscaled, from each node's first day.")] = False,
    start: Annotated[date | None, day_option("--from", "First day.")] = None,
    to: Annotated[date | None, day_option("--to", "Last day.")] = None,
    as_of: Annotated[
        datetime | None, typer.Option(parser=_parse_moment, metavar="TIMESTAMP", help="As published at that time.")
    ] = None,
    kind: FormatOption = None,
    output: OutputOption = None,
    home: HomeOption = None,
) -> None:
    """Print levels from the store."""
    from index_pipeline.description import subtree
    from index_pipeline.ledger.levels import LEVEL_COLUMNS, level_rows
    from index_pipeline.ledger.reader import open_store

    kind = format_of(kind, output)
    if start and to and start > to:
        raise IndexPipelineError(f"--from {start} is after --to {to}. Swap them.")
    with open_store(Home.at(home)) as store:
        store = store if as_of is None else store.as_of(as_of)
        chosen = [find_index(store.descriptions, index) for index in indices or ()]
        chosen = chosen or [(o, name) for o in store.descriptions for name in ([o["id"]] if every else o["published"])]
        names = [node for description, name in chosen for node in (subtree(description, name) if every else [name])]
        recent = kind is Format.table and output is None and start is None
        if recent:
            start = store.recent_start(names, to, _RECENT_DAYS)
        rows = level_rows(store, names, unrounded=unrounded, start=start, end=to)
    if kind is not Format.table:
        emit(kind, output, LEVEL_COLUMNS, rows)
        return
    width = _SHOWN_COLUMNS if any(row[_SHOWN_COLUMNS - 1] for row in rows) else _SHOWN_COLUMNS - 1
    emit(kind, output, list(LEVEL_COLUMNS)[:width], [row[:width] for row in rows])
    if output is None:
        say()
        for description in {description["id"]: description for description, _ in chosen}.values():
            for line in note_lines(description, brief=True):
                say(f"{description['id']}: {line}")
        if recent:
            say(f"The last {_RECENT_DAYS} days are shown. --from, or another --format, gives more.")


def status(home: HomeOption = None) -> None:
    """Show each index's last day, and what holds it back."""
    from index_pipeline.ledger.levels import level_rows
    from index_pipeline.ledger.reader import open_store
    from index_pipeline.pipeline.outcomes import load_outcomes

    at = Home.at(home)
    outcomes = load_outcomes(at)
    rows, decisions = [], []
    if at.store.exists() or not outcomes:
        with open_store(at) as store:
            for publication in store.publications.values():
                last, published = publication.last_day, list(publication.description["published"])
                when = publication.published_at.astimezone().isoformat(timespec="seconds")
                for day, name, level, state, _, source, *_ in level_rows(store, published, unrounded=False, start=last):
                    rows.append((name, day, level, state, source, when))
            decisions = store.decisions()
            say(as_table(("index", "last day", "level", "status", "source", "published at"), rows) + "\n")
    for name, outcome in outcomes.items():
        if outcome.message:
            lead = {"published": f"{name}: ", "skipped": "Not calculated: "}.get(
                outcome.state, f"{name} failed at {outcome.at}: "
            )
            say(lead + outcome.message)
    if decisions:
        say("\nCommittee decisions, the latest first:")
        say(as_table(("date", "until", "action", "id", "detail", "reason"), decisions))


def restatements(
    indices: Indices = None, kind: FormatOption = None, output: OutputOption = None, home: HomeOption = None
) -> None:
    """List published levels that were changed, with the reason and the time."""
    from index_pipeline.ledger.reader import open_store

    kind = format_of(kind, output)
    with open_store(Home.at(home)) as store:
        chosen = [find_index(store.descriptions, index) for index in indices or ()]
        descriptions = {name: o for o, name in chosen} or {name: o for o in store.descriptions for name in o["nodes"]}
        found = store.restatements(list(descriptions))
    rows = []
    for at, name, day, old, new, change, reason, late in found:
        description = descriptions[name]
        old, new = (None if x is None else Decimal(f"{x:.{description['decimals']}f}") for x in (old, new))
        window = f"older than the {description['correction_days']}-day correction window" if late else ""
        rows.append(
            (at.replace(tzinfo=UTC).isoformat(), name, day, old, new, change, reason, window, source_of(description))
        )
    columns = ("time", "index", "date", "old_level", "new_level", "kind", "reason", "remark", "source")
    if kind is not Format.table or output is not None:
        emit(kind, output, columns, rows)
        return
    if not rows:
        say("No published level has been changed.")
    for (at, name, change, reason, source), group in itertools.groupby(rows, lambda r: (r[0], r[1], r[5], r[6], r[8])):
        changed = [(day, old, new, window) for _, _, day, old, new, _, _, window, _ in group]
        say(f"{at}  {name} ({source}), {change} of {len(changed):,} levels: {reason}")
        say(as_table(("date", "old level", "new level", ""), changed[:_RECENT_DAYS]))
        rest = len(changed) - _RECENT_DAYS
        say(f"and {rest:,} more, to {changed[-1][0]}. --format csv lists all.\n" if rest > 0 else "")


def rulebooks(
    index: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Show this one's tree, readings and inputs.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """List the rulebooks, or show one."""
    from index_pipeline.reports.rulebook import describe_rulebook
    from index_pipeline.rulebooks.catalogue import load_catalogue

    at = Home.at(home)
    catalogue = load_catalogue(at.rulebooks)
    if index is not None:
        say(describe_rulebook(catalogue.holding(index)))
        return
    builtin = load_catalogue().rulebooks
    rows = [
        (
            name,
            rulebook.name,
            rulebook.currency,
            len(rulebook.nodes),
            "built in" if name in builtin else catalogue.drafts[name].file,
        )
        for name, rulebook in catalogue.rulebooks.items()
    ]
    say(as_table(("id", "name", "currency", "nodes", "file"), rows))
    say(f"\nYour own go in {at.rulebooks}.")
    if catalogue.broken:
        raise IndexPipelineError("\n".join(map(str, catalogue.broken.values())))
