"""One example's state: the home, what the operator has put into it, and the model of what has gone out."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from typing import NamedTuple

from tests.ledger.model.inputs import Market, read_decisions
from tests.ledger.model.rules import Rules


class Row(NamedTuple):
    """A published row, as `levels` prints it."""

    level: str
    unrounded: str
    status: str
    history: str
    source: str
    note: str
    run_id: str


@dataclass
class GoneOut:
    """The model of the ledger. It is backed up and restored with the store."""

    # The published rows, by index and day.
    rows: dict = field(default_factory=dict)
    # The explanations and the positions of some of them, as they first were.
    explanations: dict = field(default_factory=dict)
    positions: dict = field(default_factory=dict)
    # Earlier answers of `levels`: the time, the options, and the rows.
    answers: list = field(default_factory=list)
    # For each index: the inputs and rules that its last publication rested on.
    grounds: dict = field(default_factory=dict)
    # For each index, held day and doubted fund: the value's date, and what was known of the fund then.
    holds: dict = field(default_factory=dict)
    # The indices that a --correct-forward may have made jump.
    may_jump: set = field(default_factory=set)
    # For each index whose levels have all been withdrawn: the last day that had gone out.
    withdrawn: dict = field(default_factory=dict)
    # The table whose edit no run has recorded yet.
    edited: str | None = None
    # The heads that were lost in a restore which a run has recorded.
    recorded_losses: set = field(default_factory=set)

    def last_day(self, index):
        return max((day for name, day in self.rows if name == index), default="")

    @property
    def indices(self):
        return sorted({index for index, _ in self.rows})


@dataclass
class World:
    home: Path
    random: Random
    tally: Counter
    market: Market = field(default_factory=Market)
    rules: Rules = field(default_factory=Rules)
    out: GoneOut = field(default_factory=GoneOut)
    # The rows of each levels.csv and composition.csv in close/.
    sent: dict = field(default_factory=dict)
    # Copies of the four fields above, from when the home was last backed up.
    backup: tuple | None = None
    # The published days whose inputs have changed of late. Their records are the first to be checked.
    disturbed: list = field(default_factory=list)
    diary: list = field(default_factory=list)

    def note(self, text):
        self.diary.append(text)

    def chance(self, probability):
        return self.random.random() < probability

    def some(self, items, count):
        items = sorted(items)
        return self.random.sample(items, min(count, len(items)))

    def write_files(self):
        self.market.write(self.home)
        self.rules.write(self.home)

    def decisions(self, *actions, about=None):
        """Return the decisions with any of these actions, and about any of these ids. By default, all."""
        found = [row for row in read_decisions(self.home) if not actions or row["action"] in actions]
        return [row for row in found if about is None or row["id"] in about]

    def discontinued_on(self, index):
        return min((row["date"] for row in self.decisions("discontinue", about=[index])), default="9999")

    def has_ended(self, index):
        return self.discontinued_on(index) <= (self.out.last_day(index) or self.out.withdrawn.get(index, ""))
