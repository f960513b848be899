"""The one way into the store."""

import getpass
import hashlib
import json
import os
import socket
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import NamedTuple

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.calculation.tables import SERIES_TABLES
from index_pipeline.description import IndexDescription
from index_pipeline.home import Home
from index_pipeline.ledger import chain
from index_pipeline.ledger.database import Connection, among, scalar, transaction
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.sync import Difference, write
from index_pipeline.ledger.working_copy import working_copy
from index_pipeline.review.changes import Change, is_outside_window
from index_pipeline.version import code_version, library_versions


class Origin(NamedTuple):
    """The Dagster run, and what started it: the command line, a schedule or the UI."""

    run_id: str = ""
    started_by: str = ""


class Reviewed(NamedTuple):
    """A candidate that has passed its checks and the review, with the rows in which it differs from the store."""

    candidate: Candidate
    changes: Sequence[Change]
    differences: Sequence[Difference]
    # For a new link: each index, its last published level, the recalculated one, and what a restatement would change.
    left: Sequence[tuple[str, float | None, float | None, str]] = ()


@dataclass(frozen=True)
class Entry:
    """All that one run adds to the store."""

    origin: Origin
    # The data folder, or '' for the demo market.
    source: str
    reason: str | None
    inputs: Sequence[Difference]
    publications: Sequence[Reviewed]
    # Series and unpublished sub-indices. They are no part of the ledger.
    stages: Sequence[Difference]
    accepted_edits: Sequence[chain.Break] = ()

    @property
    def adds_to_ledger(self) -> bool:
        return bool(self.inputs or self.publications)


def commit(home: Home, entry: Entry, wait: float) -> None:
    """All of it is on the disk when this returns, or none of it is. The caller holds the writer lock."""
    if not entry.adds_to_ledger and not entry.stages:
        return
    with working_copy(home, wait) as connection, transaction(connection):
        run = scalar(
            connection, "SELECT coalesce(max(run), 0) + 1 FROM (SELECT run FROM runs UNION SELECT run FROM chain)"
        )
        for found in (*entry.inputs, *entry.stages):
            write(connection, found, run)
        for reviewed in entry.publications:
            _publish(connection, run, reviewed, entry.reason)
        if entry.adds_to_ledger:
            _record_run(connection, run, entry)
            chain.seal(connection, run)
        if entry.publications:
            _drop_unused_series(connection, entry)


def _operator() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        user = str(os.getuid())
    return f"{user}@{socket.gethostname()}"


def _record_run(connection: Connection, run: int, entry: Entry) -> None:
    # Reading as of a time needs times that rise with the runs, even if the clock has been set back.
    now = datetime.now(UTC).replace(tzinfo=None)
    row = {
        "run": run,
        "run_id": entry.origin.run_id,
        "published_at": max(now, scalar(connection, "SELECT max(published_at) FROM runs") or now),
        "code_version": code_version(),
        "source": entry.source,
        "operator": _operator(),
        "started_by": entry.origin.started_by,
        "libraries": json.dumps(library_versions()),
        "reason": entry.reason,
        "accepted_edits": json.dumps(entry.accepted_edits) if entry.accepted_edits else None,
    }
    connection.execute(f"INSERT INTO runs ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", list(row.values()))
    if Store(connection).data_kind is None:
        connection.execute("INSERT INTO meta VALUES ('data', ?)", ["user" if entry.source else "simulated"])


def _publish(connection: Connection, run: int, reviewed: Reviewed, reason: str | None) -> None:
    candidate, rulebook = reviewed.candidate, reviewed.candidate.rules
    for found in reviewed.differences:
        write(connection, found, run)
    connection.execute("DELETE FROM unpublished_days WHERE rulebook = ?", [rulebook.id])
    documents = [
        _document(connection, text) for text in (json.dumps(candidate.description), rulebook.model_dump_json())
    ]
    row = [run, rulebook.id, rulebook.hash, candidate.last_day, *documents]
    connection.execute("INSERT INTO publications VALUES (?, ?, ?, ?, ?, ?)", row)
    for change in reviewed.changes:
        _record_change(connection, run, change, candidate.description, reason)
    for index, old, new, detail in reviewed.left:
        link = candidate.links[-1]
        row = [run, index, link["day"], old, new, link["kind"], reason, False, detail]
        connection.execute("INSERT INTO restatements VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", row)


def _document(connection: Connection, text: str) -> str:
    """Kept once, however many runs refer to it."""
    digest = hashlib.sha256(text.encode()).hexdigest()[:16]
    if scalar(connection, "SELECT text FROM documents WHERE digest = ?", [digest]) != text:
        connection.execute("DELETE FROM documents WHERE digest = ?", [digest])
        connection.execute("INSERT INTO documents VALUES (?, ?)", [digest, text])
    return digest


def _record_change(
    connection: Connection, run: int, change: Change, description: IndexDescription, reason: str | None
) -> None:
    late = [is_outside_window(description, day.date(), date.today()) for day in change.rows["date"]]
    base = f"{description['base_level']:g} on {description['base_date']}"
    connection.register("changed", change.rows.assign(late=late))
    connection.execute(
        """INSERT INTO restatements
        SELECT ?, ?, date, old_level, new_level, if(corrected, 'correction', 'rescaling'),
            if(corrected, ?, ?), corrected AND late, detail
        FROM changed""",
        [run, change.index, reason, f"Scaled to {base}, now that the data reach that day."],
    )
    connection.unregister("changed")


def _drop_unused_series(connection: Connection, entry: Entry) -> None:
    """Those that no published rulebook reads any longer, unless this very run has written them."""
    used = [description["series"] for description in Store(connection).descriptions]
    for table in SERIES_TABLES:
        names = {name for series in used for name in series.get(table.name, ())}
        written = [found.target.scope for found in entry.stages if found.target.name == table.name]
        kept = " OR ".join([among("series", sorted(names)), *written])
        connection.execute(f"DELETE FROM {table.name} WHERE ({kept}) IS NOT TRUE")
