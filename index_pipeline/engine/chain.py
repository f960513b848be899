"""The recursion that books, baskets and risk controls share: look-through units, profit and netted costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import Array, Bools, Floats, Ints, take
from index_pipeline.common.compiling import compiled
from index_pipeline.engine.history import BASE_LEVEL, History, Rebalancings
from index_pipeline.engine.holding import gross_value
from index_pipeline.engine.universe import Universe

_NONE = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class Members:
    """What an index holds: instruments, or other indices if `children` is given."""

    universe: Universe
    currency: str
    names: tuple[str, ...]
    children: tuple[History, ...] = ()

    @classmethod
    def of(
        cls, universe: Universe, currency: str, names: Sequence[str], built: Mapping[str, History] | None = None
    ) -> "Members":
        children = tuple(built[name] for name in names) if built and names[0] in built else ()
        return cls(universe, currency, tuple(names), children)

    def prices(self, days: Ints) -> Floats:
        """Each member's value in the index's currency; NaN before it has one."""
        if self.children:
            return np.column_stack([take(self._converted(child, "level"), days) for child in self.children])
        prices: Floats = take(self.universe.value, days) * take(self.universe.fx(self.currency), days)
        return prices.take(self.universe.columns(self.names), axis=1)

    def _converted(self, child: History, name: str) -> Floats:
        amounts: Floats = getattr(child, name)
        if child.currency == self.currency:
            return amounts
        return amounts * self.universe.conversion(child.currency, self.currency)

    def unit_costs(self) -> Floats:
        """What buying or selling one unit of each child costs."""
        rates, fx = self.universe.value * self.universe.cost_rate, self.universe.fx(self.currency)
        return np.column_stack([gross_value(child.units, child.columns, rates, fx, 0) for child in self.children])

    def accrual(self, name: str) -> Floats:
        """The children's interest, cost or fee, which look-through units do not carry."""
        if not any(getattr(child, name).any() for child in self.children):
            return _NONE
        return np.column_stack([self._converted(child, name) for child in self.children])


class _Targets(NamedTuple):
    # The row of the two matrices on each rebalancing day, and -1 on the others.
    row_of: Ints
    weights: Floats
    # The members' values on which the units are sized.
    prices: Floats


class _LookThrough(NamedTuple):
    """Positions are unsigned, which spares numba a test for negative ones."""

    # The children's units side by side; empty if the members are instruments.
    child_units: Floats
    # The universe's instruments that the index can hold.
    columns: Array
    # For each column of `child_units`: its child, and its position in `columns`.
    owner: Array
    slot: Array


class _Prices(NamedTuple):
    value: Floats
    fx: Floats
    cost_rate: Floats
    # Empty where rolling is free.
    roll_rate: Floats
    # Empty, or what each member's units are multiplied by on a day without a rebalancing.
    drift: Floats


class _Accruals(NamedTuple):
    """Each is empty where there is none."""

    child_interest: Floats
    child_fee: Floats
    # Two columns: the day's return on cash, and the only child's level.
    cash: Floats
    # Where trades are not netted: the children's own costs, and what trading one unit of each child costs.
    child_cost: Floats
    unit_cost: Floats


def chain(
    members: Members,
    days: Ints,
    weights: Floats,
    lag: int,
    cash_return: Floats | None = None,
    *,
    netted: bool = True,
    drift: Floats | None = None,
) -> History:
    """An index that is 100 on the first of `days` with a weight, and resets to `weights` on each of them.

    units[c] = weight[c] * level[t-lag] / price[c, t-lag]. With a `cash_return`, what is not invested in the
    only child earns it. Unless `netted`, it bears its children's costs, and pays for its trades in each of them.
    """
    universe, children = members.universe, members.children
    begun = np.maximum.accumulate((weights != 0).any(axis=1))
    days, weights = days[begun], np.ascontiguousarray(weights[begun])
    length = len(universe.days)
    row_of = np.full(length, -1)
    row_of[days] = np.arange(len(days))
    if children:
        every = np.concatenate([child.columns for child in children])
        columns, slot = np.unique(every, return_inverse=True)
        owner = np.repeat(np.arange(len(children)), [len(child.columns) for child in children])
        child_units = children[0].units if len(children) == 1 else np.hstack([c.units for c in children])
    else:
        columns = universe.columns(members.names)
        slot = owner = np.arange(len(columns))
        child_units = _NONE
    first = int(days[0]) if len(days) else length
    level, profit, interest, cost, fee, units, held = _chain(
        first,
        lag,
        _Targets(row_of, weights, np.ascontiguousarray(members.prices(days - lag))),
        _LookThrough(np.ascontiguousarray(child_units), *(at.astype(np.uint64) for at in (columns, owner, slot))),
        _Prices(
            universe.value,
            universe.fx(members.currency),
            universe.cost_rate,
            _NONE if universe.roll_rate is None or not netted else universe.roll_rate,
            _NONE if drift is None else drift,
        ),
        _Accruals(
            members.accrual("interest"),
            members.accrual("fee"),
            _NONE if cash_return is None else np.column_stack([cash_return, children[0].level]),
            _NONE if netted else members.accrual("cost"),
            _NONE if netted else members.unit_costs(),
        ),
    )
    rebalanced: Bools = row_of >= 0
    rebalancings = Rebalancings(days, members.names, weights, held)
    return History(
        members.currency, first, level, profit, interest, cost, fee, columns, units, rebalanced, rebalancings
    )


