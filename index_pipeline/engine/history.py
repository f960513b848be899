"""One index's calculated history."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from index_pipeline.common.arrays import Array, Bools, Floats, Ints

BASE_LEVEL = 100.0
# The attributes of a History with a row for each day, and those of its Rebalancings with one for each rebalancing.
BY_DAY = ("level", "profit", "interest", "cost", "fee", "units", "rebalanced", "exposure", "volatility", "limit")
BY_REBALANCING = ("weight", "units", "signal", "rank", "volatility", "limit", "considered")


@dataclass(frozen=True, eq=False)
class Rebalancings:
    """The weights and units that a node set at each of its rebalancings, and the reasons for them.

    Matrices have one row for each of `days` and one column for each member.
    """

    days: Ints
    members: tuple[str, ...]
    weight: Floats
    units: Floats
    signal: Floats | None = None
    rank: Floats | None = None
    # Annualised.
    volatility: Floats | None = None
    # What held a weight back, or why a member sat out; '' if nothing did.
    limit: Array | None = None
    # The members that took part in each decision; all of them if None.
    considered: Bools | None = None


class Scale(NamedTuple):
    """How a node's calculated levels become published levels: they are multiplied by `factor`.

    The published series starts on day `first`, and stands at its base level on day `anchor`.
    """

    first: int
    anchor: int
    factor: float


class Lookback(NamedTuple):
    """The numbers of daily returns over which a node estimates risk.

    `in_use` has the window of each rebalancing. `long` and `short` are the longest and the shortest possible.
    """

    in_use: Ints
    long: int
    short: int
    # As for `moments`.
    mean_lag: int = 0
    extra_returns: int = 0

    @property
    def days_needed(self) -> int:
        return self.long + max(self.mean_lag, self.extra_returns)


@dataclass(frozen=True, eq=False)
class History:
    """A node's calculated levels, with the positions and the daily profit, interest, cost and fee behind them.

    level[t] = level[t-1] + profit[t] + interest[t] - cost[t] - fee[t].

    Arrays span the universe's days. Before `first` the level is NaN and the rest is zero; an index that has not started
    has `first` equal to the number of days.
    """

    currency: str
    first: int
    level: Floats
    profit: Floats
    interest: Floats
    cost: Floats
    fee: Floats
    # Look-through units held after each day, of the universe's instruments in `columns`.
    columns: Ints
    units: Floats
    rebalanced: Bools
    rebalancings: Rebalancings | None = None
    # Set by the overlays: the exposure in force, the estimate behind it, and the cap that bound.
    exposure: Floats | None = None
    volatility: Floats | None = None
    limit: Array | None = None
    # Further figures behind a decision, by name; NaN on days without one.
    facts: Mapping[str, Floats] = field(default_factory=dict)
    lookback: Lookback | None = None
    # Set where the scale of its published levels does not follow from this history alone.
    scale: Scale | None = None
    # The same in the histories of equal nodes, and in what is made from them by scaling.
    identity: object = None

    @property
    def started(self) -> bool:
        return self.first < len(self.level)

    def first_days(self, length: int) -> "History":
        """Return the history cut to its first `length` days.

        That equals a calculation of those days alone, because no day depends on a later one.
        """
        if length == len(self.level):
            return self
        cut: dict[str, Any] = {name: rows[:length] for name in BY_DAY if (rows := getattr(self, name)) is not None}
        if (decided := self.rebalancings) is not None:
            count = int(np.searchsorted(decided.days, length))
            names = (name for name in ("days", *BY_REBALANCING) if getattr(decided, name) is not None)
            cut["rebalancings"] = replace(decided, **{name: getattr(decided, name)[:count] for name in names})
            cut["lookback"] = self.lookback and self.lookback._replace(in_use=self.lookback.in_use[:count])
        facts = {name: values[:length] for name, values in self.facts.items()}
        return replace(self, first=min(self.first, length), facts=facts, identity=(self.identity, length), **cut)


def on_days(length: int, days: Ints, values: Array) -> Floats:
    """Spread values over a daily array: each stands on its own day of `days`, and all other days are NaN."""
    spread = np.full(length, np.nan)
    spread[days] = values
    return spread


def in_force(length: int, days: Ints, values: Array, before: object = np.nan) -> Array:
    """Forward-fill values that are set on some `days` into a daily array of the given length.

    Each value applies from its own day until the next value is set. Days before the first value get `before`.
    """
    spans = np.diff(np.concatenate([[0], days, [length]]))
    return np.repeat(np.concatenate([np.array([before], dtype=values.dtype), values]), spans)
