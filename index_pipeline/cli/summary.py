"""What `run` prints when it ends."""

from collections import defaultdict
from collections.abc import Iterable

from index_pipeline.calculation.description import IndexDescription, briefly, note_lines
from index_pipeline.cli.options import say, tell
from index_pipeline.close.outdated import days_to_revise
from index_pipeline.common.errors import listed
from index_pipeline.common.output import as_table, number
from index_pipeline.home.paths import Home
from index_pipeline.ledger.opening import open_store
from index_pipeline.ledger.reader import Store
from index_pipeline.reports.headlines import headlines
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.stages.dry_run import dry_run
from index_pipeline.stages.request import Listener, Request
from index_pipeline.stages.run import Run

_NORMAL_LAG_DAYS = 2


def _once(lines: Iterable[tuple[str, str]]) -> list[str]:
    """Join the lines of rulebooks that differ only in the id before their colon."""
    owners = defaultdict[str, list[str]](list)
    for name, line in lines:
        owners[line.removeprefix(f"{name}: ")] += [name] if line.startswith(f"{name}: ") else []
    return [f"{listed(names)}: {text}" if names else text for text, names in owners.items()]


def _notes(descriptions: Iterable[IndexDescription]) -> list[str]:
    """Return the rulebooks' notes, with missing markets and stand-ins first."""
    notes = [(description["id"], line) for description in descriptions for line in note_lines(description)]
    notes.sort(key=lambda note: not note[1].startswith(("Missing markets", "Stand-ins")))
    return _once((name, line if line.startswith(name) else f"{name}: {line}") for name, line in notes)


def _table(store: Store, descriptions: list[IndexDescription]) -> str:
    rows = [
        (
            found.id,
            found.last,
            number(found.level, f".{found.decimals}f"),
            found.status,
            number(found.figures.annual_return, ".2%"),
            number(found.figures.volatility, ".2%"),
            briefly(found.source) + ", back-tested" * found.back_tested,
        )
        for found in headlines(store, descriptions)
    ]
    return as_table(("index", "date", "level", "status", "return p.a.", "volatility", "source"), rows)


def print_summary(run: Run) -> None:
    """Print what a run has published. The caller reports the failures."""
    outcomes = run.outcomes
    for name in (name for name, outcome in outcomes.items() if outcome.state == "calculated" and outcome.message):
        say(f"{name}: {outcomes[name].message}")
    published = sorted(run.published, key=list(outcomes).index)
    if not published or run.data is None:
        return
    with open_store(run.home) as store:
        descriptions = [store.publications[name].description for name in published]
        say(f"\n{_table(store, descriptions)}\n")
        # Waiting for tomorrow is normal. Ending well before the other inputs do is worth a line.
        recent = str(run.data.newest - _NORMAL_LAG_DAYS)
        lagging = [name for name in published if str(store.publications[name].last_day) < recent]
        lines = _notes(descriptions)
        waiting = (name for name in lagging if outcomes[name].message and not outcomes[name].is_failure)
        lines += _once((name, f"{name}: {outcomes[name].message}") for name in waiting)
        lines += _once((name, remark) for name in published for remark in outcomes[name].remarks)
        lines += [f"Not calculated: {outcome.message}" for outcome in outcomes.values() if outcome.state == "skipped"]
        if run.settings.delivery and (days := days_to_revise(run.home, store)):
            lines.append(f"The next `index-pipeline close` revises the files of {listed(days)}, and delivers them.")
        for line in [*lines, *dict.fromkeys(run.remarks)]:
            say(line)


def print_dry_run(home: Home, catalogue: Catalogue, request: Request) -> list[str]:
    """Print what a run would do, and return what would make it fail."""
    run = dry_run(home, catalogue, request, Listener(tell))
    say("A dry run. Nothing has been written.")
    for outcome in run.outcomes.values():
        for line in [f"Not calculated: {outcome.message}"] if outcome.state == "skipped" else outcome.remarks:
            say(line)
    for line in dict.fromkeys(run.remarks):
        say(line)
    return run.failures