@compiled
def _chain(
    first: int, lag: int, targets: _Targets, look_through: _LookThrough, market: _Prices, accruals: _Accruals
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats]:
    row_of, weights, prices = targets
    child_units, columns, owner, slot = look_through
    value, fx, cost_rate, roll_rate, drift = market
    child_interest, child_fee, cash, child_cost, unit_cost = accruals
    length, width = len(row_of), len(columns)
    level = np.full(length, np.nan)
    profit, interest, cost, fee = np.zeros(length), np.zeros(length), np.zeros(length), np.zeros(length)
    units = np.empty((length, width))
    units[:first] = 0.0
    held = np.zeros(weights.shape)
    z = np.zeros(weights.shape[1])
    accruing = len(z) if child_interest.size or child_fee.size or child_cost.size else 0
    for t in range(first, length):
        running, gain, charge = BASE_LEVEL, 0.0, 0.0
        if t > first:
            for k in range(width):
                n, m = units[t - 1, k], columns[k]
                if n != 0:
                    gain += n * (value[t, m] - value[t - 1, m]) * fx[t, m]
                    if roll_rate.size:
                        charge += abs(n) * value[t, m] * fx[t, m] * roll_rate[t, m]
            for c in range(accruing):
                if z[c] != 0 and child_interest.size:
                    interest[t] += z[c] * child_interest[t, c]
                if z[c] != 0 and child_fee.size:
                    fee[t] += z[c] * child_fee[t, c]
                if z[c] != 0 and child_cost.size:
                    charge += z[c] * child_cost[t, c]
            if cash.size:
                interest[t] += (level[t - 1] - z[0] * cash[t - 1, 1]) * cash[t, 0]
            running = level[t - 1] + gain + interest[t] - fee[t]
        row = row_of[t]
        if row >= 0:
            size = running if lag == 0 else level[t - lag] if t - lag >= first else BASE_LEVEL
            for c in range(len(z)):
                wanted = weights[row, c] * size / prices[row, c] if weights[row, c] != 0 else 0.0
                if t > first and unit_cost.size:
                    charge += abs(wanted - z[c]) * unit_cost[t, c]
                z[c] = held[row, c] = wanted
        elif drift.size:
            z *= drift[t]
        if child_units.size:
            for k in range(width):
                units[t, k] = 0.0
            for j in range(len(owner)):
                units[t, slot[j]] += z[owner[j]] * child_units[t, j]
        else:
            for k in range(width):
                units[t, k] = z[k]
        if t > first and (row >= 0 or child_units.size or drift.size) and not unit_cost.size:
            for k in range(width):
                trade, m = units[t, k] - units[t - 1, k], columns[k]
                if trade != 0:
                    charge += abs(trade) * value[t, m] * fx[t, m] * cost_rate[t, m]
        profit[t], cost[t], level[t] = gain, charge, running - charge
    return level, profit, interest, cost, fee, units, held


def with_reasons(history: History, **matrices: Array | None) -> History:
    """Attach what lay behind the weights. Rows from before the index's first day are cut off."""
    assert history.rebalancings is not None
    count = len(history.rebalancings.days)
    kept = {name: None if m is None else m[len(m) - count :] for name, m in matrices.items()}
    return replace(history, rebalancings=replace(history.rebalancings, **kept))  # type: ignore[arg-type]


def to_full_gross(amounts: Floats) -> Floats:
    """Each row scaled so that its sizes sum to 1. NaN counts as 0, and a row of zeros stays."""
    amounts = np.ascontiguousarray(np.where(np.isnan(amounts), 0.0, amounts))
    gross = np.abs(amounts).sum(axis=1, keepdims=True)
    scaled: Floats = amounts / np.where(gross > 0, gross, 1.0)
    return scaled
