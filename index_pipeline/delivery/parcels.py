"""The files that a target gets. Each holds one index, or one notice, and so never changes once it exists."""

import csv
import io
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from index_pipeline.close.files import LEVELS, Row, latest_rows, parse_rows, reads_the_same
from index_pipeline.ledger.reader import Store
from index_pipeline.reports.notices import Notice, notice_files

NOTICE = "notice"


class Parcel(NamedTuple):
    name: str
    # The day of the close, or of the notice.
    day: date
    # Empty for a notice.
    index_id: str
    # NOTICE, or one of a target's `files`.
    kind: str
    # Makes the file's text. Most callers only need to know that the file exists.
    text: Callable[[], str]
    # For a file of levels: its one row.
    level: Row | None = None

    @property
    def summary(self) -> str:
        """A line with the index's level, for the body of a mail. It is empty unless this is a file of levels."""
        if (row := self.level) is None:
            return ""
        revised = ", revised" if "_revision-" in self.name else ""
        return (
            f"{row['index']} {row['date']} {row['level'] or 'no level'} {row['status']} ({row.get('source')}){revised}"
        )

    def is_alike(self, other: bytes) -> bool:
        """Return whether the content `other` equals this file, apart from the run that wrote the level.

        After a restore from a backup, the same level comes from another run.
        """
        text, other_text = self.text(), other.decode(errors="replace")
        with suppress(csv.Error):
            return text == other_text or (bool(self.level) and reads_the_same(parse_rows(other_text), parse_rows(text)))
        return False


def _as_csv(rows: Sequence[Row]) -> str:
    """Write rows back cell for cell, as the close has them."""
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return buffer.getvalue()


def close_parcels(folder: Path, day: date) -> list[Parcel]:
    """Return the latest files of a day's close, named like 2024-06-13_MYINDEX_levels_revision-2.csv."""
    parcels = []
    for (file, index), (revision, rows) in latest_rows(folder).items():
        kind = file.removesuffix(".csv")
        name = f"{day}_{index}_{kind}_revision-{revision}.csv" if revision > 1 else f"{day}_{index}_{kind}.csv"
        parcels.append(Parcel(name, day, index, kind, partial(_as_csv, rows), rows[0] if file == LEVELS else None))
    return parcels


def notice_parcels(store: Store, notice: Notice) -> list[Parcel]:
    """Return the two files of a notice. The store must still be open when their text is asked for."""
    files = cache(partial(notice_files, store, notice))

    def text_of(name: str) -> str:
        return files()[name]

    names = (f"{notice.name}.csv", f"{notice.name}.txt")
    return [Parcel(name, notice.time.date(), "", NOTICE, partial(text_of, name)) for name in names]
