"""One delivery: all targets are served side by side, without the store's lock, and their receipts are stored."""

import hashlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import date
from typing import NamedTuple

from filelock import FileLock, Timeout

from index_pipeline.common.clock import utc_now
from index_pipeline.common.errors import StoreError, counted, suggest
from index_pipeline.delivery.outstanding import Outstanding, Owed
from index_pipeline.delivery.sending import Arrived, Contents, send
from index_pipeline.home.paths import Home
from index_pipeline.home.settings import Settings, Target
from index_pipeline.ledger.commit import Entry, Origin, commit
from index_pipeline.ledger.database import storage_faults
from index_pipeline.ledger.lock import writer_lock
from index_pipeline.ledger.opening import open_store
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.receipts import Attempt, Receipt, add_to_journal, journal_path, read_journal
from index_pipeline.transport.errors import TransportError

_MOST_AT_ONCE = 32
# Receipts wait no longer than this for a run to end. They are safe in the journal meanwhile.
_LOCK_SECONDS = 5


class Delivered(NamedTuple):
    """How a delivery to one target has ended."""

    target: str
    files: int
    # Empty if all have arrived.
    problem: str
    first_day: date | None

    def __str__(self) -> str:
        if self.problem:
            return f"The delivery to {self.target} failed: {self.problem}"
        if not self.files:
            begins = f" Its first close is that of {self.first_day}." if self.first_day else " There is no close yet."
            return f"Nothing new for {self.target}.{begins}"
        return f"Delivered to {self.target}: {counted(self.files, 'file')}."


@contextmanager
def _only_delivery(home: Home, wait: float) -> Iterator[None]:
    """Keep out other deliveries, which would send the same files. Runs go on meanwhile."""
    try:
        with FileLock(home.work / "delivery.lock", timeout=wait):
            yield
    except Timeout:
        raise StoreError(f"Another delivery from {home.root} is still going on. Let it finish.") from None


def _unknown_index(target: Target, store: Store) -> str:
    """Return a message if a target lists an index that has never been published, and otherwise "".

    The client would wait for that index in vain.
    """
    for name in target.indices or ():
        if name not in (known := store.published_indices):
            return f"{name} in its `indices` has no published level.{suggest(name, known)} Check settings.toml."
    return ""


def _serve(home: Home, settings: Settings, name: str, owed: Owed, contents: Contents, mistake: str) -> Delivered:
    """Send one target the files that it lacks. Note each arrival in the journal, and any new or ended problem."""
    receipts: list[Receipt] = []

    def arrived(files: Arrived) -> None:
        new = [
            Receipt(name, parcel.name, hashlib.sha256(content).hexdigest(), utc_now(), parcel.day, parcel.index_id)
            for parcel, content in files
        ]
        add_to_journal(home, *new)
        receipts.extend(new)

    last = owed.last_attempt
    if last is None or last.first_day != owed.first_day:
        add_to_journal(home, Attempt(name, utc_now(), owed.first_day, owed.problem))
    try:
        send(settings.delivery[name], settings.mail, owed.parcels, contents, arrived)
        problem = " ".join(filter(None, [*owed.withheld[:3], mistake]))
    except TransportError as error:
        problem = str(error)
    if problem != owed.problem:
        add_to_journal(home, Attempt(name, utc_now(), owed.first_day, problem))
    return Delivered(name, len(receipts), problem, owed.first_day)


def _move_journal_to_store(home: Home, settings: Settings) -> None:
    """Move the journal's receipts and attempts into the store.

    If a run is writing to the store, they wait for the next delivery.
    """
    if not (journal := read_journal(home)).is_empty:
        with suppress(StoreError), writer_lock(home, _LOCK_SECONDS):
            commit(home, Entry(Origin(), deliveries=journal), settings.store.holder_wait_seconds)
            journal_path(home).unlink()


def deliver(home: Home, settings: Settings, only: Sequence[str] = (), begins: date | None = None) -> list[Delivered]:
    """Send every target, or those of `only`, the files that it lacks. The caller must not hold the store's lock."""
    targets = {name: target for name, target in settings.delivery.items() if name in only or not only}
    if not targets:
        return []
    with storage_faults(home.root), _only_delivery(home, settings.store.run_wait_seconds):
        with open_store(home, settings.store.holder_wait_seconds, may_be_empty=True) as store:
            outstanding = Outstanding(home, store, settings.model_copy(update={"delivery": targets}), begins)
            owed = outstanding.by_target
            contents = {name: {one.name: one.text().encode() for one in own.parcels} for name, own in owed.items()}
            mistakes = {name: _unknown_index(target, store) for name, target in targets.items()}
        outstanding.remember_what_is_settled()

        def serve(name: str) -> Delivered:
            return _serve(home, settings, name, owed[name], contents[name], mistakes[name])

        with ThreadPoolExecutor(_MOST_AT_ONCE) as pool:
            results = list(pool.map(serve, targets))
        _move_journal_to_store(home, settings)
    return results
