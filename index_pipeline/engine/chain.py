"""The recursion that all portfolios and risk controls share: look-through units, profit, interest, fees and costs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from index_pipeline.common.arrays import Array, Floats, Ints, take
from index_pipeline.common.compiling import compiled
from index_pipeline.engine.history import BASE_LEVEL, History, Rebalancings
from index_pipeline.engine.members import Members

# The compiled loop takes an empty matrix for one that does not apply.
_NONE = np.empty((0, 0))


class Money(NamedTuple):
    """What an index earns and pays besides the profit on its members and their own trading costs."""

    # For each day, as fractions: what cash earns, what debt costs, and what the whole level gives up to a benchmark.
    lending: Floats
    borrowing: Floats
    given_up: Floats
    # For each day: the running fee as a fraction of the level, and in points. Then the years since the day before.
    fee: Floats
    points: Floats
    years: Floats
    # For each member: 1 if it is paid for in cash. Then its fees, as fractions of a position a year and of a trade.
    funded: Floats
    holding_fee: Floats
    trading_fee: Floats

    @classmethod
    def of_cash(cls, cash_return: Floats, members: int = 1) -> "Money":
        """Return the terms of an index that lends and borrows at the same daily `cash_return`, and pays no fees."""
        daily, free = np.zeros(len(cash_return)), np.zeros(members)
        return cls(cash_return, cash_return, daily, daily, daily, daily, np.ones(members), free, free)


class _Trades(NamedTuple):
    # The row of the other arrays on each day that may be a rebalancing day, and -1 on the others.
    row_of: Ints
    weights: Floats
    # The share of the way to those weights that the day goes: 1 for all of it, and 0 for no rebalancing.
    step: Floats
    # The members' values on which the units are sized.
    prices: Floats


class _LookThrough(NamedTuple):
    """The mapping from a node's members to the instruments at the bottom of its tree.

    The column numbers are unsigned integers, which spares numba a test for negative ones.
    """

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
    # Empty, or what each member's units are multiplied by on each day.
    drift: Floats
    # Each member's value. Empty if there is no `Money`.
    member: Floats


class _Accruals(NamedTuple):
    """The children's daily interest, fees and costs. A matrix is empty if no child has an amount of that sort."""

    child_interest: Floats
    child_fee: Floats
    # Where trades are not netted: the children's own costs, and what trading one unit of each child costs. Then what
    # rolling one unit costs, of the children that are instruments.
    child_cost: Floats
    unit_cost: Floats
    unit_roll_cost: Floats


class _Results(NamedTuple):
    level: Floats
    profit: Floats
    interest: Floats
    cost: Floats
    fee: Floats
    # Look-through units after each day.
    units: Floats
    # For each row of the trades: the members' units, and the weights that they come to.
    held: Floats
    reached: Floats
    # The members' units after each day. Empty unless the index is calculated a few days at a time.
    member_units: Floats


def _or_none(matrix: Floats | None) -> Floats:
    return _NONE if matrix is None else np.ascontiguousarray(matrix)


def _look_through(members: Members) -> _LookThrough:
    if children := members.children:
        columns, slot = np.unique(np.concatenate([child.columns for child in children]), return_inverse=True)
        owner = np.repeat(np.arange(len(children)), [len(child.columns) for child in children])
        child_units = children[0].units if len(children) == 1 else np.hstack([child.units for child in children])
    else:
        columns = members.universe.columns(members.names)
        slot = owner = np.arange(len(columns))
        child_units = _NONE
    return _LookThrough(np.ascontiguousarray(child_units), *(at.astype(np.uint64) for at in (columns, owner, slot)))


