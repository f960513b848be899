"""Commands that only read: levels and rulebooks."""

import json
from typing import Annotated

import typer

from index_pipeline.calculation.description import briefly, find_index, note_lines
from index_pipeline.cli.options import (
    RECENT_DAYS,
    AsOfOption,
    Format,
    FormatOption,
    FromOption,
    HomeOption,
    IndicesArgument,
    OutputOption,
    SuspendedOption,
    ToOption,
    emit,
    format_of,
    require_order,
    say,
)
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.output import as_table
from index_pipeline.home.paths import Home

_SHOWN_COLUMNS = 7


def levels(
    indices: IndicesArgument = None,
    every: Annotated[bool, typer.Option("--all", help="Every node of the trees.")] = False,
    unrounded: Annotated[bool, typer.Option("--unrounded", help="Unscaled, from each node's first day.")] = False,
    with_suspended: SuspendedOption = False,
    start: FromOption = None,
    to: ToOption = None,
    as_of: AsOfOption = None,
    kind: FormatOption = None,
    output: OutputOption = None,
    home: HomeOption = None,
) -> None:
    """Print levels from the store."""
    from index_pipeline.calculation.description import subtree
    from index_pipeline.ledger.levels import LEVEL_COLUMNS, level_rows
    from index_pipeline.ledger.opening import open_store

    kind = format_of(kind, output)
    require_order(start, to)
    with open_store(Home.at(home)) as store:
        store = store.as_of(as_of)
        chosen = [find_index(store.descriptions, index) for index in indices or ()]
        chosen = chosen or [(o, name) for o in store.descriptions for name in ([o["id"]] if every else o["published"])]
        names = [node for description, name in chosen for node in (subtree(description, name) if every else [name])]
        recent = kind is Format.table and output is None and start is None
        if recent:
            start = store.recent_start(names, to, RECENT_DAYS)
        rows = level_rows(store, names, unrounded=unrounded, with_suspended=with_suspended, start=start, end=to)
    if kind is not Format.table:
        emit(kind, output, LEVEL_COLUMNS, rows)
        return
    width = _SHOWN_COLUMNS if any(row[_SHOWN_COLUMNS - 1] for row in rows) else _SHOWN_COLUMNS - 1
    emit(kind, output, list(LEVEL_COLUMNS)[:width], [(*r[:5], briefly(r[5]), *r[6:width]) for r in rows])
    if output is None:
        say()
        for description in {description["id"]: description for description, _ in chosen}.values():
            for line in note_lines(description, brief=True):
                say(f"{description['id']}: {line}")
        if recent:
            say(f"The last {RECENT_DAYS} days are shown. --from, or another --format, gives more.")


def rulebooks(
    index: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="Show this one's tree, readings and inputs.")
    ] = None,
    schema: Annotated[bool, typer.Option("--schema", help="Print the JSON Schema of a rulebook, for editors.")] = False,
    home: HomeOption = None,
) -> None:
    """List the rulebooks, or show one."""
    from index_pipeline.reports.rulebook import describe_rulebook
    from index_pipeline.rulebooks.catalogue import load_catalogue

    if schema:
        from index_pipeline.rulebooks.schema import rulebook_schema

        say(json.dumps(rulebook_schema(), indent=2))
        return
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
