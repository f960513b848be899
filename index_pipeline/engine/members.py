"""What an index holds: instruments, other indices, or both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from index_pipeline.common.arrays import Floats, Ints, first_true, take
from index_pipeline.engine.history import History
from index_pipeline.engine.holding import gross_value
from index_pipeline.engine.universe import Universe


def _as_a_child(universe: Universe, instrument: str) -> History:
    """Return an instrument as an index that always holds one unit of it."""
    columns, length = universe.columns([instrument]), len(universe.days)
    value, nothing = universe.value[:, columns[0]], np.zeros(length)
    return History(
        currency=universe.currencies[columns[0]],
        first=first_true(np.isfinite(value)),
        level=value,
        profit=np.nan_to_num(np.diff(value, prepend=np.nan)),
        interest=nothing,
        cost=nothing,
        fee=nothing,
        columns=columns,
        units=np.ones((length, 1)),
        rebalanced=np.zeros(length, dtype=bool),
    )


@dataclass(frozen=True, eq=False)
class Members:
    """The markets, components and child nodes that a node may hold, with their prices and costs.

    `children` is empty if all members are instruments. Otherwise it has a history for every member.
    """

    universe: Universe
    currency: str
    names: tuple[str, ...]
    children: tuple[History, ...] = ()

    @classmethod
    def of(
        cls, universe: Universe, currency: str, names: Sequence[str], built: Mapping[str, History] | None = None
    ) -> "Members":
        if not built or built.keys().isdisjoint(names):
            return cls(universe, currency, tuple(names))
        children = tuple(built[name] if name in built else _as_a_child(universe, name) for name in names)
        return cls(universe, currency, tuple(names), children)

    def prices(self, days: Ints) -> Floats:
        """Return each member's value in the index's currency. It is NaN before the member has one."""
        if self.children:
            return np.column_stack([take(self._converted(child, "level"), days) for child in self.children])
        prices: Floats = take(self.universe.value, days) * take(self.universe.fx(self.currency), days)
        return prices.take(self.universe.columns(self.names), axis=1)

    def values(self, days: Ints) -> Floats:
        """Return each member's value in its own currency, or NaN while it has no price.

        Only profits are converted, so these values show what a position earns and risks, and the prices do not.
        """
        values: Floats
        if self.children:
            values = np.column_stack([take(child.level, days) for child in self.children])
            currencies = {child.currency for child in self.children}
        else:
            columns = self.universe.columns(self.names)
            values = take(self.universe.value, days).take(columns, axis=1)
            currencies = {self.universe.currencies[column] for column in columns}
        return values if currencies == {self.currency} else np.where(np.isnan(self.prices(days)), np.nan, values)

    def _converted(self, child: History, name: str) -> Floats:
        amounts: Floats = getattr(child, name)
        if child.currency == self.currency:
            return amounts
        return amounts * self.universe.conversion(child.currency, self.currency)

    def unit_costs(self) -> Floats:
        """Return what buying or selling one unit of each child costs."""
        rates, fx = self.universe.value * self.universe.cost_rate, self.universe.fx(self.currency)
        return np.column_stack([gross_value(child.units, child.columns, rates, fx, 0) for child in self.children])

    def unit_roll_costs(self) -> Floats | None:
        """Return the daily cost of rolling one unit of each member, or None if no member has such a cost.

        A child node counts as 0, because it has paid for its own rolls.
        """
        universe, is_instrument = self.universe, np.isin(self.names, self.universe.instruments)
        if universe.roll_rate is None or not is_instrument.any():
            return None
        costs = np.zeros((len(universe.days), len(self.names)))
        of_all = universe.value * universe.fx(self.currency) * universe.roll_rate
        costs[:, is_instrument] = of_all[:, universe.columns(np.array(self.names)[is_instrument])]
        return costs

    def accrual(self, name: str) -> Floats | None:
        """Return each child's daily interest, cost or fee in the index's currency, or None if all are zero.

        `name` says which of the three. These amounts cannot be worked out from the look-through units.
        """
        if not any(getattr(child, name).any() for child in self.children):
            return None
        return np.column_stack([self._converted(child, name) for child in self.children])
