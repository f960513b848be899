"""The files that a target gets. Each holds one index, or one notice, and so never changes once it exists."""

import csv
import io
from collections.abc import Callable, Sequence
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from index_pipeline.close.files import LEVELS, Row, rows_sent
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
    # A line for the body of a mail.
    summary: str = ""


def _as_csv(rows: Sequence[Row]) -> str:
    """Write rows back cell for cell, as the close has them."""
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return buffer.getvalue()


def _summary(row: Row, edition: int) -> str:
    revised = f", revision {edition}" if edition > 1 else ""
    return f"{row['index']} {row['date']} {row['level'] or 'no level'} {row['status']} ({row['source']}){revised}"


def close_parcels(folder: Path, day: date) -> list[Parcel]:
    """Return the files of a day's close, named like 2024-06-13_MYINDEX_levels_revision-2.csv."""
    parcels = []
    for file, index, edition, rows in rows_sent(folder):
        kind = file.removesuffix(".csv")
        revision = f"_revision-{edition}" if edition > 1 else ""
        summary = _summary(rows[0], edition) if file == LEVELS else ""
        parcels.append(Parcel(f"{day}_{index}_{kind}{revision}.csv", day, index, kind, partial(_as_csv, rows), summary))
    return parcels


def notice_parcels(store: Store, notice: Notice) -> list[Parcel]:
    """Return the two files of a notice. The store must still be open when their text is asked for."""
    files = cache(partial(notice_files, store, notice))

    def text_of(name: str) -> str:
        return files()[name]

    names = (f"{notice.name}.csv", f"{notice.name}.txt")
    return [Parcel(name, notice.time.date(), "", NOTICE, partial(text_of, name)) for name in names]
