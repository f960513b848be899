"""The files of a weekday's close: the levels that are due that day, their composition, and the next trades."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from functools import cache, partial
from pathlib import Path
from typing import Any, Final, TypedDict

from index_pipeline.close.due import due_at, level_day
from index_pipeline.close.files import Sheets, add_pro_forma, indices_sent, indices_with_pro_forma, send
from index_pipeline.close.outdated import days_to_revise
from index_pipeline.common.arrays import as_day
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.output import as_csv
from index_pipeline.common.recent import Recent
from index_pipeline.home.paths import Home
from index_pipeline.home.sent import closed_days, editions, is_complete, read_manifest
from index_pipeline.home.settings import Settings
from index_pipeline.ledger.levels import LEVEL_COLUMNS, level_rows
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.replay import stored_rulebook
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import discontinued_on
from index_pipeline.marketdata.tables import Column, Table
from index_pipeline.reports.positions import POSITION_COLUMNS, positions
from index_pipeline.reports.pro_forma import PRO_FORMA_COLUMNS, ProForma, known_on
from index_pipeline.reports.published import records_of
from index_pipeline.review.ended import end_without_rulebook, lost_rulebooks
from index_pipeline.review.outcomes import Outcome, load_outcomes
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.stages.inputs import stored_inputs
from index_pipeline.stages.run import Run

_COLUMNS = LEVEL_COLUMNS | {"isin": "The index's ISIN, if its rulebook gives one", "tickers": "Its tickers, likewise"}
CLOSE_LEVELS = Table(
    "close/<day>/levels.csv",
    "The levels that went out on a weekday.",
    ("index",),
    {name: Column({"date": "date", "level": "number"}.get(name, "text"), text) for name, text in _COLUMNS.items()},  # type: ignore[arg-type]
)
_HOLD_KEYS: Final = ("date", "index", "input", "reason")
_LONGEST_CATCH_UP = timedelta(400)
_LEFT_OUT = Outcome("calculated", "It was not part of this run. If its rulebook is new, reload Dagster's definitions.")


class Times(TypedDict):
    """One rulebook's level in a close: its date, by when it was due, and when it entered the close's files."""

    date: str
    due: str
    sent: str | None


@dataclass
class Close:
    day: date
    # Where its latest edition is.
    folder: Path
    # For each rulebook: its level, or why none is due.
    summary: dict[str, Any] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    holds: list[dict[str, str]] = field(default_factory=list)
    # The rulebooks that only lack inputs: by when each is `due`, and its `problem`.
    waiting: dict[str, dict[str, str]] = field(default_factory=dict)
    # Those whose level is missing, for whatever reason.
    missing: set[str] = field(default_factory=set)
    # Whether waiting could cure one of the problems.
    may_pass: bool = False
    # The date of each level that went out, by rulebook.
    sent: dict[str, date] = field(default_factory=dict)
    # By when each rulebook's level is due.
    due: dict[str, str] = field(default_factory=dict)
    # The date of each rulebook's level that is due.
    dates: dict[str, date] = field(default_factory=dict)
    # The `times` of close.json, for the rulebooks whose levels an earlier run has sent.
    earlier: dict[str, Times] = field(default_factory=dict)
    # Whether this run has added a level to the day's files.
    has_new_levels: bool = False

    @property
    def is_complete(self) -> bool:
        return not self.problems


def days_to_close(home: Home, first: date, last: date) -> list[date]:
    """Return the weekdays asked for, and those before them that were missed or left incomplete."""
    closed = [day for day in closed_days(home) if first - _LONGEST_CATCH_UP <= day < first]
    since = closed[-1] + timedelta(1) if closed else first
    days = (since + timedelta(count) for count in range((last - since).days + 1))
    return [
        *(day for day in closed if not is_complete(home.closes / str(day))),
        *(day for day in days if day.weekday() < 5),
    ]


def _times(close: Close, first_time: set[str]) -> dict[str, Times]:
    """Return the times of each level that is due in a close. The rulebooks in `first_time` are sent now."""
    now = datetime.now(UTC).isoformat(timespec="seconds")
    times = {
        name: Times(date=str(close.dates[name]), due=due, sent=now if name in first_time else None)
        for name, due in close.due.items()
        if name in first_time or name in close.missing
    }
    return times | close.earlier


@dataclass(frozen=True)
class _Closing:
    home: Home
    settings: Settings
    catalogue: Catalogue
    store: Store
    data: MarketData
    # What the ledger says is due, and what this run has tried to add to it.
    outcomes: dict[str, Outcome]

    def _level_day(self, rulebook: Rulebook, close: Close) -> date | str:
        """Return the date of the level that goes out in a close, or why there is none."""
        ended = discontinued_on(self.data.decisions, rulebook.id)
        if rulebook.id not in self.catalogue.rulebooks:
            # The decision may have gone with the rulebook.
            ended = end_without_rulebook(self.store.publications[rulebook.id], self.data)
        sent = close.earlier[rulebook.id].get("date") if rulebook.id in close.earlier else None
        return level_day(rulebook, self.data.calendars, ended, close.day, date.fromisoformat(sent) if sent else None)

    def _is_up_to_date(self, name: str) -> bool:
        """Return whether the run has confirmed all of a rulebook's published days. A hold may lie after them."""
        state, last_day = self.outcomes[name].state, self.store.publications[name].last_day
        holds = self.store.holds.get(name, ())
        return state == "published" or (state == "held" and all(hold["date"] > str(last_day) for hold in holds))

    def _add(self, close: Close, name: str) -> tuple[list[tuple[Any, ...]], list[tuple[Any, ...]]]:
        """Add one rulebook to a close. Return its rows of the levels and of the composition."""
        outcome, publication = self.outcomes[name], self.store.publications.get(name)
        close.holds += [{key: hold[key] for key in _HOLD_KEYS} for hold in self.store.holds.get(name, ())]
        if outcome.state == "skipped":
            close.summary[name] = outcome.message
            return [], []
        rulebook = self.catalogue.rulebooks.get(name) or stored_rulebook(self.store.publications[name])
        if isinstance(due := self._level_day(rulebook, close), str):
            close.summary[name] = due
            return [], []
        close.dates[name] = due
        close.due[name] = due_at(rulebook, self.settings.schedule, close.day).isoformat()
        if publication is None or publication.last_day < due:
            close.problems.append(f"{name} has no level for {due}. {outcome.message}")
            close.missing.add(name)
            close.may_pass |= outcome.state not in ("refused", "held") and name in self.catalogue.rulebooks
            close.summary[name] = outcome.state if outcome.is_failure else "waiting"
            if not outcome.is_failure:
                close.waiting[name] = {"due": close.due[name], "problem": close.problems[-1]}
            return [], []
        if outcome.is_failure and name in self.catalogue.rulebooks and not self._is_up_to_date(name):
            close.problems.append(outcome.message)
        rows = level_rows(self.store, list(publication.description["published"]), unrounded=False, start=due, end=due)
        texts = ", ".join(f"{row[1]} {row[0]} {row[2] or 'no level'} {row[3]} ({row[5]})" for row in rows)
        close.summary[name] = texts or "not started"
        held = [
            positions(records_of(self.store, row[1], due), row[1], due)[list(POSITION_COLUMNS)]
            for row in rows
            if row[3] != "suspended"
        ]
        close.sent |= {name: due} if held else {}
        labelled = [(*row, *rulebook.identifiers_of(row[1]).cells) for row in rows]
        return labelled, [row for frame in held for row in frame.itertuples(index=False, name=None)]

    def _pro_forma(self, close: Close, warn: Callable[[str], None]) -> None:
        """Write the next day's pro-forma trades to the close.

        A failure is only a warning, and never holds back a level.
        """
        rows: list[tuple[Any, ...]] = []
        known, written = cache(partial(known_on, self.data)), indices_with_pro_forma(close.folder)
        caches = Recent(3)
        for name, day in close.sent.items():
            publication = self.store.publications[name]
            goes_on = as_day(day) < discontinued_on(self.data.decisions, name)
            if goes_on and self._is_up_to_date(name) and name not in written:
                try:
                    ahead = ProForma(publication, known(day), day, caches)
                    for index in publication.description["published"]:
                        rows += ahead.positions(index)[list(PRO_FORMA_COLUMNS)].itertuples(index=False, name=None)
                except IndexPipelineError as error:
                    warn(f"{name} has no pro-forma trades: {error}")
        if rows:
            add_pro_forma(close.folder, as_csv(PRO_FORMA_COLUMNS, rows))

    def close(self, day: date, warn: Callable[[str], None] | None) -> Close:
        """Write one day's files. With `warn`, the next day's trades are written too."""
        close = Close(day, self.home.closes / str(day), problems=list(map(str, self.catalogue.broken.values())))
        close.earlier = {name: own for name, own in read_manifest(close.folder).get("times", {}).items() if own["sent"]}
        levels, composition = [], []
        for name, outcome in self.outcomes.items():
            try:
                own_levels, own_composition = self._add(close, name)
            except IndexPipelineError as error:
                close.problems.append(f"{name} has no level. {outcome.message if outcome.is_failure else error}")
                close.missing.add(name)
            else:
                levels += own_levels
                composition += own_composition
        if all(outcome.state == "skipped" for outcome in self.outcomes.values()):
            close.problems += [outcome.message for outcome in self.outcomes.values()]
            close.may_pass = True
        owners = self.store.published_indices
        first_time = {owners[row[1]] for row in levels} - set(map(owners.get, indices_sent(close.folder)))
        close.has_new_levels = bool(first_time)
        manifest = {
            "day": str(day),
            "complete": close.is_complete,
            "indices": close.summary,
            "problems": close.problems,
            "holds": close.holds,
            "waiting": close.waiting,
            "times": _times(close, first_time),
            "ledger_head": self.store.head or None,
        }
        sheets = Sheets(as_csv(_COLUMNS, levels), as_csv(POSITION_COLUMNS, composition))
        close.folder = send(close.folder, sheets, manifest, owners)
        if warn is not None:
            self._pro_forma(close, warn)
        return close


