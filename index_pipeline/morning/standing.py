"""How each index stands in a day's close: what is due, by when, and how far it has got."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Any, Literal, NamedTuple

from index_pipeline.calculation.description import briefly, decimals_on, source_on, status_with
from index_pipeline.close.days import day_to_close, last_weekday
from index_pipeline.close.due import due_at, level_day
from index_pipeline.close.outdated import corrected_since_its_close
from index_pipeline.common.arrays import as_day
from index_pipeline.common.clock import in_zone
from index_pipeline.common.errors import DataError
from index_pipeline.delivery.outstanding import Outstanding
from index_pipeline.home.paths import Home
from index_pipeline.home.sent import closed_days
from index_pipeline.home.settings import Settings
from index_pipeline.ledger.reader import Store
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import discontinued_on
from index_pipeline.review.ended import end_without_rulebook
from index_pipeline.review.outcomes import Outcome
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.rulebook import Rulebook

# In the order in which they need attention.
State = Literal["held", "refused", "failed", "waiting", "undelivered", "published", "delivered", "not due"]
# A home that has done nothing for longer is no daily operation, but a trial or an archive.
_LONGEST_PAUSE = timedelta(7)


class LastLevel(NamedTuple):
    day: date
    level: str
    status: str
    source: str


class Standing(NamedTuple):
    index_id: str
    name: str
    state: State
    # The date of the level that is due, or why none is.
    due: date | str
    due_by: datetime | None
    last: LastLevel | None
    # What it waits for, or what has gone wrong.
    remark: str = ""
    # A few words for each target that takes it.
    deliveries: Mapping[str, str] = {}


def day_shown(home: Home, store: Store, timezone: str) -> date:
    """Return the day of the close that the page is about: today's, unless the home has stood still for over a week."""
    today, closes = day_to_close(None, timezone), closed_days(home)
    reached = [*store.last_days.values(), *(date.fromisoformat(own[0]["date"]) for own in store.holds.values())]
    if today - max([*closes, *reached], default=today) <= _LONGEST_PAUSE:
        return today
    return closes[-1] if closes else last_weekday(max(reached))


class Standings:
    def __init__(
        self, home: Home, settings: Settings, catalogue: Catalogue, store: Store, outcomes: Mapping[str, Outcome]
    ) -> None:
        self._home = home
        self._settings = settings
        self._catalogue = catalogue
        self._store = store
        self._outcomes = outcomes
        self._last_days = store.last_days
        self.day = day_shown(home, store, settings.schedule.timezone)
        self.outstanding = Outstanding(home, store, settings)

    @cached_property
    def _days_and_decisions(self) -> MarketData:
        return MarketData({name: self._store.input_table(name) for name in ("holidays", "decisions")})

    @cached_property
    def _last_levels(self) -> dict[str, LastLevel]:
        by_day = defaultdict[date, dict[str, Any]](dict)
        for publication in self._store.publications.values():
            by_day[publication.last_day] |= dict.fromkeys(publication.description["published"], publication.description)
        found = {}
        for day, descriptions in by_day.items():
            for _, index, level, status, *_ in self._store.levels(list(descriptions), False, day, day):
                source, decimals = source_on(descriptions[index], day), decimals_on(descriptions[index], day)
                text = "" if level is None else f"{level:,.{decimals}f}"
                found[index] = LastLevel(day, text, status_with(status, source), briefly(source))
        return found

    @cached_property
    def _deliveries(self) -> dict[str, dict[str, datetime | str]]:
        """The time at which the day's files arrived, by index and target, or else "failed" or "not yet"."""
        found = defaultdict[str, dict[str, datetime | str]](dict)
        for target, owed in self.outstanding.by_target.items():
            for receipt in self.outstanding.deliveries.of_day(target, self.day):
                found[receipt.index_id][target] = receipt.time
            for parcel in owed.parcels:
                found[parcel.index_id][target] = "failed" if owed.problem else "not yet"
        return found

    @cached_property
    def _corrected(self) -> set[str]:
        return corrected_since_its_close(self._home, self._store, self.day)

    def _due(self, rulebook: Rulebook) -> date | str:
        data = self._days_and_decisions
        try:
            return level_day(rulebook, data.calendars, discontinued_on(data.decisions, rulebook.id), self.day)
        except DataError:
            # Its calendar is not among the stored inputs, which its run has reported.
            return self.day

    def _state(self, name: str, due: date | str) -> tuple[State, str]:
        """Return a rulebook's state before any delivery, with a remark."""
        outcome = self._outcomes.get(name, Outcome("calculated"))
        if outcome.state == "refused":
            return "refused", "Its published levels would change."
        if holds := self._store.holds.get(name):
            return "held", f"On {holds[0]['date']}, for {holds[0]['input']}."
        if outcome.is_failure:
            return "failed", outcome.message.partition("\n")[0]
        if isinstance(due, str):
            return "not due", ""
        if self._last_days.get(name, date.min) < due:
            return "waiting", outcome.message or "No run has reached that day."
        return "published", ""

    def _with_deliveries(self, standing: Standing) -> Standing:
        zone, own = self._settings.schedule.timezone, self._deliveries.get(standing.index_id, {})
        targets = [name for name, target in self._settings.delivery.items() if target.takes(standing.index_id)]
        texts = {
            target: when if isinstance(when, str) else f"{in_zone(when, zone):%d %b %H:%M}"
            for target, when in own.items()
            if target in targets
        }
        standing = standing._replace(deliveries=texts)
        if standing.state in ("published", "not due") and "failed" in texts.values():
            return standing._replace(state="undelivered")
        if standing.state == "published" and targets:
            if standing.index_id in self._corrected:
                return standing._replace(remark="It has been corrected since its close. The next close delivers that.")
            if all(isinstance(own.get(target), datetime) for target in targets):
                return standing._replace(state="delivered")
            return standing if texts else standing._replace(remark="It is delivered once a close has it.")
        return standing

    def _of_rulebook(self, rulebook: Rulebook) -> Iterator[Standing]:
        due = self._due(rulebook)
        state, remark = self._state(rulebook.id, due)
        due_by = None if isinstance(due, str) else due_at(rulebook, self._settings.schedule, self.day)
        for index in rulebook.published:
            name = rulebook.name if index == rulebook.id else rulebook.nodes[index].description
            standing = Standing(index, name, state, due, due_by, self._last_levels.get(index), remark)
            if standing.last and not standing.last.level and not remark:
                standing = standing._replace(remark="It is suspended, so its files have no level.")
            yield self._with_deliveries(standing)

    def _without_rulebook(self, name: str) -> Iterator[Standing]:
        last = self._store.publications[name]
        description, ended = last.description, end_without_rulebook(last, self._days_and_decisions)
        for index in description["published"]:
            ending = Standing(index, description["name"], "not due", "discontinued", None, self._last_levels.get(index))
            lost = ending._replace(state="failed", due="", remark="Its rulebook is gone, or has a mistake.")
            yield ending if ended <= as_day(self.day) else lost

    def __iter__(self) -> Iterator[Standing]:
        """Yield every index that has been published, or that a run has tried and that the data support."""
        for name, rulebook in self._catalogue.rulebooks.items():
            outcome = self._outcomes.get(name)
            if name in self._last_days or (outcome and outcome.state != "skipped"):
                yield from self._of_rulebook(rulebook)
        for name in self._store.publications:
            if name not in self._catalogue.rulebooks:
                yield from self._without_rulebook(name)
