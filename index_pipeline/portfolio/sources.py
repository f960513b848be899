"""The inputs of a portfolio's formulas: what each needs from the market data, and its values."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from index_pipeline.common.arrays import LONG_AGO, Days, Floats, Ints, take
from index_pipeline.engine.chain import Chain
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import CarryYield, Inputs, LocalRollIndex, NodeLevel, Observed, Requirement
from index_pipeline.formulas.expressions import LEVEL, PRICE, TARGET, WEIGHT, Source
from index_pipeline.formulas.functions import BUSINESS_VOLATILITY, CARRY, STANDARDISED_CARRY
from index_pipeline.signals.carry import standardised_carry
from index_pipeline.signals.momentum import MonthsIn, momentum, risk_adjusted_momentum
from index_pipeline.signals.volatility import business_day_volatility

_MOMENTUM = {"momentum": momentum, "risk_adjusted_momentum": risk_adjusted_momentum}
OF_CARRY = (CARRY, STANDARDISED_CARRY)


def requirements_of(sources: Iterable[Source], members: Sequence[str]) -> Iterator[Requirement]:
    """Yield what a portfolio must request, besides its members' prices, to read these inputs of its formulas."""
    for source in sources:
        if source.of and source.name != PRICE:
            yield Observed(source.of, source.name)
        elif source.of and source.of not in members:
            yield NodeLevel(source.of)
        elif source.name in (*_MOMENTUM, *OF_CARRY):
            yield from map(LocalRollIndex, members)
            yield from map(CarryYield, members if source.name in OF_CARRY else ())


def followed(members: Members, inputs: Inputs, node: str) -> Members:
    """Return a node that a portfolio reads but does not hold, wrapped as a single member.

    Its values and prices can then be read as those of the portfolio's own members are.
    """
    return Members(members.universe, members.currency, (node,), (inputs.history(node),))


class MarketSources:
    """Reads the formula inputs that come from market data, and so do not depend on the portfolio's own trades."""

    def __init__(self, members: Members, inputs: Inputs, lookback: MonthsIn) -> None:
        self._members, self._inputs, self._lookback = members, inputs, lookback

    def read(self, source: Source, rows: Ints) -> Floats:
        """Return the values of a formula's input on the days `rows`.

        There is a column for each member, or a single column if the input belongs to one id, as `VIX.close` does.
        """
        members, universe = self._members, self._members.universe
        if source.name == PRICE and source.of in members.names:
            return members.values(rows)[:, [members.names.index(source.of)]]
        if source.name == PRICE:
            return (followed(members, self._inputs, source.of) if source.of else members).values(rows)
        if source.of:
            return take(self._inputs.daily(Observed(source.of, source.name)), rows)[:, None]
        if source.name == BUSINESS_VOLATILITY and members.children:
            levels = np.array([child.level for child in members.children])
            return business_day_volatility(levels, universe.business, rows, source.window).T
        if source.name == BUSINESS_VOLATILITY:
            return universe.volatility(source.window, rows)[:, universe.columns(members.names)]
        seen = take(universe.days, rows, LONG_AGO)
        return np.column_stack([self._signal(source, name, seen) for name in members.names])

    def _signal(self, source: Source, market: str, seen: Days) -> Floats:
        """Return a member's momentum or carry signal as known on the days `seen`. Only futures have a signal."""
        if (found := self._inputs.local_roll_index(market, seen)) is None:
            return np.full(len(seen), np.nan)
        local, price_day = found
        if source.name in _MOMENTUM:
            return _MOMENTUM[source.name](local, price_day, source.window, self._lookback)
        carry = self._inputs.carry(market, seen)
        return carry if source.name == CARRY else standardised_carry(carry, local, price_day, source.window)


class Sources:
    """Reads every input of a portfolio's formulas: those of the market, its own past, and the `target` that it sets."""

    def __init__(self, market: MarketSources, chain: Chain) -> None:
        self._market, self._chain = market, chain
        self.target: Floats = np.empty((0, 0))

    def read(self, source: Source, rows: Ints) -> Floats:
        if source.of or source.name not in (LEVEL, WEIGHT, TARGET):
            return self._market.read(source, rows)
        if source.name == TARGET:
            return self.target
        return self._chain.levels(rows)[:, None] if source.name == LEVEL else self._chain.weights(rows)
