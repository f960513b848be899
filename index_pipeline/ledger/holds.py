"""The holds in the ledger. A day stays held there until a review has looked at it and found no doubt."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from index_pipeline.common.errors import StoreError, listed
from index_pipeline.home.paths import Home
from index_pipeline.ledger.database import Connection, among, insert


class HeldDay(TypedDict):
    """A doubt that holds a day, with the values that `confirm` would release."""

    date: str
    index: str
    input: str
    reason: str
    values: list[dict[str, Any]]
    # Where the values came from: see `folder_name`.
    folder: str


Holds = Mapping[str, Sequence[HeldDay]]


def folder_name(home: Home, folder: Path | None) -> str:
    """Name a data folder so that it is found after the home has moved. The demo market has the name ''."""
    if folder is None:
        return ""
    return str(folder.relative_to(home.root) if folder.is_relative_to(home.root) else folder)


def open_holds(connection: Connection) -> dict[str, list[HeldDay]]:
    """Return each rulebook's holds, the earliest first."""
    query = """SELECT date::VARCHAR, rulebook, input, reason, doubted, folder FROM hold_versions
        WHERE removed_in IS NULL ORDER BY date, rowid"""
    found = defaultdict[str, list[HeldDay]](list)
    for day, name, doubted_input, reason, values, folder in connection.execute(query).fetchall():
        try:
            doubted = json.loads(values)
        except (ValueError, TypeError):
            raise StoreError(f"A hold of {name} in the store is damaged. Restore it from a backup.") from None
        found[name].append(
            HeldDay(date=day, index=name, input=doubted_input, reason=reason, values=doubted, folder=folder)
        )
    return dict(found)


def write_holds(connection: Connection, run: int, holds: Holds) -> None:
    """Replace the open holds of some rulebooks."""
    connection.execute(
        f"UPDATE hold_versions SET removed_in = {run:d} WHERE removed_in IS NULL AND {among('rulebook', holds)}"
    )
    rows = [
        (hold["date"], name, hold["input"], hold["reason"], json.dumps(hold["values"]), hold["folder"], run, None)
        for name, own in holds.items()
        for hold in own
    ]
    insert(connection, "hold_versions", rows)


def holds_of_format_3(home: Home) -> Holds:
    """Return the holds that releases up to store format 3 kept beside the store, as the fifth field of an outcome."""
    try:
        outcomes = json.loads((home.work / "outcomes.json").read_text(encoding="utf-8"))
        return {name: fields[4] for name, fields in outcomes.items() if len(fields) > 4 and fields[4]}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}


def still_held(name: str, holds: Sequence[HeldDay]) -> str:
    """Return a short message about a rulebook's open holds, for use when the last run left no full explanation."""
    doubted = listed(dict.fromkeys(f"{hold['input']} on {hold['values'][0]['date']}" for hold in holds))
    return f"{name} is held on {holds[0]['date']}, for {doubted}. A run that reaches that day says what to do."
