"""Finding the levels in a close's files that the ledger no longer has, as after a correction."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date, datetime

from index_pipeline.close.files import LEVELS, Row, latest_rows, parse_rows, reads_the_same
from index_pipeline.common.errors import DataError
from index_pipeline.common.output import as_csv
from index_pipeline.home.paths import Home
from index_pipeline.home.sent import closed_days, read_manifest
from index_pipeline.ledger.database import has_rows, literal
from index_pipeline.ledger.levels import LEVEL_COLUMNS, level_rows
from index_pipeline.ledger.reader import Store

# After a correction, so many of the latest closes are revised. The notice has the levels of all earlier days.
MOST_REVISED = 10


def _published_rows(store: Store, indices: Collection[str], day: date) -> dict[str, Row]:
    """Return the ledger's levels of a day by index, with their cells as a close would write them."""
    published = [index for index in indices if index in store.published_indices]
    rows = level_rows(store, published, unrounded=False, start=day, end=day)
    return {row["index"]: row for row in parse_rows(as_csv(LEVEL_COLUMNS, rows))}


def compare_with_the_ledger(store: Store, rows: Mapping[str, Row]) -> tuple[set[str], set[str]]:
    """Return the indices whose row of levels.csv differs from the ledger, and those whose level has been withdrawn."""
    differing, withdrawn = set(rows), set[str]()
    for text in {row.get("date", "") for row in rows.values()}:
        # A cell that is no date has been edited, so its index stays among those that differ.
        with suppress(ValueError):
            day = date.fromisoformat(text)
            own = {index for index, row in rows.items() if row.get("date") == text}
            published = _published_rows(store, own, day)
            if absent := own - published.keys():
                restated = store.connection.execute('SELECT "index" FROM restatements WHERE date = ?', [day])
                withdrawn |= absent & {index for (index,) in restated.fetchall()}
            for index, now in published.items():
                if reads_the_same([{name: cell for name, cell in rows[index].items() if name in now}], [now]):
                    differing.discard(index)
    return differing - withdrawn, withdrawn


def corrected_since_its_close(home: Home, store: Store, day: date) -> set[str]:
    """Return the indices whose level in a day's close has been corrected, and not yet revised there."""
    folder = home.closes / str(day)
    sent = [times["sent"] for times in read_manifest(folder).get("times", {}).values() if times["sent"]]
    # Comparing is slow with a thousand indices, so it is spared if nothing has been restated since the first went out.
    since = literal(datetime.fromisoformat(min(sent)).replace(tzinfo=None) if sent else datetime.min)
    later = f"FROM restatements JOIN runs USING (run) WHERE date <= DATE '{day}' AND published_at >= TIMESTAMP {since}"
    with suppress(DataError):
        if has_rows(store.connection, later):
            rows = {index: sent.rows[0] for (_, index), sent in latest_rows(folder, [LEVELS]).items()}
            return compare_with_the_ledger(store, rows)[0]
    return set()


def days_to_revise(home: Home, store: Store) -> list[date]:
    """Return those of the latest closes whose levels a correction has changed."""
    return [day for day in closed_days(home)[-MOST_REVISED:] if corrected_since_its_close(home, store, day)]
