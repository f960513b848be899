"""What a run is asked to do, and the callbacks through which it reports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

from index_pipeline.common.arrays import NEVER, Day
from index_pipeline.common.terminal import Advance
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ledger.commit import Origin
from index_pipeline.review.sign_off.corrections import Correction
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.rulebook import Rulebook


@dataclass(frozen=True)
class Request:
    folder: Path | None = None
    # A run from the UI or the schedule falls back on the last run's folder, not on the demo market.
    unattended: bool = False
    # Whether it re-executes an earlier run, perhaps without the step that reads the data folder.
    is_resumed: bool = False
    start: date | None = None
    to: Day | None = None
    # The end of the last year of a backfill.
    at_most: Day = NEVER
    # The day of a daily close. It makes the demo market reach that day.
    closing: Day | None = None
    # Only the rulebooks of these indices, and missing inputs are then an error.
    indices: Sequence[str] = ()
    # The rulebooks whose indices are among the selected assets. None stands for all.
    selected: frozenset[str] | None = None
    correction: Correction | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    origin: Origin = field(default_factory=Origin)

    def rulebooks(self, catalogue: Catalogue) -> list[Rulebook]:
        """Return the rulebooks that the run is about, in the catalogue's order."""
        named = {catalogue.holding(index).id for index in self.indices}
        return [rulebook for name, rulebook in catalogue.rulebooks.items() if name in named or not named]


class Listener(NamedTuple):
    """The callbacks through which a run reports its messages, its progress and its commits."""

    tell: Callable[[str], None] = lambda text: None
    progress: Advance = lambda name, total, step: None
    # Told the rulebooks that have been published, as soon as they are on the disk.
    committed: Callable[[Sequence[str]], None] = lambda rulebooks: None
