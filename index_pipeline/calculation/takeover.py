"""Joining the history under a dated change's new rules to the history under the old rules.

Both sets of rules are calculated as if they had always held. At the close of the effective day, each node trades from
its old positions into its new positions, scaled to its own level, and follows the new rules from there.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.common.arrays import Floats
from index_pipeline.common.errors import DataError, listed
from index_pipeline.engine.history import History
from index_pipeline.engine.scaling import scaled, with_weights_on
from index_pipeline.engine.universe import Universe

# The cost depends on the size of the new positions, and their size on the level after the cost, so the cost is found
# by iteration. Each round gains three digits or more.
_ROUNDS = 8


class Before(NamedTuple):
    """The inputs and histories under the old rules, through the effective day of a dated change.

    `levels` also has the nodes that earlier changes have removed.
    """

    aligned: AlignedInputs
    histories: Mapping[str, History]
    levels: Mapping[str, Floats]


def continued(aligned: AlignedInputs, old: Universe) -> AlignedInputs:
    """Return the new rules' inputs, with each instrument rescaled to its old value on the effective day.

    Otherwise a new roll rule or new terms would make the instrument's value jump.
    """
    day = len(old.days) - 1
    universe = aligned.universe
    quotes = dict(aligned.quotes)
    values = universe.value.copy()
    for column, name in enumerate(universe.instruments):
        ratio = old.value[day, old.instruments.index(name)] / values[day, column] if name in old.instruments else 1.0
        if np.isfinite(ratio) and ratio != 1:
            quote = quotes[name]
            unhedged = None if quote.unhedged is None else quote.unhedged * ratio
            quotes[name] = replace(quote, value=quote.value * ratio, unhedged=unhedged)
            values[:, column] *= ratio
    return replace(aligned, quotes=quotes, universe=replace(universe, value=values))


def _units(universe: Universe, history: History, day: int) -> pd.Series:
    return pd.Series(history.units[day], [universe.instruments[column] for column in history.columns])


def _unit_cost(universe: Universe, currency: str, day: int) -> pd.Series:
    """Return the cost of trading one unit of each instrument on `day`, in `currency`."""
    return pd.Series(universe.value[day] * universe.fx(currency)[day] * universe.cost_rate[day], universe.instruments)


def _takeover_cost(before: Before, aligned: AlignedInputs, name: str, new: History, day: int) -> float:
    """Return a node's whole cost on the effective day, when the trade into the new positions replaces the old trade."""
    old = before.histories[name]
    old_universe, new_universe = before.aligned.universe, aligned.universe
    old_units = _units(old_universe, old, day)
    new_units_per_point = _units(new_universe, new, day) / new.level[day]
    if (
        old_units.div(old.level[day]).sub(new_units_per_point, fill_value=0).abs().max()
        <= 1e-12 * new_units_per_point.abs().max()
    ):
        return float(old.cost[day])
    # A node that pays for its trades a day late has not paid for today's.
    held = _units(old_universe, old, day - 1) if before.aligned.rulebook.nodes[name].pays_on_the_day else old_units
    old_rates = _unit_cost(old_universe, old.currency, day)
    rates = _unit_cost(new_universe, new.currency, day).combine_first(old_rates)
    other_costs = cost = max(0.0, old.cost[day] - ((old_units - held).abs() * old_rates).sum())
    for _ in range(_ROUNDS):
        level = old.level[day] + old.cost[day] - cost
        cost = other_costs + ((new_units_per_point * level).sub(held, fill_value=0).abs() * rates).sum()
    return float(cost)


def _spliced(new: History, levels: Floats, old: History | None, cost: float, day: int) -> History:
    """Join the levels before `day` to the new history, and set that day's profit, interest, fee and cost.

    Before `day`, only `level` is valid in the result. The other records of those days come from the old rules.
    """
    level = np.concatenate([levels[:day], new.level[day:]])
    today = np.arange(len(new.level)) == day
    profit, interest, fee = (0.0 if old is None else getattr(old, part)[day] for part in ("profit", "interest", "fee"))
    return replace(
        with_weights_on(new, day),
        first=int(np.isfinite(level).argmax()) if new.started else new.first,
        level=level,
        profit=np.where(today, profit, new.profit),
        interest=np.where(today, interest, new.interest),
        fee=np.where(today, fee, new.fee),
        cost=np.where(today, cost, new.cost),
    )


def taken_over(before: Before, aligned: AlignedInputs, histories: Mapping[str, History]) -> dict[str, History]:
    """Return each node's history under the new rules, scaled to continue from its level under the old rules."""
    day = len(before.aligned.universe.days) - 1
    factors: dict[str, float] = {}
    spliced = {}
    for name, new in histories.items():
        levels = before.levels.get(name, np.full(day, np.nan))[:day]
        earlier_levels = levels[np.isfinite(levels)]
        cost = 0.0
        old = before.histories.get(name) if len(earlier_levels) and np.isfinite(levels[-1]) else None
        if len(earlier_levels) and new.first > day:
            added = [
                market for market in aligned.rulebook.instruments if market not in before.aligned.rulebook.instruments
            ]
            inputs = f"its new inputs ({listed(added)})" if added else "its inputs"
            raise DataError(
                f"{name} could not have started by {aligned.universe.days[day]} under the rules that take effect then. "
                f"Add a longer history of {inputs}, or make the change later."
            )
        if old is not None:
            cost = _takeover_cost(before, aligned, name, new, day)
            factors[name] = (old.level[day] + (old.cost[day] - cost)) / new.level[day]
        elif len(earlier_levels):
            # The node comes back after a temporary change, and resumes at its last level.
            factors[name] = earlier_levels[-1] / new.level[day]
        spliced[name] = _spliced(scaled(new, factors.get(name, 1.0), factors), levels, old, cost, day)
    return spliced
