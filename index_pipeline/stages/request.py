"""What a run is asked for, and what it reports back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple

from index_pipeline.common.arrays import NEVER, Day
from index_pipeline.common.errors import IndexPipelineError
from index_pipeline.common.terminal import Advance
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ledger.commit import Origin
from index_pipeline.marketdata.data import MarketData
from index_pipeline.review.outcomes import Outcome


class Correction(NamedTuple):
    """What to do with published levels that the inputs no longer give."""

    kind: Literal["restate", "carry-on", "correct-forward"]
    reason: str

    @classmethod
    def of(cls, restate: str | None, carry_on: str | None, correct_forward: str | None) -> "Correction | None":
        given = (("restate", restate), ("carry-on", carry_on), ("correct-forward", correct_forward))
        found = [cls(kind, reason) for kind, reason in given if reason is not None]  # type: ignore[arg-type]
        if len(found) > 1:
            raise IndexPipelineError(
                "Give only one of --restate, --carry-on and --correct-forward. --index picks the index."
            )
        for kind, reason in found:
            if not reason.strip():
                raise IndexPipelineError(f'--{kind} needs the reason, as in --{kind} "CL settlement corrected by CME".')
        return found[0] if found else None


@dataclass(frozen=True)
class Request:
    folder: Path | None = None
    # A run from the UI or the schedule falls back on the last run's folder, not on the demo market.
    unattended: bool = False
    start: date | None = None
    to: Day | None = None
    # A backfill's years, and the end of the last.
    years: range | None = None
    at_most: Day = NEVER
    # The day of a daily close. It only makes the demo market reach that day.
    closing: Day | None = None
    # Only the rulebooks of these indices, and missing inputs are then an error.
    indices: Sequence[str] = ()
    # The tables and named indices that are wanted. None stands for all.
    assets: frozenset[str] | None = None
    # Calculate, check and review, and write nothing.
    check_only: bool = False
    # Have Pandera check the rows that the store has too.
    recheck: bool = False
    correction: Correction | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    origin: Origin = field(default_factory=Origin)

    def wants(self, asset: str) -> bool:
        return self.assets is None or asset in self.assets


class Listener(NamedTuple):
    """Hears of a run while it goes on."""

    tell: Callable[[str], None] = lambda text: None
    progress: Advance = lambda name, total, step: None
    # Told the rulebooks that are published, as soon as they are on the disk.
    committed: Callable[[Sequence[str]], None] = lambda rulebooks: None
    finished: Callable[["Receipt"], None] = lambda receipt: None


class Check(NamedTuple):
    asset: str
    name: str
    problems: Sequence[str]
    blocking: bool = True


class Stored(NamedTuple):
    """The store's table that holds an asset's rows, and the label that goes with them."""

    table: str
    source: str


@dataclass(frozen=True)
class Receipt:
    """How a run ended. What it calls stored is on the disk."""

    outcomes: Mapping[str, Outcome]
    checks: Sequence[Check] = ()
    # The assets whose rows in the store are those that this run calculated.
    stored: Mapping[str, Stored] = field(default_factory=dict)
    # What the user should hear about the inputs.
    remarks: Sequence[str] = ()
    # None if the inputs could not be read.
    data: MarketData | None = None
    # What went wrong for the run as a whole.
    error: str = ""
    # Why each file that stays in incoming/ does.
    refused_files: Sequence[str] = ()

    @property
    def published(self) -> list[str]:
        """The rulebooks whose levels in the store are this run's, if only up to a held day."""
        return [
            name
            for name, outcome in self.outcomes.items()
            if outcome.state in ("published", "held") and name in self.stored
        ]

    @property
    def failures(self) -> list[str]:
        """Empty if the run succeeded."""
        found = [outcome.message for outcome in self.outcomes.values() if outcome.is_failure]
        if self.outcomes and all(outcome.state == "skipped" for outcome in self.outcomes.values()):
            found = ["No index could be calculated.", *(outcome.message for outcome in self.outcomes.values())]
        return list(dict.fromkeys([self.error] * bool(self.error) + found + list(self.refused_files)))
