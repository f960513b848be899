"""A deposit at an overnight rate, renewed on every Calculation Day."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from index_pipeline.common.arrays import days_between, first_true
from index_pipeline.common.models import OvernightRate, Rate
from index_pipeline.components.base import Component, Inputs, Need, rate_need
from index_pipeline.components.quote import Quote
from index_pipeline.engine.etf import compounded
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.feeds import day_before


class CompoundedRate(Component):
    """A cash deposit that earns an overnight rate, compounded on every Calculation Day.

    value[t] = value[t-1] * (1 + rate[t-1] * days / basis), where days are the calendar days since t-1. The price that
    is shown for it is rate[t-1], in percent.
    """

    kind: Literal["compounded_rate"]
    rate: Rate
    basis: Literal[360, 365] = 360

    @property
    def bears_currency_risk(self) -> bool:
        return True

    @property
    def rates(self) -> list[OvernightRate]:
        return [self.rate]

    def needs(self, name: str, data: MarketData) -> Iterator[Need]:
        yield rate_need(self.rate, data)

    def quote(self, name: str, inputs: Inputs) -> Quote:
        rate = inputs.sampler.rate(self.rate)
        accrued = day_before(rate)
        growth = 1 + accrued.value * days_between(inputs.days) / self.basis
        quote = Quote.of(compounded(growth, first_true(np.isfinite(rate.value))), self.cost, price=accrued)
        return replace(quote, price=accrued.value * 100)
