"""The files of a weekday's close: the levels that are due that day, and their composition."""

import json
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any

import numpy as np

from index_pipeline.description import source_of
from index_pipeline.files import write_text
from index_pipeline.home import Home
from index_pipeline.ledger.database import storage_faults
from index_pipeline.ledger.exports import export_levels
from index_pipeline.ledger.levels import LEVEL_COLUMNS, level_rows
from index_pipeline.ledger.lock import writer_lock
from index_pipeline.ledger.reader import Store, open_store
from index_pipeline.marketdata.tables import Column, Table
from index_pipeline.output import as_csv
from index_pipeline.pipeline.run import Run
from index_pipeline.reports.positions import POSITION_COLUMNS, positions
from index_pipeline.rulebooks.rulebook import Rulebook

CLOSE_LEVELS = Table(
    "close/<day>/levels.csv",
    "The levels that went out on a weekday.",
    ("index",),
    {name: Column({"date": "date", "level": "number"}.get(name, "text"), text) for name, text in LEVEL_COLUMNS.items()},  # type: ignore[arg-type]
)
_MANIFEST = "close.json"
_LONGEST_CATCH_UP = timedelta(400)


@dataclass
class Close:
    day: date
    # For each rulebook: its level, or why none is due.
    summary: dict[str, Any] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    # Whether waiting could cure one of the problems.
    may_pass: bool = False

    @property
    def is_complete(self) -> bool:
        return not self.problems


def _is_complete(home: Home, day: str) -> bool:
    try:
        return bool(json.loads((home.closes / day / _MANIFEST).read_text(encoding="utf-8"))["complete"])
    except (OSError, ValueError, KeyError):
        return False


def days_to_close(home: Home, first: date, last: date) -> list[date]:
    """The weekdays asked for, and those before them that were missed or left incomplete."""
    recent = str(first - _LONGEST_CATCH_UP)
    closed = sorted(path.name for path in home.closes.glob("????-??-??") if recent <= path.name < str(first))
    complete = [day for day in closed if _is_complete(home, day)]
    since = (
        date.fromisoformat(complete[-1]) + timedelta(1) if complete else date.fromisoformat([*closed, str(first)][0])
    )
    days = (since + timedelta(count) for count in range((last - since).days + 1))
    return [day for day in days if day.weekday() < 5]


def _due(run: Run, rulebook: Rulebook, day: date) -> date | None:
    """The date of the level that goes out on `day`, unless that is a holiday of the index."""
    due = date.fromisoformat(str(np.busday_offset(day, -rulebook.publication.delay)))
    return due if run.source_data.calendars.joint(rulebook.calendars).is_open(due) else None


def _close_day(home: Home, run: Run, store: Store | None, day: date) -> Close:
    close = Close(day, problems=[str(error) for error in run.catalogue.broken.values()])
    levels: list[tuple[Any, ...]] = []
    composition: list[tuple[Any, ...]] = []
    for name, outcome in run.outcomes.items():
        publication = store.publications.get(name) if store else None
        if outcome.state == "skipped":
            close.summary[name] = outcome.message
        elif (due := _due(run, run.catalogue.rulebooks[name], day)) is None:
            close.summary[name] = "holiday"
        elif store is None or publication is None or publication.last_day < due:
            close.problems.append(f"{name} has no level for {due}. {outcome.message}")
            close.may_pass |= outcome.state != "refused"
        else:
            if outcome.is_failure:
                close.problems.append(outcome.message)
            published = list(publication.description["published"])
            rows = level_rows(store, published, unrounded=False, start=due, end=due)
            levels += rows
            texts = (f"{row[1]} {row[0]} {row[2] or 'no level'} {row[3]}" for row in rows)
            close.summary[name] = (
                f"{', '.join(texts)} ({source_of(publication.description)})" if rows else "not started"
            )
            for index in (row[1] for row in rows if row[3] != "suspended"):
                held = positions(store, index, due)[list(POSITION_COLUMNS)]
                composition += held.itertuples(index=False, name=None)
    if all(outcome.state == "skipped" for outcome in run.outcomes.values()):
        close.problems += [outcome.message for outcome in run.outcomes.values()]
        close.may_pass = True
    folder = home.closes / str(day)
    if levels:
        write_text(folder / "composition.csv", as_csv(POSITION_COLUMNS, composition))
        write_text(folder / "levels.csv", as_csv(LEVEL_COLUMNS, levels))
    # Written last: a reader who finds it complete finds the other two files whole.
    manifest = {"day": str(day), "complete": close.is_complete, "indices": close.summary, "problems": close.problems}
    write_text(folder / _MANIFEST, json.dumps(manifest, indent=1))
    return close


def close_days(home: Home, run: Run, days: list[date]) -> list[Close]:
    """Write what the store holds after `run`. An index that is late does not hold back the others."""
    with writer_lock(home, run.settings.store.run_wait_seconds), storage_faults(home.root):
        if not home.store.exists():
            return [_close_day(home, run, None, day) for day in days]
        with open_store(home) as store:
            closes = [_close_day(home, run, store, day) for day in days]
            export_levels(home, store)
            return closes
