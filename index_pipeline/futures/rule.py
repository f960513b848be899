"""A rulebook's own rule for rolling a futures market."""

import re
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from index_pipeline.common.models import Id, MistakeError, Model, Positive
from index_pipeline.marketdata.markets import MONTH_CODES

_LEAD = rf"[{MONTH_CODES}]\+*"
Count = Annotated[int, Field(ge=0, le=60)]


class Multiplier(Model):
    since: date
    value: Positive


class RollRule(Model):
    """When a futures market is rolled, and into which contracts. docs/reference/rolls.md explains the keys."""

    market: Id | None = None
    months: Annotated[str, StringConstraints(pattern=f"^[{MONTH_CODES}]+$")] | None = None
    # When: on a counted day, every day, or with the calendar month.
    counted_from: Literal["last_trade", "first_notice", "anchor", "month_start"] | None = None
    day: Annotated[int, Field(ge=-260, le=23)] | None = None
    days: Annotated[int, Field(ge=1, le=60)] = 1
    daily: bool = False
    months_ahead: Annotated[list[Count], Field(min_length=2, max_length=2)] | None = None
    calendars: list[Id] = Field(default_factory=list)
    unscheduled_closures: list[date] = Field(default_factory=list)
    # Which contracts, and how many of each.
    lead: str | None = None
    behind: Count = 0
    contracts: Annotated[int, Field(ge=1, le=24)] = 1
    shares_of: Literal["contracts", "value"] = "contracts"
    multipliers: list[Multiplier] = Field(default_factory=list)

    @property
    def lead_table(self) -> list[int]:
        """For each month from January to December, the number of months until its lead contract delivers."""
        entries = re.findall(_LEAD, self.lead or "")
        return [(MONTH_CODES.index(code[0]) - month) % 12 + 12 * code.count("+") for month, code in enumerate(entries)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(map(bool, (self.counted_from, self.daily, self.months_ahead))) != 1:
            raise MistakeError("counted_from", "give one of `counted_from`, `daily = true` and `months_ahead`.")
        if (self.day is None) != (self.counted_from is None) or (self.days != 1 and not self.counted_from):
            raise MistakeError(
                "day", "`counted_from` needs it, and no other roll has a `day` or `days`. Add or remove the key."
            )
        if self.counted_from == "month_start":
            if self.day == 0 or (self.day or 0) < -23 or self.days > 15:
                raise MistakeError("day", "a month's days count from 1, or back from -1, and a roll takes up to 15.")
        elif self.day is not None and self.day + self.days > 1:
            raise MistakeError("day", f"the roll would end after the {self.counted_from} day. Count back, as in -5.")
        if self.lead is not None:
            self._check_lead(self.lead)
        if self.months_ahead and (self.behind or self.contracts > 1 or self.multipliers or self.calendars):
            raise MistakeError(
                "months_ahead",
                "it goes without `behind`, `contracts`, `multipliers` and `calendars`. Remove those keys.",
            )
        if self.months_ahead and not 1 <= self.months_ahead[0] <= self.months_ahead[1]:
            raise MistakeError("months_ahead", "give the nearest and the farthest month, from 1, as in [4, 6].")
        if self.multipliers and self.shares_of == "value":
            raise MistakeError(
                "multipliers",
                'they weigh numbers of contracts, so `shares_of` cannot be "value". Remove one of the two keys.',
            )
        return self

    def _check_lead(self, lead: str) -> None:
        if self.counted_from != "month_start" or self.months:
            raise MistakeError("lead", 'it goes with counted_from = "month_start", and without `months`.')
        if not re.fullmatch(rf"(?:{_LEAD} ?){{12}}", lead):
            raise MistakeError("lead", 'give twelve month codes, for January to December, as in "GJJMMQQZZZZG".')
        ahead = self.lead_table
        for month in range(12):
            if ahead[(month + 1) % 12] + 1 < ahead[month]:
                raise MistakeError(
                    "lead", f"the entry after number {month + 1} is an earlier contract. A + adds a year to an entry."
                )
