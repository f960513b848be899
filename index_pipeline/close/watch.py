"""What can be told of the closes without a run: which are late, and whether anything new has come in."""

from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from index_pipeline.close.alerts import Trouble, close_of
from index_pipeline.close.closing import days_to_close
from index_pipeline.home.paths import Home
from index_pipeline.home.sent import is_complete, read_manifest
from index_pipeline.ingest.source import file_states
from index_pipeline.rulebooks.identity import digest

# A delivery is over once nothing has changed for this long.
_SETTLED = timedelta(seconds=3)


def open_days(home: Home, today: date) -> list[date]:
    return [day for day in days_to_close(home, today, today) if not is_complete(home.closes / str(day))]


def late_indices(waiting: Sequence[Mapping[str, Mapping[str, str]]], now: datetime | None) -> dict[str, Trouble]:
    """Return an alert for each index that still waits for inputs after its due time.

    `waiting` has each close's waiting indices. If `now` is None, all of them count as late.
    """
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


def fingerprint(home: Home, folder: Path, definitions: str) -> str | None:
    """Return a digest of the files that a close reads, and of the loaded `definitions`.

    Return None while a file is still changing.
    """
    states = file_states([folder, home.incoming, home.rulebooks, home.decisions, home.settings, home.mappings])
    now = datetime.now(UTC).timestamp()
    if any(0 <= now - changed / 1e9 < _SETTLED.total_seconds() for _, _, changed in states):
        return None
    return digest(states, definitions)
