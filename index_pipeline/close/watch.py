"""What can be told of the closes without a run: which are late, and whether anything new has come in."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from index_pipeline.close.alerts import Trouble, close_of
from index_pipeline.close.closing import days_to_close
from index_pipeline.close.files import is_complete, read_manifest
from index_pipeline.home.paths import Home
from index_pipeline.ingest.reading.files import files_in

# A delivery is over once nothing has changed for this long.
_SETTLED = timedelta(seconds=3)


def open_days(home: Home, today: date) -> list[date]:
    return [day for day in days_to_close(home, today, today) if not is_complete(home.closes / str(day))]


def late_indices(waiting: Sequence[Mapping[str, Mapping[str, str]]], now: datetime | None) -> dict[str, Trouble]:
    """From the `waiting` of some closes, the oldest first. Without a time, all that wait count as late."""
    late: dict[str, Trouble] = {}
    for name, wait in (item for close in waiting for item in close.items()):
        if now is None or datetime.fromisoformat(wait["due"]) <= now:
            due = wait["due"][:16].replace("T", " at ")
            late.setdefault(name, Trouble("late", f"{wait['problem']} Its due time is {due}."))
    return late


def overdue(home: Home, days: Sequence[date]) -> dict[str, Trouble]:
    manifests = (read_manifest(home.closes / str(day)) for day in days)
    late = late_indices([manifest.get("waiting", {}) for manifest in manifests], datetime.now(UTC))
    return {close_of(name): trouble for name, trouble in late.items()}


def fingerprint(home: Home, folder: Path) -> str | None:
    """Of the files that a close reads. None while they are changing."""
    found, now = [], datetime.now(UTC).timestamp()
    files = (path for place in (folder, home.incoming, home.rulebooks) for path in files_in(place).values())
    for path in (*files, home.decisions, home.settings, home.mappings):
        with suppress(OSError):
            found.append((str(path), (stat := path.stat()).st_size, stat.st_mtime_ns))
            if 0 <= now - stat.st_mtime < _SETTLED.total_seconds():
                return None
    return hashlib.sha256(repr(found).encode()).hexdigest()[:16]
