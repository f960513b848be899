"""One writer to a home at a time. The system frees the lock when its holder dies."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from filelock import FileLock, Timeout

from index_pipeline.common.errors import StoreError
from index_pipeline.home.paths import Home
from index_pipeline.ledger.database import storage_faults


def _holder(home: Home) -> str:
    with suppress(OSError):
        return (home.work / "lock.holder").read_text(encoding="utf-8")
    return "another process"


@contextmanager
def writer_lock(home: Home, wait: float, tell: Callable[[str], None] = lambda _: None) -> Iterator[None]:
    with storage_faults(home.root):
        home.work.mkdir(parents=True, exist_ok=True)
        lock = FileLock(home.work / "lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            tell(f"Waiting up to {wait:g} s for the run of {_holder(home)}.")
            try:
                lock.acquire(timeout=wait)
            except Timeout:
                raise StoreError(
                    f"Another run is writing to {home.root}: {_holder(home)}. Let it finish, then run again."
                ) from None
    try:
        with storage_faults(home.root):
            started = datetime.now(UTC).isoformat(timespec="seconds")
            # It may be another account's, which this one can replace but not write to.
            (holder := home.work / "lock.holder").unlink(missing_ok=True)
            holder.write_text(f"process {os.getpid()}, started {started}", encoding="utf-8")
        yield
    finally:
        lock.release()
