"""A doubt about the inputs of one Calculation Day."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from index_pipeline.common.arrays import Day
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.review.exhibits import Line


class Value(NamedTuple):
    """One input value, named as a committee decision names it."""

    id: str
    contract: str
    field: str
    date: Day
    value: float

    @property
    def name(self) -> str:
        return f"{self.id} {self.contract or self.field}"

    def is_decided(self, action: str, decisions: Iterable[Decision]) -> bool:
        """Return whether a decision with this `action` ("confirm" or "price") names this input, date and number."""
        return any(
            (d.action, d.id, d.contract, d.field, d.date) == (action, *self[:4])
            and math.isclose(d.value, self.value, rel_tol=1e-10)
            for d in decisions
        )


class Doubt(NamedTuple):
    # The Calculation Day that would first rest on the values, as its position in the universe.
    day: int
    input: str
    reason: str
    values: tuple[Value, ...]
    # No market does this, so it stops a run whenever it happened.
    is_impossible: bool = False
    # The instrument whose value it moves, if it is not only a signal or a conversion.
    instrument: str = ""
    # New units for one old, if the move looks like a split.
    split: float | None = None
    # The values have not arrived. Each holds the last one that has, under the date that lacks one.
    is_missing: bool = False
    # The values are dated among earlier days, whose levels do not rest on them.
    is_from_the_past: bool = False
    # For a value that stands still: the first and the last Calculation Day that rest on its repetitions.
    stretch: tuple[int, int] | None = None
    # What to do if it is wrong, where correcting the value itself is not the way.
    cure: str = ""
    # The values before it, and what the review compared it with.
    evidence: tuple[Line, ...] = ()

    @property
    def last_day(self) -> int:
        return self.stretch[1] if self.stretch else self.day
