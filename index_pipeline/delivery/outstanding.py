"""What each target is still owed: the files that exist for it, less those that it has a receipt for."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from functools import cached_property, lru_cache
from typing import NamedTuple

from index_pipeline.close.outdated import compare_with_the_ledger
from index_pipeline.common.clock import in_zone, utc_now
from index_pipeline.common.errors import DataError, listed
from index_pipeline.common.files import write_text
from index_pipeline.delivery.parcels import Parcel, close_parcels, notice_parcels
from index_pipeline.home.paths import Home
from index_pipeline.home.sent import closed_days
from index_pipeline.home.settings import Settings, Target
from index_pipeline.ingest.source import file_states
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.receipts import Attempt, Deliveries, read_journal
from index_pipeline.reports.notices import Notice, all_notices
from index_pipeline.rulebooks.identity import digest


class Owed(NamedTuple):
    parcels: list[Parcel]
    # The first close that the target gets. None while the home has no close.
    first_day: date | None
    last_attempt: Attempt | None
    # Why some of its files cannot be sent, one sentence for each close.
    withheld: list[str]

    @property
    def problem(self) -> str:
        """Why the target's last delivery failed, or "" if it did not."""
        return self.last_attempt.problem if self.last_attempt else ""


class Outstanding:
    """Finds what targets are owed. A new target begins with the close of `begins`, or else with the latest close."""

    def __init__(self, home: Home, store: Store, settings: Settings, begins: date | None = None) -> None:
        self._home = home
        self._store = store
        self._targets = settings.delivery
        self._timezone = settings.schedule.timezone
        self._days = closed_days(home) if self._targets else []
        self._begins = begins or max(self._days, default=None)
        self.deliveries = Deliveries(store.connection, read_journal(home))
        self._parcels_of = lru_cache(4)(lambda day: close_parcels(home.closes / str(day), day))
        self._state_of = lru_cache(None)(lambda day: file_states([home.closes / str(day)]))

    @cached_property
    def _settled(self) -> set[str]:
        """A digest for each target and close that is fully delivered. They only save reading years of closes again."""
        with suppress(OSError, ValueError, TypeError):
            return set(json.loads((self._home.work / "delivered.json").read_text(encoding="utf-8")))
        return set()

    def remember_what_is_settled(self) -> None:
        write_text(self._home.work / "delivered.json", json.dumps(sorted(self._settled)))

    @cached_property
    def _notices(self) -> list[Notice]:
        return all_notices(self._store)

    def _without_receipt(self, name: str, day: date, parcels: list[Parcel]) -> list[Parcel]:
        arrived = {receipt.file for receipt in self.deliveries.of_day(name, day)}
        return [parcel for parcel in parcels if parcel.name not in arrived]

    def _of_close(self, name: str, target: Target, day: date) -> tuple[list[Parcel], str]:
        """Return the files of one close that a target is to get, and why any others are withheld."""
        mark = digest(name, target.indices, target.files, self._state_of(day))
        if mark in self._settled:
            return [], ""
        cure = f"Close that day again: `index-pipeline close {day}`."
        try:
            own = [parcel for parcel in self._parcels_of(day) if target.takes(parcel.index_id)]
        except DataError as error:
            return [], f"{error} {cure}"
        if not (owed := self._without_receipt(name, day, [parcel for parcel in own if parcel.kind in target.files])):
            self._settled.add(mark)
            return [], ""
        # A file may have been edited, or its level corrected, since the close.
        indices = {parcel.index_id for parcel in owed}
        levels = {parcel.index_id: parcel.level for parcel in own if parcel.level and parcel.index_id in indices}
        differing, withdrawn = compare_with_the_ledger(self._store, levels)
        why = f"the close of {day} has another level of {listed(sorted(differing), 3)} than the ledger. {cure}"
        return [one for one in owed if one.index_id not in differing | withdrawn], why if differing else ""

    def _of_notices(self, name: str, target: Target, first_day: date | None) -> Iterator[Parcel]:
        since = first_day or in_zone(utc_now(), self._timezone).date()
        for notice in self._notices:
            own = notice._replace(indices=list(filter(target.takes, notice.indices)))
            if own.indices and in_zone(own.time, self._timezone).date() >= since:
                yield from self._without_receipt(name, own.time.date(), notice_parcels(self._store, own))

    def _owed(self, name: str, target: Target, last: Attempt | None) -> Owed:
        first_day = target.since or (last and last.first_day) or self._begins
        closes = [self._of_close(name, target, day) for day in self._days if first_day and day >= first_day]
        parcels = [*(parcel for own, _ in closes for parcel in own), *self._of_notices(name, target, first_day)]
        return Owed(parcels, first_day, last, [why for _, why in closes if why])

    @cached_property
    def by_target(self) -> dict[str, Owed]:
        attempts = self.deliveries.last_attempts() if self._targets else {}
        return {name: self._owed(name, target, attempts.get(name)) for name, target in self._targets.items()}
