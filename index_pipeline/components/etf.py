"""An exchange-traded fund, perhaps with a proxy for its early years and a currency hedge."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from typing import Any, ClassVar, Literal

import numpy as np

from index_pipeline.common.arrays import ONE_DAY, Bools, Day, Floats, days_between, lagged
from index_pipeline.common.models import Charge, Decimals, Id, added
from index_pipeline.components.base import Inputs, Intraday, Need
from index_pipeline.components.fund import Fund
from index_pipeline.components.quote import Quote
from index_pipeline.engine import etf
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.feeds import Feed
from index_pipeline.marketdata.series import EMPTY
from index_pipeline.marketdata.splits import per_original_unit, split_factor


class Etf(Fund):
    """An exchange-traded fund, valued at its NAV with net dividends reinvested.

    Until the fund has a NAV, it follows its `proxy` less its `expense`. All of a rulebook's ETFs start at 100 together,
    on the first day on which each of them and each currency hedge has a value.
    """

    once_built_in: ClassVar[dict[str, Any]] = {"nav_decimals": 3, "untaxed": []}

    kind: Literal["etf"]
    inception: date | None = None
    proxy: Id | None = None
    expense: Charge = 0.0
    domicile: str | None = None
    hedged: bool = False
    nav_decimals: Decimals | None = added(None, until_then=3)
    reinvests: bool = added(True)
    untaxed: list[str] | None = added(None, until_then=[])

    @property
    def bears_currency_risk(self) -> bool:
        return not self.hedged

    @property
    def is_hedged(self) -> bool:
        return self.hedged

    def observed(self, name: str) -> dict[str, tuple[str, ...]]:
        return ({self.proxy: ("close", "split")} if self.proxy else {}) | super().observed(name)

    def needs(self, name: str, data: MarketData) -> Iterator[Need]:
        has_values = len(data.fund_values(name)) > 0 or len(data.series(self.proxy or "", "close")) > 0
        yield Need(f"{name} nav or {self.proxy} close" if self.proxy else f"{name} nav", has_values)

    def _proxy_feed(self, name: str, inputs: Inputs) -> Feed:
        closes = inputs.data.series(self.proxy, "close") if self.proxy else EMPTY
        return inputs.feed(self.proxy or name, "close", closes, self.calendar)

    def _hedge_feeds(self, inputs: Inputs) -> dict[str, Feed]:
        """Return the spot and one-month forward rates of its currency hedge, or nothing if it has no hedge."""
        if not self.hedged or self.currency == inputs.currency:
            return {}
        return {field: inputs.fixing(self.currency, field) for field in ("spot", "forward_1m")}

    def days_with_a_value(self, name: str, inputs: Inputs) -> Bools:
        has_value: Bools = np.isfinite(self.nav_feed(name, inputs).value)
        has_value |= np.isfinite(self._proxy_feed(name, inputs).value)
        for feed in self._hedge_feeds(inputs).values():
            has_value &= np.isfinite(feed.value)
        return has_value

    def quote(self, name: str, inputs: Inputs) -> Quote:
        data, days, first = inputs.data, inputs.days, inputs.common_start
        history = self.history(name, inputs)
        nav, proxy, hedge = self.nav_feed(name, inputs), self._proxy_feed(name, inputs), self._hedge_feeds(inputs)
        closes = proxy.value * split_factor(data, self.proxy or name, "close", proxy.dated)
        proxy_growth = closes / lagged(closes) - self.expense * days_between(days) / 365
        adjusted = history.total_return.on(days - inputs.sampler.strictly * ONE_DAY)
        value = unhedged = etf.compounded(etf.fund_growth(adjusted, proxy_growth), first)
        if hedge:
            value = etf.hedged(unhedged, hedge["spot"].value, hedge["forward_1m"].value, days, inputs.month_ends, first)
        if self.proxy:
            proxy_closes = per_original_unit(data, self.proxy, "close", data.series(self.proxy, "close"))
            history = history._replace(proxy=self.proxy, proxy_closes=proxy_closes)
        has_nav = np.isfinite(nav.value)
        on_proxy = ~lagged(has_nav, fill=False) & np.isfinite(proxy.value)
        quote = replace(
            Quote.of(value, self.cost, price=nav.during(has_nav), proxy=proxy.during(on_proxy), **hedge),
            price=np.where(has_nav, nav.value, proxy.value),
            price_date=np.where(has_nav, nav.dated, proxy.dated),
            fund=history,
            unhedged=unhedged,
        )
        return self.with_proxy_label(quote, self.proxy or "", proxy, f"its proxy {self.proxy} for {name}")

    def why_not_read(self, name: str, data: MarketData, value: tuple[str, str, Day]) -> str:
        given_id, _, day = value
        if given_id == name:
            return super().why_not_read(name, data, value)
        navs = data.series(name, "nav").dates
        has_nav = ((navs >= self._first_day) & (navs < day)).any()
        return f"a proxy that no longer serves. Decide on the nav of {name}." if has_nav else ""

    def growth_before_first_nav(self, quote: Quote, moments: Intraday) -> Floats:
        proxy, close = self.proxy or "", quote.feeds["proxy"].value[moments.last]
        quoted = moments.quoted_or_last(proxy, moments.quoted(proxy, "close", ""), close)
        growth: Floats = quoted / close - self.expense * moments.years
        return growth
