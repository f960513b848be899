"""Reading the stored records behind the levels, and finding the publication to which they belong.

Records have no versions: a run writes those of its own calculation. Each publication notes the first day that it
wrote, so the records up to a day are still those of an earlier publication if no later one has reached back to it.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

from index_pipeline.calculation.description import first_new_day
from index_pipeline.ledger.database import Connection, among, literal, quoted, scalar
from index_pipeline.ledger.reader import Publication, Store, between, frame_of, union

if TYPE_CHECKING:
    import pandas as pd


class Rewrite(NamedTuple):
    """A run that has written the records of published days anew, from the day `since`."""

    run: int
    since: date


def rewrites(connection: Connection, rulebook: str) -> list[Rewrite]:
    query = f"""SELECT run, records_from FROM publications WHERE rulebook = {literal(rulebook)}
        QUALIFY records_from <= lag(last_day) OVER (ORDER BY run)"""
    return [Rewrite(*row) for row in connection.execute(query).fetchall()]


def _last_before_format_4(connection: Connection, rulebook: str) -> int:
    """Return the last run that published a rulebook without noting which records it wrote, or 0."""
    query = f"SELECT max(run) FROM publications WHERE rulebook = {literal(rulebook)} AND records_from IS NULL"
    return scalar(connection, query) or 0


def _rewritten_from(now: Store, rulebook: str, run: int) -> date:
    """Return the first day whose records in the store are no longer those that a rulebook had after a run."""
    days = [rewrite.since for rewrite in rewrites(now.connection, rulebook) if rewrite.run > run]
    if (unnoted := _last_before_format_4(now.connection, rulebook)) > run:
        # Those runs wrote every day after their last link.
        links = now.publication(rulebook, unnoted).description["links"]
        days += [date.fromisoformat(link["day"]) + timedelta(1) for link in links if link["run"] == run] or [date.min]
    return min(days, default=date.max)


def stored_before(now: Store, publication: Publication) -> date:
    """Return the first day after its last link for which the store no longer has a publication's records."""
    since = first_new_day(publication.description["links"])
    days = [_rewritten_from(now, publication.description["id"], publication.run)]
    days += [
        _rewritten_from(now, shared.owner, shared.run) for shared in publication.shared_rows if shared.last >= since
    ]
    return min(days)


def publication_behind(store: Store, rulebook: str, index: str, day: date) -> Publication | None:
    """Return the publication that first gave, or last corrected, an index's level of `day`.

    Return None if the index has no row for that day.
    """
    latest = store.publications[rulebook]
    indices = [index, *latest.description["published"]]
    added_in = {row[1]: row[6] for row in store.levels(indices, True, day, day)}
    if index not in added_in:
        return None
    runs = [run or 0 for run in added_in.values()]
    query = f"""SELECT run FROM restatements
        WHERE {among("index", indices)} AND {between(day, day)} AND kind = 'correction' AND run <= {latest.run:d}"""
    runs += [run for (run,) in store.connection.execute(query).fetchall()]
    # Earlier formats showed every day with the records of the last publication.
    return store.publication(rulebook, max(*runs, min(latest.run, _last_before_format_4(store.connection, rulebook))))


def stored_rows(
    connection: Connection,
    publication: Publication,
    table: str,
    indices: Sequence[str] | None,
    start: Any,
    end: Any,
    columns: Sequence[str] = (),
) -> "pd.DataFrame":
    """Return part of a record table, with the rows that the publication shares. A table of nodes needs `indices`."""
    which, days = "true" if indices is None else among("index", indices), between(start, end)
    queries = [f'FROM "{table}" WHERE rulebook = {literal(publication.description["id"])} AND {which} AND {days}']
    for shared in publication.shared_rows:
        if table in shared.tables if indices is None else shared.nodes.keys() & indices:
            queries.append(f"{shared.select(table, indices)} WHERE {shared.scope(indices)} AND {days}")
    return frame_of(connection, f"SELECT {quoted(columns) or '*'} FROM ({union(queries)}) ORDER BY date")
