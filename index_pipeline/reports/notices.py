"""Notices that tell clients of a correction: the indices, the period, the old and new levels, and the reason."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from itertools import groupby
from typing import Any, NamedTuple

from index_pipeline.calculation.description import decimals_on, source_on
from index_pipeline.common.files import write_text
from index_pipeline.common.output import as_csv, as_table
from index_pipeline.common.terminal import printable
from index_pipeline.home.paths import Home
from index_pipeline.ledger.database import among
from index_pipeline.ledger.reader import Publication, Store
from index_pipeline.rulebooks.identifiers import stored_identifiers

_MOST_SHOWN = 10
_LINKS = ("carry-on", "correct-forward")
_WHAT_HAPPENED = {
    "correction": "The published levels of this period are replaced.",
    "rescaling": "The index has reached its base date, so the levels of this period are rescaled.",
    "carry-on": "The published levels stay. The index goes on from the published level, with the corrected returns.",
    "correct-forward": "The published levels stay. The index goes on from the recalculated level, and so jumps.",
}


class NoticeRow(NamedTuple):
    date: date
    index_id: str
    old_level: Decimal | None
    new_level: Decimal | None
    kind: str
    reason: str
    detail: str
    source: str
    isin: str
    tickers: str


class Notice(NamedTuple):
    """A notice to clients about one run of the ledger that has corrected or rescaled some indices."""

    run: int
    time: datetime
    indices: list[str]

    @property
    def name(self) -> str:
        """The name of its two files, without .txt and .csv."""
        return f"{self.time:%Y-%m-%d}_correction_{self.time:%H%M%S}-{self.run}"


def all_notices(store: Store) -> list[Notice]:
    query = """SELECT run, min(published_at), list(DISTINCT "index" ORDER BY "index")
        FROM restatements JOIN runs USING (run) WHERE "index" IS NOT NULL AND published_at IS NOT NULL
        GROUP BY run ORDER BY run"""
    return [Notice._make(row) for row in store.connection.execute(query).fetchall()]


def _level(level: float | None, decimals: int) -> Decimal | None:
    """Return a level with the index's decimals. An old level keeps any further decimals that it was published with."""
    if level is None:
        return None
    return Decimal(f"{level:.{decimals}f}" if round(level, decimals) == level else repr(level))


def _publications(store: Store, notice: Notice) -> dict[str, Publication]:
    """Return each index's publication after the correction, or the one before it if the index has been withdrawn."""
    found: dict[str, Publication] = {}
    for run in (notice.run, notice.run - 1):
        if not found.keys() >= set(notice.indices):
            publications = Store(store.connection, run).publications.values()
            found = {index: one for one in publications for index in one.description["published"]} | found
    return found


def _rows(store: Store, notice: Notice, publications: Mapping[str, Publication]) -> list[NoticeRow]:
    # A link's detail sums up all indices of its rulebook, and a client may get only one of them.
    query = f"""SELECT date, "index", old_level, new_level, kind, reason,
            if(kind = 'correction', coalesce(detail, ''), '')
        FROM restatements WHERE run = {notice.run:d} AND {among("index", publications.keys() & notice.indices)}
        ORDER BY "index", kind, date"""
    rows = []
    for index, own in groupby(store.connection.execute(query).fetchall(), lambda row: row[1]):
        description = publications[index].description
        identifiers = stored_identifiers(publications[index].rules, index).cells
        for day, _, old, new, *texts in own:
            levels = (_level(level, decimals_on(description, day)) for level in (old, new))
            rows.append(NoticeRow._make((day, index, *levels, *texts, source_on(description, day), *identifiers)))
    return rows


def _first_days(store: Store, notice: Notice, publications: Mapping[str, Publication]) -> dict[str, date]:
    """Return the first day that a correction concerns, by index. The one row of a link has only its last day."""
    query = f"SELECT subject, date FROM proposal_versions WHERE added_in = {notice.run:d} AND state = 'applied'"
    days = dict(store.connection.execute(query).fetchall())
    owners = {index: found.description["id"] for index, found in publications.items()}
    return {index: days[owner] for index, owner in owners.items() if days.get(owner)}


def _paragraph(rows: Sequence[NoticeRow], since: date | None, csv_name: str) -> str:
    """Describe one index's changes of one kind."""
    first, last = rows[0], rows[-1]
    names = "".join(f", {name}" for name in (first.isin, first.tickers) if name)
    is_link = first.kind in _LINKS
    columns = (
        ("date", "published level", "recalculated level", "") if is_link else ("date", "old level", "new level", "")
    )
    shown: Sequence[Any] = rows[-_MOST_SHOWN:]
    lines = [
        f"Index:   {first.index_id}{names}",
        f"Period:  {since if is_link and since else first.date} to {last.date}",
        f"Reason:  {first.reason}",
        f"Source:  {last.source}",
        _WHAT_HAPPENED.get(first.kind, ""),
        "",
        as_table(columns, [(r.date, r.old_level, r.new_level, r.detail) for r in shown]),
    ]
    if len(rows) > len(shown):
        lines.append(f"These are the last {len(shown)} of {len(rows):,} days. {csv_name} has them all.")
    return "\n".join(lines)


def notice_files(store: Store, notice: Notice) -> dict[str, str]:
    """Return the contents of a notice's two files by their names: one for people, and one with every level."""
    publications = _publications(store, notice)
    rows, csv_name = _rows(store, notice, publications), f"{notice.name}.csv"
    groups = groupby(rows, lambda row: (row.index_id, row.kind))
    heading = f"Notice of a correction, made on {notice.time:%Y-%m-%d at %H:%M} UTC"
    since = _first_days(store, notice, publications)
    paragraphs = (_paragraph(list(own), since.get(index), csv_name) for (index, _), own in groups)
    text = "\n\n".join([heading, *paragraphs])
    columns = [name.removesuffix("_id") for name in NoticeRow._fields]
    return {csv_name: as_csv(columns, rows), f"{notice.name}.txt": printable(text) + "\n"}


def write_notices(home: Home, store: Store) -> None:
    """Write the notice of each correction that has none in notices/ yet."""
    for notice in all_notices(store):
        if not (home.notices / f"{notice.name}.txt").exists():
            for name, text in notice_files(store, notice).items():
                write_text(home.notices / name, text)