class Chain:
    """Calculates an index's levels day after day from the trades that it is given.

    The index can trade on each of `days`, and is 100 on the day of its first trade. A trade on day t gives each member
    weight * level[t-lag] / price[t-lag] units.

    Unless trades are `netted`, the index bears its children's costs, and pays for its own trades in each child. With no
    lag, a trade is sized on the level after those children's costs, unless `sizes_before_costs` is set. Set
    `day_by_day` if the decisions depend on the index's own past.
    """

    def __init__(
        self,
        members: Members,
        days: Ints,
        lag: int,
        money: Money | None = None,
        *,
        netted: bool = True,
        sizes_before_costs: bool = False,
        drift: Floats | None = None,
        day_by_day: bool = False,
    ) -> None:
        universe = members.universe
        length, shape = len(universe.days), (len(days), len(members.names))
        self._members, self._days, self._lag, self._sizes_before_costs = members, days, lag, sizes_before_costs
        self._money = money or Money.of_cash(np.empty(0), 0)
        row_of = np.full(length, -1)
        row_of[days] = np.arange(len(days))
        self._trades = _Trades(row_of, np.zeros(shape), np.zeros(len(days)), _or_none(members.prices(days - lag)))
        self._look_through = _look_through(members)
        pays_for_children = bool(members.children) and not netted
        self._prices = _Prices(
            universe.value,
            universe.fx(members.currency),
            universe.cost_rate,
            _or_none(None if pays_for_children else universe.roll_rate),
            _or_none(drift),
            _or_none(members.prices(np.arange(length)) if money or day_by_day else None),
        )
        self._accruals = _Accruals(
            _or_none(members.accrual("interest")),
            _or_none(members.accrual("fee")),
            _or_none(members.accrual("cost") if pays_for_children else None),
            _or_none(members.unit_costs() if pays_for_children else None),
            _or_none(members.unit_roll_costs() if pays_for_children else None),
        )
        self._results = _Results(
            level=np.full(length, np.nan),
            profit=np.zeros(length),
            interest=np.zeros(length),
            cost=np.zeros(length),
            fee=np.zeros(length),
            units=np.zeros((length, len(self._look_through.columns))),
            held=np.zeros(shape),
            reached=np.zeros(shape),
            member_units=np.zeros((length, shape[1])) if day_by_day else _NONE,
        )
        # The day of the first trade, and the first day that is not calculated yet.
        self.first = self._next = length

    def trade(self, days: Ints, weights: Floats, step: Floats | float = 1.0) -> None:
        """Plan a trade towards `weights` on each of `days`, replacing all trades planned from the first of them on.

        `step` is the share of the way to those weights that each trade goes: 1 for all of it.
        """
        if len(days):
            rows = self._trades.row_of[days]
            self._trades.step[rows[0] :] = 0.0
            self._trades.weights[rows], self._trades.step[rows] = weights, step
            self.first, self._next = min(self.first, int(days[0])), min(self._next, int(days[0]))

    def calculate_before_trade(self, day: int) -> None:
        """Calculate through a day as if it had no trade, so that a decision can read its level and drifted weights."""
        row = self._trades.row_of[day]
        step, self._trades.step[row] = self._trades.step[row], 0.0
        self._calculate_through(day)
        self._trades.step[row] = step
        if step:
            self._next = day

    def _calculate_through(self, day: int) -> None:
        if self._next <= day:
            arrays = self._trades, self._look_through, self._prices, self._accruals, self._money, self._results
            _chain(self.first, self._next, day + 1, self._lag, self._sizes_before_costs, *arrays)
            self._next = day + 1

    def sizing_prices(self, days: Ints) -> Floats:
        prices: Floats = self._trades.prices[self._trades.row_of[days]]
        return prices

    def levels(self, days: Ints) -> Floats:
        return take(self._results.level, days)

    def weights(self, days: Ints) -> Floats:
        """Return the members' drifted weights on `days`, which are 0 before the first trade.

        The chain must have been created with `day_by_day`.
        """
        values = take(self._results.member_units, days, 0.0) * take(self._prices.member, days)
        weights = values / self.levels(days)[:, None]
        return np.where(np.isnan(weights), 0.0, weights)

    def history(self) -> History:
        members, found = self._members, self._results
        self._calculate_through(len(found.level) - 1)
        traded = self._trades.step > 0
        rebalanced = np.zeros(len(found.level), dtype=bool)
        rebalanced[self._days[traded]] = True
        return History(
            currency=members.currency,
            first=self.first,
            level=found.level,
            profit=found.profit,
            interest=found.interest,
            cost=found.cost,
            fee=found.fee,
            columns=self._look_through.columns.astype(np.int64),
            units=found.units,
            rebalanced=rebalanced,
            rebalancings=Rebalancings(self._days[traded], members.names, found.reached[traded], found.held[traded]),
        )


def chain(
    members: Members, days: Ints, weights: Floats, lag: int, money: Money | None = None, *, netted: bool = True
) -> History:
    """Return the history of an index that rebalances to a row of `weights` on each of `days`.

    The index starts at 100 on the first of those days that has a weight other than zero.
    """
    begun = np.maximum.accumulate((weights != 0).any(axis=1))
    index = Chain(members, days[begun], lag, money, netted=netted, sizes_before_costs=True)
    index.trade(days[begun], weights[begun])
    return index.history()


