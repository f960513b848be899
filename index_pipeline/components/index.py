"""An index that is held as it is published."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from index_pipeline.common.models import Id, MistakeError, added
from index_pipeline.components.base import Component, Inputs, Need, Unused
from index_pipeline.components.closes import closes, unused_splits
from index_pipeline.components.quote import Quote
from index_pipeline.futures.rule import RollRule
from index_pipeline.marketdata.data import MarketData


class IndexComponent(Component):
    """Another provider's index, held at its published closes.

    If the data have no closes of that index, the roll index of the futures market in `stand_in` serves instead.
    """

    kind: Literal["index"]
    stand_in: RollRule | Id | None = None
    # True for one that is paid for, as an equity index is, and false for an excess return.
    funded: bool | None = None
    # Another id, which serves if the data have nothing under its own.
    also: Id | None = added(None)

    @property
    def bears_currency_risk(self) -> bool:
        return bool(self.funded)

    @property
    def is_funded(self) -> bool:
        return self.funded is not False

    @property
    def currency_advice(self) -> str:
        if self.funded is None:
            return "Give it funded = true for its currency risk, or false."
        return super().currency_advice

    @property
    def stand_in_market(self) -> str | None:
        return self.stand_in.market if isinstance(self.stand_in, RollRule) else self.stand_in

    @property
    def stand_in_rule(self) -> RollRule | None:
        return self.stand_in if isinstance(self.stand_in, RollRule) else None

    def check(self, key: str, markets: Collection[str], domiciles: Collection[str]) -> None:
        if self.stand_in and self.stand_in_market not in markets:
            raise MistakeError(
                f"{key}.stand_in", "no such futures market. Give the ticker of a market that the rulebook knows."
            )

    def observed(self, name: str) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys((name, self.also or name), ("close", "split"))

    def data_id(self, name: str, data: MarketData) -> str:
        if self.also and not len(data.series(name, "close")) and len(data.series(self.also, "close")):
            return self.also
        return name

    def _has_closes(self, name: str, data: MarketData) -> bool:
        return len(data.series(self.data_id(name, data), "close")) > 0

    def needs(self, name: str, data: MarketData) -> Iterator[Need]:
        alternative = f" or {self.stand_in_market} futures" if self.stand_in else ""
        yield Need(f"{name} close{alternative}", self._has_closes(name, data) or self.stand_in_market in data.prices)

    def quote(self, name: str, inputs: Inputs) -> Quote:
        market = self.stand_in_market
        if market is None or market not in inputs.data.prices or self._has_closes(name, inputs.data):
            close, value = closes(self.data_id(name, inputs.data), self.calendar, inputs)
            return Quote.of(value, self.cost, price=close)
        return replace(
            inputs.stand_in(market, self.stand_in_rule),
            cost_rate=np.full(len(inputs.days), self.cost),
            stand_in=f"{'a' if self.stand_in_rule else 'the'} roll index of {market} for {name}",
        )

    def unused(self, name: str, data: MarketData) -> Iterator[Unused]:
        if self.also and self.data_id(name, data) == name:
            dates = data.series(self.also, "close").dates
            yield Unused(self.also, "close", dates, "the component also has values under its own id")
        yield from unused_splits(data, self.data_id(name, data), "close")
