"""What `run` prints when it ends."""

from collections import defaultdict
from collections.abc import Iterable

from index_pipeline.cli.options import say
from index_pipeline.description import IndexDescription, note_lines, source_of
from index_pipeline.errors import IndexPipelineError
from index_pipeline.ledger.reader import Store, open_store
from index_pipeline.output import as_table, number
from index_pipeline.pipeline.run import Run
from index_pipeline.reports.factsheet import write_all
from index_pipeline.reports.records import published_part, statistics_of

_NORMAL_LAG_DAYS = 2


def grouped_notes(descriptions: Iterable[IndexDescription]) -> list[str]:
    """Missing markets and stand-ins first. A note that several rulebooks share is given once."""
    owners = defaultdict(list)
    for description in descriptions:
        for line in note_lines(description):
            owners[line].append(description["id"])
    lines = sorted(owners, key=lambda line: not line.startswith(("Missing markets", "Stand-ins")))
    return [line if line.startswith(owners[line][0]) else f"{', '.join(owners[line])}: {line}" for line in lines]


def _table(store: Store, descriptions: list[IndexDescription]) -> str:
    rows = []
    for description in descriptions:
        for name in description["published"]:
            days = published_part(store.rows("node_days", description["id"], [name]))
            if days.empty:
                continue
            last, figures = days.iloc[-1], statistics_of(days)
            level = "" if last["status"] == "suspended" else f"{last['level']:.{description['decimals']}f}"
            labels = source_of(description) + (", back-tested" if last["back_tested"] else "")
            returns = number(figures.annual_return, ".2%"), number(figures.volatility, ".2%")
            rows.append((name, last["date"].date(), level, last["status"], *returns, labels))
    return as_table(("index", "date", "level", "status", "return p.a.", "volatility", "source"), rows)


def print_summary(run: Run) -> None:
    """Raises if any index failed, or if none could be calculated."""
    outcomes = {name: run.outcomes[name] for name in run.catalogue.rulebooks if name in run.outcomes}
    published = [name for name, outcome in outcomes.items() if outcome.state == "published"]
    failures = [outcome.message for outcome in outcomes.values() if outcome.is_failure]
    skipped = [outcome.message for outcome in outcomes.values() if outcome.state == "skipped"]
    if not run.request.indices:
        failures += map(str, run.catalogue.broken.values())
    if published:
        with open_store(run.home) as store:
            descriptions = [store.publications[name].description for name in published]
            say(f"\n{_table(store, descriptions)}\n")
            # Waiting for tomorrow is normal. Ending well before the other inputs do is worth a line.
            recent = str(run.source_data.newest - _NORMAL_LAG_DAYS)
            lagging = [name for name in published if str(store.publications[name].last_day) < recent]
            lines = grouped_notes(descriptions) + [
                f"{name}: {outcomes[name].message}" for name in lagging if outcomes[name].message
            ]
            lines += [remark for name in published for remark in outcomes[name].remarks]
            for line in [*lines, *(f"Not calculated: {message}" for message in skipped), *run.remarks]:
                say(line)
            say(f"Factsheets: {write_all(store, run.home.reports, published)}")
    elif not failures:
        failures = ["No index could be calculated.", *skipped]
    if failures:
        raise IndexPipelineError("\n".join(dict.fromkeys(failures)))
