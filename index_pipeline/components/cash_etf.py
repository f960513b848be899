"""A money-market fund."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Any, ClassVar, Literal

import numpy as np

from index_pipeline.common.arrays import Floats, days_between, first_true, lagged
from index_pipeline.common.models import Charge, Decimals, OvernightRate, Rate, added
from index_pipeline.components.base import Inputs, Intraday, Need, rate_need
from index_pipeline.components.fund import Fund
from index_pipeline.components.quote import Quote
from index_pipeline.engine.etf import compounded, fund_growth
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.feeds import day_before


class CashEtf(Fund):
    """A money-market fund, valued at its NAV with net dividends reinvested.

    Until the fund has a NAV, it earns the overnight `rate` less its `expense`.
    """

    once_built_in: ClassVar[dict[str, Any]] = {"reinvests": False}

    kind: Literal["cash_etf"]
    rate: Rate
    inception: date | None = None
    expense: Charge = 0.0
    domicile: str | None = added(None)
    nav_decimals: Decimals | None = added(None)
    reinvests: bool = added(True, until_then=False)
    untaxed: list[str] | None = added(None)

    @property
    def bears_currency_risk(self) -> bool:
        return True

    @property
    def rates(self) -> list[OvernightRate]:
        return [self.rate]

    def needs(self, name: str, data: MarketData) -> Iterator[Need]:
        rate = rate_need(self.rate, data)
        yield Need(f"{name} nav or {rate.input}", len(data.fund_values(name)) > 0 or rate.met)

    def quote(self, name: str, inputs: Inputs) -> Quote:
        history = self.history(name, inputs)
        nav, rate = self.nav_feed(name, inputs), inputs.sampler.rate(self.rate)
        accrual = 1 + (lagged(rate.value) - self.expense) * days_between(inputs.days) / 365
        first = first_true(np.isfinite(nav.value) | np.isfinite(rate.value))
        value = compounded(fund_growth(history.total_return.on(nav.dated), accrual), first)
        feeds = {
            "price": nav.during(np.isfinite(nav.value)),
            "rate": day_before(rate).during(np.isnan(lagged(nav.value))),
        }
        quote = replace(Quote.of(value, self.cost, **feeds), fund=history, unhedged=value)
        return self.with_proxy_label(quote, "the overnight rate", rate, f"the overnight rate for {name}")

    def growth_before_first_nav(self, quote: Quote, moments: Intraday) -> Floats:
        rate = moments.sampler.rate(self.rate).value[moments.last]
        return np.full_like(moments.quoted(""), 1 + (rate - self.expense) * moments.years)
