"""Committing to the store. Every write goes through this module."""

import hashlib
import json
import socket
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

from index_pipeline.calculation.description import IndexDescription
from index_pipeline.common.accounts import current_account
from index_pipeline.common.clock import utc_now
from index_pipeline.home.paths import Home
from index_pipeline.ledger import hash_chain, views
from index_pipeline.ledger.database import Connection, among, insert, scalar, transaction
from index_pipeline.ledger.holds import Holds, write_holds
from index_pipeline.ledger.proposals import Proposal, write_proposals
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.receipts import Journal, write_journal_to_store
from index_pipeline.ledger.restatements import ChangedLevels, is_outside_window
from index_pipeline.ledger.sync import Difference, write
from index_pipeline.ledger.working_copy import working_copy
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.version import code_version, library_versions


class Origin(NamedTuple):
    """The Dagster run, and what started it: the command line, a schedule or the UI."""

    run_id: str = ""
    started_by: str = ""


class LeftAsPublished(NamedTuple):
    """An index's level on the day of a new link, and what a restatement would have changed."""

    index_id: str
    published: float | None
    recalculated: float | None
    detail: str


class Reviewed(NamedTuple):
    """A candidate that has passed its checks and the review, with the rows in which it differs from the store."""

    rules: Rulebook
    description: IndexDescription
    last_day: date
    changes: Sequence[ChangedLevels]
    differences: Sequence[Difference]
    left_as_published: Sequence[LeftAsPublished] = ()
    # The reason of its correction, if it has one.
    reason: str | None = None

    @property
    def records_from(self) -> date:
        """The first day whose records it writes."""
        days = (found.since for found in self.differences if not found.target.is_versioned)
        return min(days, default=self.last_day + timedelta(1))


@dataclass(frozen=True)
class Entry:
    """All that one step adds to the store."""

    origin: Origin
    # The data folder, or '' for the demo market.
    source: str = ""
    reason: str | None = None
    inputs: Sequence[Difference] = ()
    publications: Sequence[Reviewed] = ()
    # All open holds of each rulebook whose holds change.
    holds: Holds = field(default_factory=dict)
    proposals: Sequence[Proposal] = ()
    # Series and unpublished sub-indices. They are no part of the ledger.
    stages: Sequence[Difference] = ()
    # Receipts are no part of it either: a delivery must not move the head that its files name.
    deliveries: Journal | None = None
    accepted_edits: Sequence[hash_chain.Break] = ()
    # Rulebooks that never were, and to which an edit has moved levels of others. Those rows are removed.
    false_rulebooks: Sequence[str] = ()

    @property
    def adds_to_ledger(self) -> bool:
        return bool(self.inputs or self.publications or self.holds or self.proposals or self.accepted_edits)

    @property
    def is_empty(self) -> bool:
        return not self.adds_to_ledger and not self.stages and not self.deliveries


def commit(home: Home, entry: Entry, wait: float) -> None:
    """Add an entry to the store, wholly or not at all. The caller holds the writer lock."""
    with working_copy(home, wait) as connection:
        add_entry(connection, entry)


def add_entry(connection: Connection, entry: Entry) -> None:
    """Add an entry to a working copy of the store."""
    with transaction(connection):
        run = hash_chain.next_run(connection)
        published = (found for reviewed in entry.publications for found in reviewed.differences)
        write(connection, (*entry.inputs, *entry.stages, *published), run)
        if entry.publications:
            _publish(connection, run, entry.publications)
        for reviewed in entry.publications:
            _record_changes(connection, run, reviewed)
        for name in entry.false_rulebooks:
            query = "UPDATE level_versions SET removed_in = ? WHERE coalesce(rulebook, '') = ? AND removed_in IS NULL"
            connection.execute(query, [run, name])
        if entry.holds:
            write_holds(connection, run, entry.holds)
        if entry.deliveries:
            write_journal_to_store(connection, entry.deliveries)
        if entry.proposals:
            write_proposals(connection, run, entry.proposals)
        if any(found.part == hash_chain.VIEW for found in entry.accepted_edits):
            views.rebuild(connection, Store(connection).outlines)
        if entry.adds_to_ledger:
            _record_run(connection, run, entry)
            hash_chain.seal(connection, run)


def _record_run(connection: Connection, run: int, entry: Entry) -> None:
    # Reading as of a time needs times that rise with the runs, even if the clock has been set back.
    now = utc_now()
    row = {
        "run": run,
        "run_id": entry.origin.run_id,
        "published_at": max(now, scalar(connection, "SELECT max(published_at) FROM runs") or now),
        "code_version": code_version(),
        "source": entry.source,
        "operator": f"{current_account()}@{socket.gethostname()}",
        "started_by": entry.origin.started_by,
        "libraries": json.dumps(library_versions()),
        "reason": entry.reason,
        "accepted_edits": json.dumps(entry.accepted_edits) if entry.accepted_edits else None,
    }
    connection.execute(f"INSERT INTO runs ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", list(row.values()))


def _publish(connection: Connection, run: int, publications: Sequence[Reviewed]) -> None:
    rows, documents = [], dict[str, str]()
    for reviewed in publications:
        rules = reviewed.rules
        texts = json.dumps(reviewed.description), rules.model_dump_json()
        digests = [hashlib.sha256(text.encode()).hexdigest()[:16] for text in texts]
        documents.update(zip(digests, texts, strict=True))
        rows.append((run, rules.id, rules.hash, reviewed.last_day, *digests, reviewed.records_from))
    names = among("rulebook", (reviewed.rules.id for reviewed in publications))
    connection.execute(f"DELETE FROM unpublished_days WHERE {names}")
    # A document is kept once, however many runs refer to it. One that has been edited is put right.
    connection.execute(
        f"DELETE FROM documents WHERE {among('digest', documents)} AND left(sha256(text), 16) IS DISTINCT FROM digest"
    )
    known = {digest for (digest,) in connection.execute("SELECT digest FROM documents").fetchall()}
    insert(connection, "documents", [document for document in documents.items() if document[0] not in known])
    insert(connection, "publications", rows)
    views.write_shared_nodes(connection, ((reviewed.description, run, reviewed.last_day) for reviewed in publications))


def _record_changes(connection: Connection, run: int, reviewed: Reviewed) -> None:
    reason = reviewed.reason
    for change in reviewed.changes:
        _record_change(connection, run, change, reviewed.description, reason)
    for index, old, new, detail in reviewed.left_as_published:
        link = reviewed.description["links"][-1]
        insert(connection, "restatements", [(run, index, link["day"], old, new, link["kind"], reason, False, detail)])


def _record_change(
    connection: Connection, run: int, change: ChangedLevels, description: IndexDescription, reason: str | None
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