@compiled
def _chain(
    first: int,
    start: int,
    stop: int,
    lag: int,
    sizes_before_costs: bool,
    trades: _Trades,
    look_through: _LookThrough,
    market: _Prices,
    accruals: _Accruals,
    money: Money,
    results: _Results,
) -> None:
    """Calculate the level, units, profit, interest, cost and fee of each day from `start` up to `stop`.

    The day `stop` is left out. The figures are written into `results`. `z` holds the units of the members.
    """
    row_of, weights, step, prices = trades
    child_units, columns, owner, slot = look_through
    value, fx, cost_rate, roll_rate, drift, member_price = market
    child_interest, child_fee, child_cost, unit_cost, unit_roll_cost = accruals
    level, profit, interest, cost, fee, units, held, reached, member_units = results
    width = len(columns)
    z = member_units[start - 1].copy() if start > first else np.zeros(weights.shape[1])
    accruing = len(z) if child_interest.size or child_fee.size or child_cost.size or unit_roll_cost.size else 0
    for t in range(start, stop):
        running, gain, earned, owed, charge, trading_fees = BASE_LEVEL, 0.0, 0.0, 0.0, 0.0, 0.0
        # The part of the charge that is in the children's levels, and so is gone before the trade is sized.
        borne = 0.0
        if t > first:
            for k in range(width):
                n, m = units[t - 1, k], columns[k]
                if n != 0:
                    gain += n * (value[t, m] - value[t - 1, m]) * fx[t, m]
                    if roll_rate.size:
                        charge += abs(n) * value[t, m] * fx[t, m] * roll_rate[t, m]
            for c in range(accruing):
                if z[c] != 0 and child_interest.size:
                    earned += z[c] * child_interest[t, c]
                if z[c] != 0 and child_fee.size:
                    owed += z[c] * child_fee[t, c]
                if z[c] > 0 and child_cost.size:
                    charge += z[c] * child_cost[t, c]
                    borne += 0.0 if sizes_before_costs else z[c] * child_cost[t, c]
                # What a short position gains from its child's costs counts against the fees. No cost is negative.
                if z[c] < 0 and child_cost.size:
                    owed += z[c] * child_cost[t, c]
                if z[c] != 0 and unit_roll_cost.size:
                    charge += abs(z[c]) * unit_roll_cost[t, c]
            if money.fee.size:
                cash = level[t - 1]
                for c in range(len(z)):
                    if z[c] != 0:
                        cash -= z[c] * member_price[t - 1, c] * money.funded[c]
                        owed += abs(z[c]) * member_price[t - 1, c] * money.holding_fee[c] * money.years[t]
                earned += cash * (money.lending[t] if cash > 0 else money.borrowing[t])
                earned -= level[t - 1] * money.given_up[t]
                owed += level[t - 1] * money.fee[t] + money.points[t]
            running = level[t - 1] + gain + earned - owed
        if drift.size:
            z *= drift[t]
        row = row_of[t]
        rebalances = row >= 0 and step[row] > 0
        if rebalances:
            size = running - borne if lag == 0 else level[t - lag] if t - lag >= first else BASE_LEVEL
            for c in range(len(z)):
                reached[row, c] = weights[row, c]
                wanted = weights[row, c] * size / prices[row, c] if weights[row, c] != 0 else 0.0
                if step[row] < 1 and (wanted != 0 or z[c] != 0):
                    wanted = z[c] + step[row] * (wanted - z[c])
                    reached[row, c] = wanted * prices[row, c] / size
                if t > first and unit_cost.size and wanted != z[c]:
                    charge += abs(wanted - z[c]) * unit_cost[t, c]
                if t > first and money.fee.size and wanted != z[c]:
                    trading_fees += abs(wanted - z[c]) * member_price[t, c] * money.trading_fee[c]
                z[c] = held[row, c] = wanted
        if child_units.size:
            for k in range(width):
                units[t, k] = 0.0
            for j in range(len(owner)):
                units[t, slot[j]] += z[owner[j]] * child_units[t, j]
        else:
            for k in range(width):
                units[t, k] = z[k]
        if t > first and (rebalances or child_units.size or drift.size) and not unit_cost.size:
            for k in range(width):
                trade, m = units[t, k] - units[t - 1, k], columns[k]
                if trade != 0:
                    charge += abs(trade) * value[t, m] * fx[t, m] * cost_rate[t, m]
        for c in range(member_units.shape[1]):
            member_units[t, c] = z[c]
        profit[t], interest[t], cost[t], fee[t] = gain, earned, charge, owed + trading_fees
        level[t] = running - charge - trading_fees


def with_reasons(history: History, **matrices: Array | None) -> History:
    """Return the history with the reasons for its weights, such as signals or limits, added to its rebalancings.

    Rows of the matrices from before the index's first rebalancing are dropped.
    """
    assert history.rebalancings is not None
    count = len(history.rebalancings.days)
    kept = {name: None if m is None else m[len(m) - count :] for name, m in matrices.items()}
    return replace(history, rebalancings=replace(history.rebalancings, **kept))  # type: ignore[arg-type]
