"""What has reached each target, and how its last delivery ended.

A delivery does not hold the store's lock, so it first notes each arrival in a journal in work/. The journal is moved
into the store when the delivery ends. Readers see both, so a delivery that is killed does not send a file again.
"""

import json
import os
import threading
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from index_pipeline.home.paths import Home
from index_pipeline.ledger.database import Connection, insert, literal

_writing = threading.Lock()


class Receipt(NamedTuple):
    target: str
    file: str
    # The file's SHA-256.
    digest: str
    time: datetime
    # The day of the close, or of the notice.
    date: date
    # Empty for a notice.
    index_id: str


class Attempt(NamedTuple):
    target: str
    time: datetime
    # The first close that the target gets. None while the home has no close.
    first_day: date | None
    # Empty if every file arrived.
    problem: str


class Journal(NamedTuple):
    receipts: list[Receipt]
    attempts: list[Attempt]

    @property
    def is_empty(self) -> bool:
        return not self.receipts and not self.attempts


def journal_path(home: Home) -> Path:
    return home.work / "deliveries.jsonl"


def add_to_journal(home: Home, *entries: Receipt | Attempt) -> None:
    # Each line begins with its line break, so one that a crash has cut off cannot spoil the next.
    text = "".join("\n" + json.dumps(entry._asdict(), default=str) for entry in entries)
    with _writing, journal_path(home).open("a", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


def read_journal(home: Home) -> Journal:
    journal = Journal([], [])
    try:
        lines = journal_path(home).read_text(encoding="utf-8", errors="replace").splitlines()
    except (FileNotFoundError, NotADirectoryError):
        return journal
    for line in lines:
        with suppress(ValueError, KeyError, TypeError):
            cells = json.loads(line)
            cells["time"] = datetime.fromisoformat(cells["time"])
            cells |= {key: date.fromisoformat(cells[key]) for key in ("date", "first_day") if cells.get(key)}
            if "file" in cells:
                journal.receipts.append(Receipt(**cells))
            else:
                journal.attempts.append(Attempt(**cells))
    return journal


def write_journal_to_store(connection: Connection, journal: Journal) -> None:
    """Add a journal's entries to the store. Entries that it already has, from before a crash, are not added twice."""
    for table, rows in (("receipts", journal.receipts), ("delivery_attempts", journal.attempts)):
        if rows:
            query = f"FROM {table} WHERE time >= TIMESTAMP {literal(min(row.time for row in rows))}"
            known = set(connection.execute(query).fetchall())
            insert(connection, table, [row for row in rows if row not in known])


class Deliveries:
    """The receipts and attempts of the store and of a journal together."""

    def __init__(self, connection: Connection, journal: Journal) -> None:
        self._connection = connection
        self.journal = journal

    def attempts(self) -> list[Attempt]:
        stored = map(Attempt._make, self._connection.execute("FROM delivery_attempts").fetchall())
        return sorted({*stored, *self.journal.attempts}, key=lambda attempt: attempt.time)

    def last_attempts(self) -> dict[str, Attempt]:
        return {attempt.target: attempt for attempt in self.attempts()}

    def _receipts(self, clause: str, from_journal: list[Receipt]) -> list[Receipt]:
        stored = map(Receipt._make, self._connection.execute(f"FROM receipts {clause}").fetchall())
        return sorted({*stored, *from_journal}, key=lambda receipt: (receipt.time, receipt.file))

    def of_day(self, target: str, day: date) -> list[Receipt]:
        """Return the receipts for the files of one day's close and notices, in the order in which they arrived."""
        own = [receipt for receipt in self.journal.receipts if (receipt.target, receipt.date) == (target, day)]
        return self._receipts(f"WHERE target = {literal(target)} AND date = DATE '{day}'", own)

    def latest(self, target: str, most: int) -> list[Receipt]:
        own = [receipt for receipt in self.journal.receipts if receipt.target == target]
        return self._receipts(f"WHERE target = {literal(target)} ORDER BY time DESC LIMIT {most:d}", own)[-most:]

    def since(self, first: date) -> list[Receipt]:
        """Return at least all receipts whose time or day is `first` or later, in any time zone."""
        return self._receipts(f"WHERE greatest(time::DATE + 1, date) >= DATE '{first}'", self.journal.receipts)
