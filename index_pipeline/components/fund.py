"""What all funds have in common: NAVs and their fallbacks, splits, dividends and the tax on them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from index_pipeline.common.arrays import (
    LONG_AGO,
    Day,
    Days,
    Floats,
    among_dates,
    as_date,
    as_day,
    as_days,
    lagged,
    latest,
)
from index_pipeline.common.errors import DataError
from index_pipeline.common.models import MistakeError
from index_pipeline.common.rounding import round_half_away
from index_pipeline.components.base import Component, Inputs, Intraday, TaxRate, Unused
from index_pipeline.components.closes import unused_splits
from index_pipeline.components.quote import FundHistory, Quote
from index_pipeline.engine.etf import adjusted_nav
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.dividends import (
    CAPITAL_GAINS,
    RETURN_OF_CAPITAL,
    dividends_by_type,
    payment_type,
)
from index_pipeline.marketdata.feeds import Feed
from index_pipeline.marketdata.series import EMPTY, Series, summed
from index_pipeline.marketdata.splits import held_by_adjusted_navs, per_original_unit, split_factor
from index_pipeline.marketdata.tables import VALUE_FIELDS


class Fund(Component):
    """The base of the kinds that follow a NAV."""

    has_intraday_formula: ClassVar[bool] = True

    # Each kind declares these keys itself, because their order and their defaults are part of a rulebook's hash.
    if TYPE_CHECKING:
        inception: date | None
        domicile: str | None
        # Each NAV is rounded to so many decimals.
        nav_decimals: int | None
        reinvests: bool
        # The types of payment that bear no withholding tax. By default a return of capital.
        untaxed: list[str] | None

    def check(self, key: str, markets: Collection[str], domiciles: Collection[str]) -> None:
        if self.domicile not in (None, *domiciles):
            raise MistakeError(
                f"{key}.domicile", "`withholding_tax` has no rates for it. Add them, or correct the domicile."
            )

    def observed(self, name: str) -> dict[str, tuple[str, ...]]:
        return {name: (*VALUE_FIELDS, "split", *(["dividend"] if self.reinvests else []))}

    @property
    def _first_day(self) -> Day:
        return as_day(self.inception or LONG_AGO)

    def _rounded(self, navs: Floats) -> Floats:
        return navs if self.nav_decimals is None else round_half_away(navs, self.nav_decimals)

    def navs(self, name: str, data: MarketData) -> Series:
        """Return the fund's NAVs from its inception on.

        A day without a NAV takes the indicative NAV, or else the market price.
        """
        series = data.fund_values(name)
        series = series.where(series.dates >= self._first_day)
        return Series(series.dates, self._rounded(series.values))

    def tax_rates(self, by_domicile: Mapping[str, Sequence[TaxRate]], days: Days) -> Floats:
        """Return the rate of withholding tax on each day. The first period's rate also covers all earlier days."""
        if self.domicile is None:
            return np.zeros(len(days))
        periods = sorted(by_domicile[self.domicile], key=lambda period: period.since)
        rows = latest(as_days([period.since for period in periods]), days)
        return np.array([period.rate for period in periods])[np.maximum(rows, 0)]

    def _taxed(self, name: str, paid: Mapping[str, Series], inputs: Inputs) -> Series:
        """Return the part of the fund's dividends that bears withholding tax."""
        gains = paid.get(CAPITAL_GAINS, EMPTY).dates
        if self.untaxed is None and len(due := gains[self.tax_rates(inputs.withholding_tax, gains) > 0]):
            raise DataError(
                f"{name} pays capital gains on {due[0]}, and its rulebook does not say whether they bear withholding "
                f'tax. Give the component untaxed = ["{RETURN_OF_CAPITAL}"] if they do, or '
                f'untaxed = ["{RETURN_OF_CAPITAL}", "{CAPITAL_GAINS}"] if they do not.',
                stops_on=as_date(due[0]),
            )
        untaxed = {RETURN_OF_CAPITAL} if self.untaxed is None else set(map(payment_type, self.untaxed))
        return summed([series for kind, series in paid.items() if kind not in untaxed])

    def history(self, name: str, inputs: Inputs) -> FundHistory:
        data = inputs.data
        navs = self.navs(name, data)
        if (navs.values <= 0).any():
            raise DataError(f"observations: a NAV of {name} rounds to zero. Check its unit, and `nav_decimals`.")
        original = per_original_unit(data, name, "nav", navs)
        paid = dividends_by_type(data, name, self.currency) if self.reinvests else {}
        gross, taxed = summed(list(paid.values())), self._taxed(name, paid, inputs)
        total_return = adjusted_nav(
            name,
            original,
            per_original_unit(data, name, "nav", gross),
            per_original_unit(data, name, "nav", taxed),
            self.tax_rates(inputs.withholding_tax, navs.dates),
        )
        return FundHistory(navs, total_return if self.reinvests else original, gross)

    def nav_feed(self, name: str, inputs: Inputs) -> Feed:
        """Return the fund's NAV on the index's days, noting where an indicative NAV or market price served."""
        data = inputs.data
        feed = inputs.feed(name, "nav", self.navs(name, data), self.calendar)
        no_nav = feed.used & ~among_dates(feed.dated, data.series(name, "nav").dates)
        if not no_nav.any():
            return feed
        indicative = among_dates(feed.dated, data.series(name, "indicative_nav").dates)
        fallbacks = {
            f"the indicative NAV of {name}": no_nav & indicative,
            f"the market price of {name}": no_nav & ~indicative,
        }
        return replace(feed, fallbacks=fallbacks)

    def with_proxy_label(self, quote: Quote, proxy: str, feed: Feed, text: str) -> Quote:
        """Label a quote with the days after the fund's inception on which a proxy replaces the NAV.

        Before the inception date the rules themselves call for the proxy, so those days need no label.
        """
        no_nav = np.isnan(quote.feeds["price"].value) & (feed.dated > self._first_day)
        if not no_nav.any():
            return quote
        # The first NAV has no earlier NAV to give a return, so the proxy is used on that day too.
        return replace(quote, stand_in=text, proxy=proxy, proxy_days=no_nav | lagged(no_nav, fill=False))

    def unused(self, name: str, data: MarketData) -> Iterator[Unused]:
        better = as_days([])
        for field in VALUE_FIELDS:
            dates = data.series(name, field).dates
            yield Unused(name, field, dates[dates < self._first_day], "the fund's inception is later")
            dates = dates[dates >= self._first_day]
            yield Unused(name, field, dates[among_dates(dates, better)], "the fund has a better value of the same day")
            better = np.union1d(better, dates) if len(better) and len(dates) else max(better, dates, key=len)
        adjusted = data.adjusted.get((name, "close"), EMPTY.dates)
        yield Unused(name, "close", adjusted, "an adjusted price cannot stand in for a NAV")
        yield from unused_splits(data, name, "nav")
        if self.reinvests:
            paid = summed(list(data.dividends(name).values())).dates
            first_nav = self.navs(name, data).dates[:1]
            yield Unused(name, "dividend", paid[np.searchsorted(first_nav, paid) == 0], "no NAV comes before it")
            yield Unused(name, "dividend", paid[held_by_adjusted_navs(data, name, paid)], "the NAV is adjusted for it")

    def why_not_read(self, name: str, data: MarketData, value: tuple[str, str, Day]) -> str:
        _, field, day = value
        if field in VALUE_FIELDS[1:] and day in data.series(name, "nav").dates:
            return "which has a NAV of that day. Decide on the nav."
        return "whose values count only from its inception. Decide on its proxy." if day < self._first_day else ""

    def growth_before_first_nav(self, quote: Quote, moments: Intraday) -> Floats:
        """Return the fund's growth factor since the last close at each moment, while it has no NAV yet."""
        raise NotImplementedError

    def intraday_growth(self, name: str, quote: Quote, moments: Intraday) -> Floats:
        nav, last = quote.feeds["price"], moments.last
        if np.isnan(nav.value[last]):
            return self.growth_before_first_nav(quote, moments)
        # The handbook's formula has no dividend, so on an ex-date the level dips until the close.
        quoted = self._rounded(moments.quoted(name, "nav", "indicative_nav", "close", ""))
        at_close, today = split_factor(moments.data, name, "nav", as_days([nav.dated[last], moments.day]))
        return moments.quoted_or_last(name, quoted * float(today / at_close) / nav.value[last], 1.0)
