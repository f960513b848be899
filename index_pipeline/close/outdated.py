"""Finding the levels in a close's files that the ledger no longer has, as after a correction."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import date

from index_pipeline.close.files import LEVELS, Row, latest_rows
from index_pipeline.common.errors import DataError
from index_pipeline.home.paths import Home
from index_pipeline.home.sent import closed_days, editions, read_manifest
from index_pipeline.ledger.database import has_rows, literal
from index_pipeline.ledger.reader import Store

# After a correction, so many of the latest closes are revised. The notice has the levels of all earlier days.
MOST_REVISED = 10


def compare_with_the_ledger(store: Store, rows: Mapping[str, Row]) -> tuple[set[str], set[str]]:
    """Return the indices whose row of levels.csv differs from the ledger, and those whose level has been withdrawn."""
    differing, withdrawn = set(rows), set[str]()
    for text in {row.get("date", "") for row in rows.values()}:
        # A cell that is no date or no number has been edited, so its index stays among those that differ.
        with suppress(ValueError):
            day = date.fromisoformat(text)
            own = [index for index, row in rows.items() if row.get("date") == text]
            published = {index: (level, status) for _, index, level, status, *_ in store.levels(own, False, day, day)}
            if published.keys() < set(own):
                query = 'SELECT "index" FROM restatements WHERE date = ? AND new_level IS NULL'
                withdrawn |= {row[0] for row in store.connection.execute(query, [day]).fetchall()} & set(own)
                withdrawn -= published.keys()
            for index in published:
                cell = rows[index].get("level")
                if published[index] == (float(cell) if cell else None, rows[index].get("status")):
                    differing.discard(index)
    return differing - withdrawn, withdrawn


def corrected_since_its_close(home: Home, store: Store, day: date) -> set[str]:
    """Return the indices whose level in a day's close has been corrected, and not yet revised there."""
    folder = home.closes / str(day)
    head = literal(read_manifest(editions(folder)[-1]).get("ledger_head"))
    later = f"""FROM restatements WHERE date <= DATE '{day}'
        AND run > (SELECT coalesce(max(run), 0) FROM chain WHERE hash = {head})"""
    with suppress(DataError):
        if has_rows(store.connection, later):
            rows = {index: sent.rows[0] for (_, index), sent in latest_rows(folder, [LEVELS]).items()}
            return compare_with_the_ledger(store, rows)[0]
    return set()


def days_to_revise(home: Home, store: Store) -> list[date]:
    """Return those of the latest closes whose levels a correction has changed."""
    return [day for day in closed_days(home)[-MOST_REVISED:] if corrected_since_its_close(home, store, day)]