def close_days(run: Run, days: list[date], *, is_resumed: bool) -> list[Close]:
    """Write the close of each of `days` from the levels in the store. A late index does not hold back the others.

    A run that `is_resumed` after a failure takes the outcomes of the steps that it did not repeat from the earlier run.
    """
    if run.data is None and run.error:
        raise IndexPipelineError(run.error)
    run.lock()
    data = run.data or stored_inputs(run).data
    known = (load_outcomes(run.home) if is_resumed else {}) | run.outcomes
    outcomes = {rulebook.id: known.get(rulebook.id, _LEFT_OUT) for rulebook in run.rulebooks}
    # Whoever finds the close complete finds its levels in the exports too.
    run.export()
    with run.store() as store:
        if not run.request.indices:
            lost = lost_rulebooks(store, run.catalogue, lambda: data)
            gone = (name for name in store.publications if name not in run.catalogue.rulebooks)
            outcomes |= {
                name: Outcome("failed", lost[name]) if name in lost else Outcome("calculated") for name in gone
            }
        closing = _Closing(run.home, run.settings, run.catalogue, store, data, outcomes)
        # Clients get a revised file of each recent level that has been corrected.
        revised = [day for day in days_to_revise(run.home, store) if day not in days] if run.settings.delivery else []
        for day in revised:
            before = editions(run.home.closes / str(day))
            if (folder := closing.close(day, None).folder) not in before:
                run.listener.tell(f"Revised the close of {day}: {folder}")
        return [closing.close(day, run.listener.tell if day == days[-1] else None) for day in days]
