"""A funded index, less the cost of funding it."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from index_pipeline.common.models import OvernightRate, Rate, Spread
from index_pipeline.components.base import Component, Inputs, Need, Unused, rate_need
from index_pipeline.components.closes import closes, unused_splits
from index_pipeline.components.quote import Quote
from index_pipeline.engine.etf import excess_return
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.feeds import day_before


class ExcessReturn(Component):
    """A funded index, less the cost of funding it at an overnight rate plus a spread.

    value[t] = value[t-1] * (close[t] / close[t-1] - (rate[t-1] + funding_spread) * days / 360), where days are the
    calendar days since t-1.
    """

    kind: Literal["excess_return"]
    rate: Rate
    funding_spread: Spread = 0.0

    @property
    def is_funded(self) -> bool:
        return False

    @property
    def rates(self) -> list[OvernightRate]:
        return [self.rate]

    def observed(self, name: str) -> dict[str, tuple[str, ...]]:
        return {name: ("close", "split")}

    def needs(self, name: str, data: MarketData) -> Iterator[Need]:
        yield Need(f"{name} close", len(data.series(name, "close")) > 0)
        yield rate_need(self.rate, data)

    def quote(self, name: str, inputs: Inputs) -> Quote:
        close, level = closes(name, self.calendar, inputs)
        rate = inputs.sampler.rate(self.rate)
        value = excess_return(level, rate.value + self.funding_spread, inputs.days)
        return Quote.of(value, self.cost, price=close, rate=day_before(rate).during(np.isfinite(value)))

    def unused(self, name: str, data: MarketData) -> Iterator[Unused]:
        return unused_splits(data, name, "close")
