"""The files of a weekday's close: the levels that are due that day, and their composition."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Final

import numpy as np

from index_pipeline.home import Home
from index_pipeline.ledger.database import storage_faults
from index_pipeline.ledger.levels import LEVEL_COLUMNS, level_rows
from index_pipeline.ledger.lock import writer_lock
from index_pipeline.ledger.reader import Store, open_store
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.tables import Column, Table
from index_pipeline.output import as_csv
from index_pipeline.pipeline.close_files import Sheets, closed_days, is_complete, send
from index_pipeline.pipeline.request import Receipt
from index_pipeline.reports.positions import POSITION_COLUMNS, positions
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.settings import Settings

CLOSE_LEVELS = Table(
    "close/<day>/levels.csv",
    "The levels that went out on a weekday.",
    ("index",),
    {name: Column({"date": "date", "level": "number"}.get(name, "text"), text) for name, text in LEVEL_COLUMNS.items()},  # type: ignore[arg-type]
)
_HOLD_KEYS: Final = ("date", "index", "input", "reason")
_LONGEST_CATCH_UP = timedelta(400)


@dataclass
class Close:
    day: date
    # Where its latest edition is.
    folder: Path
    # For each rulebook: its level, or why none is due.
    summary: dict[str, Any] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    holds: list[dict[str, str]] = field(default_factory=list)
    # Whether waiting could cure one of the problems.
    may_pass: bool = False

    @property
    def is_complete(self) -> bool:
        return not self.problems


def days_to_close(home: Home, first: date, last: date) -> list[date]:
    """The weekdays asked for, and those before them that were missed or left incomplete."""
    closed = [day for day in closed_days(home) if first - _LONGEST_CATCH_UP <= day < first]
    complete = [day for day in closed if is_complete(home.closes / str(day))]
    since = complete[-1] + timedelta(1) if complete else [*closed, first][0]
    days = (since + timedelta(count) for count in range((last - since).days + 1))
    return [day for day in days if day.weekday() < 5]


def _due(data: MarketData, rulebook: Rulebook, day: date) -> date | None:
    """The date of the level that goes out on `day`, unless that is a holiday of the index."""
    due = date.fromisoformat(str(np.busday_offset(day, -rulebook.publication.delay)))
    return due if data.calendars.joint(rulebook.calendars).is_open(due) else None


def _close_day(home: Home, catalogue: Catalogue, receipt: Receipt, store: Store, day: date) -> Close:
    assert receipt.data is not None
    close = Close(day, home.closes / str(day), problems=[str(error) for error in catalogue.broken.values()])
    levels: list[tuple[Any, ...]] = []
    composition: list[tuple[Any, ...]] = []
    for name, outcome in receipt.outcomes.items():
        publication = store.publications.get(name)
        close.holds += [{key: hold[key] for key in _HOLD_KEYS} for hold in outcome.holds]
        if outcome.state == "skipped":
            close.summary[name] = outcome.message
        elif (due := _due(receipt.data, catalogue.rulebooks[name], day)) is None:
            close.summary[name] = "holiday"
        elif publication is None or publication.last_day < due:
            close.problems.append(f"{name} has no level for {due}. {outcome.message}")
            close.may_pass |= outcome.state not in ("refused", "held")
            if outcome.holds:
                close.summary[name] = "held"
        else:
            # A hold on a later day leaves this one as it is.
            if outcome.is_failure and not (outcome.holds and name in receipt.stored):
                close.problems.append(outcome.message)
            rows = level_rows(store, list(publication.description["published"]), unrounded=False, start=due, end=due)
            levels += rows
            texts = ", ".join(f"{row[1]} {row[0]} {row[2] or 'no level'} {row[3]} ({row[5]})" for row in rows)
            close.summary[name] = texts or "not started"
            for index in (row[1] for row in rows if row[3] != "suspended"):
                held = positions(store, index, due)[list(POSITION_COLUMNS)]
                composition += held.itertuples(index=False, name=None)
    if all(outcome.state == "skipped" for outcome in receipt.outcomes.values()):
        close.problems += [outcome.message for outcome in receipt.outcomes.values()]
        close.may_pass = True
    manifest = {
        "day": str(day),
        "complete": close.is_complete,
        "indices": close.summary,
        "problems": close.problems,
        "holds": close.holds,
        "ledger_head": store.head or None,
    }
    sheets = Sheets(as_csv(LEVEL_COLUMNS, levels), as_csv(POSITION_COLUMNS, composition))
    owners = {index: description["id"] for description in store.descriptions for index in description["published"]}
    close.folder = send(close.folder, sheets, manifest, owners)
    return close


def close_days(home: Home, settings: Settings, catalogue: Catalogue, receipt: Receipt, days: list[date]) -> list[Close]:
    """Write what the store holds after a run. An index that is late does not hold back the others."""
    with (
        writer_lock(home, settings.store.run_wait_seconds),
        storage_faults(home.root),
        open_store(home, may_be_empty=True) as store,
    ):
        return [_close_day(home, catalogue, receipt, store, day) for day in days]
