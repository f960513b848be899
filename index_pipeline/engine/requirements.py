"""What a node can ask for besides its members, and how it gets it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Protocol

from index_pipeline.common.arrays import Bools, Days, Floats, Ints
from index_pipeline.common.models import OvernightRate
from index_pipeline.engine.history import History
from index_pipeline.futures.roll import RollIndex
from index_pipeline.marketdata.advice import Advice


@dataclass(frozen=True)
class Observed:
    """A series of the observations. The index waits for its value on every Calculation Day."""

    id: str
    field: str


@dataclass(frozen=True)
class CashRate:
    """An overnight rate. It accrues from the day before, so a level does not wait for its own day's rate."""

    rate: OvernightRate


@dataclass(frozen=True)
class LocalRollIndex:
    """The LEFRI of a member."""

    market: str


@dataclass(frozen=True)
class CarryYield:
    """The carry of a member. A member without its carry inputs counts as absent."""

    market: str


@dataclass(frozen=True)
class Transition:
    """The `old` members serve before `day` if the data have them, and the `new` ones otherwise."""

    old: tuple[str, ...]
    new: tuple[str, ...]
    day: date


@dataclass(frozen=True)
class NodeLevel:
    """The level of a node that this one follows and does not hold."""

    node: str


@dataclass(frozen=True)
class AdvisedWeights:
    """The rows of one index in the input table `weights`."""

    index: str


Requirement = Observed | CashRate | LocalRollIndex | CarryYield | Transition | NodeLevel | AdvisedWeights


class Inputs(Protocol):
    """What a node's `calculate` may read. Daily arrays have one row for each Calculation Day."""

    @property
    def node(self) -> str:
        """The id of the node, for messages."""

    @property
    def lag(self) -> int:
        """A decision on day t uses values up to t - lag."""

    def history(self, node: str) -> History:
        """Return the history of a member, or of a node that this one follows."""

    def daily(self, series: Observed | CashRate) -> Floats:
        """The latest value on each day. A rate or a yield is a fraction a year, and splits are undone."""

    def advice(self, wanted: AdvisedWeights) -> Advice: ...

    def is_funded(self, member: str) -> bool:
        """Whether a position in it is paid for in cash, unlike one in futures."""

    @property
    def rescaling(self) -> tuple[int, float]:
        """After this day, the node's history is published times this factor, because of a dated change."""

    def old_members_serve(self, transition: Transition) -> bool: ...

    def local_roll_index(self, market: str, days: Days) -> tuple[RollIndex, Ints] | None:
        """The roll index, and its row on the price day of each of `days`. None for all but a market with prices."""

    def roll_ratio(self, instrument: str) -> Floats:
        """Return, for each day, the price of the contract that a roll bought over that of the one it sold, or 1."""

    def was_open(self, calendars: Sequence[str], weekdays: int) -> Bools:
        """Return, for each day, whether all these calendars were open so many weekdays before."""

    def carry(self, market: str, days: Days) -> Floats:
        """The carry that is known on each of `days`."""
