"""The inputs that a node can ask for besides its members, and the interface through which it reads them."""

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
    """A node's request for an observed series. The index waits for that value on every Calculation Day."""

    id: str
    field: str


@dataclass(frozen=True)
class CashRate:
    """A node's request for an overnight rate.

    Interest accrues at the rate of the day before, so a level does not wait for its own day's rate.
    """

    rate: OvernightRate


@dataclass(frozen=True)
class LocalRollIndex:
    """A node's request for the local roll index (LEFRI) of a futures market, from which signals are taken."""

    market: str


@dataclass(frozen=True)
class CarryYield:
    """A node's request for the carry of a futures market. A market without carry inputs counts as absent."""

    market: str


@dataclass(frozen=True)
class Transition:
    """A switch from `old` members to `new` ones on `day`.

    If the data lack the old members, the new ones serve before that day too.
    """

    old: tuple[str, ...]
    new: tuple[str, ...]
    day: date


@dataclass(frozen=True)
class NodeLevel:
    """A node's request for the level of another node, which it reads but does not hold."""

    node: str


@dataclass(frozen=True)
class AdvisedWeights:
    """A node's request for the weights that the input table `weights` gives for one index."""

    index: str


Requirement = Observed | CashRate | LocalRollIndex | CarryYield | Transition | NodeLevel | AdvisedWeights


class Inputs(Protocol):
    """What a node's `calculate` may read. Daily arrays have one row for each Calculation Day."""

    @property
    def node(self) -> str:
        """The id of the node, for messages."""

    @property
    def lag(self) -> int:
        """The number of Calculation Days by which the data behind a decision precede its trade."""

    def history(self, node: str) -> History:
        """Return the history of a member, or of a node that this one follows."""

    def daily(self, series: Observed | CashRate) -> Floats:
        """Return the latest value of an observed series or an overnight rate on each day.

        A rate or a yield is a fraction a year, and splits are undone.
        """

    def advice(self, wanted: AdvisedWeights) -> Advice: ...

    def is_funded(self, member: str) -> bool:
        """Return whether a position in the member is paid for in cash. A futures position is not."""

    @property
    def rescaling(self) -> tuple[int, float]:
        """The row of the last dated change, and the factor by which the node's levels are scaled after it."""

    def old_members_serve(self, transition: Transition) -> bool: ...

    def local_roll_index(self, market: str, days: Days) -> tuple[RollIndex, Ints] | None:
        """Return a market's local roll index, and the row of that index which prices each of `days`.

        Return None if the member is no futures market, or has no prices.
        """

    def roll_ratio(self, instrument: str) -> Floats:
        """Return, on each roll day, the new contract's price divided by the old contract's. Other days have 1."""

    def was_open(self, calendars: Sequence[str], weekdays: int) -> Bools:
        """Return, for each day, whether all the `calendars` were open the given number of `weekdays` earlier."""

    def carry(self, market: str, days: Days) -> Floats:
        """Return a market's carry as it is known on each of `days`."""
