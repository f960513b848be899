"""The demo's fixings, rates, funds and index levels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import NEVER, Bools, Floats, as_day, month_of
from index_pipeline.marketdata.demo.economy import COUNTRIES, Economy
from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.marketdata.tables import OBSERVATIONS

# Fund: proxy, first NAV, yearly return, volatility, loadings on equities and on yields, dividend yield.
_FUNDS = {
    "SX5EEX": ("SX5T", "2001-01-03", 0.065, 0.19, 0.85, 0.0, 0.03),
    "ISF": ("TUKXG", "2000-04-27", 0.07, 0.16, 0.85, 0.0, 0.035),
    "CSPX": ("SPTR500N", "2010-09-14", 0.09, 0.17, 0.9, 0.0, 0.0),
    "TRSY": ("LUATTRUU", "2011-06-06", 0.04, 0.045, -0.2, -0.8, 0.02),
    "IEGA": ("LEATTREU", "2009-04-20", 0.035, 0.045, -0.1, -0.75, 0.015),
    "IGLT": ("FTFIBGT", "2006-12-20", 0.04, 0.065, -0.2, -0.7, 0.02),
    "IDEM": ("NDUEEGF", "2005-11-21", 0.075, 0.20, 0.7, 0.0, 0.02),
    "IEMB": ("JPEICORE", "2008-02-20", 0.07, 0.08, 0.45, -0.35, 0.05),
    "LQDE": ("IBOXIG", "2003-05-16", 0.05, 0.06, 0.15, -0.7, 0.035),
    "IHYU": ("IBOXHY", "2011-09-14", 0.065, 0.07, 0.6, -0.1, 0.055),
    "IEAC": ("LECPTREU", "2009-06-30", 0.04, 0.035, 0.2, -0.6, 0.02),
    "IDUP": ("DJUSRET", "2007-03-23", 0.08, 0.21, 0.7, -0.15, 0.035),
    "CBCOMM": ("CBCOMM_PROXY", "2009-05-28", 0.04, 0.18, 0.3, 0.0, 0.0),
}
_CASH_FUNDS = {"CBEONIA": "2008-09-03", "XEON": "2007-06-28", "CSH": "2007-10-01"}
# The Momentum components that follow each market.
_MOMENTUM = {
    "ES": "UISEMULL",
    "VG": "UISEMEER",
    "Z": "UISEMLLE",
    "TP": "UISEMJLE",
    "TY": "MLTAU10E",
    "RX": "MLTAG10E",
    "G": "UISRMLIE",
    "JB": "MLTAJ10E",
    "CL": "SOF5CLS0 CSIXCLE2",
    "GC": "SOF5GCS0 CSIXGCE2",
}


class _Observed(NamedTuple):
    id: str
    field: str
    values: Floats
    on: Bools


def _open(economy: Economy, calendar: str, first: str = "1995-01-01", last: object = NEVER) -> Bools:
    days = economy.days
    is_open: Bools = economy.calendars[calendar].is_open(days) & (days >= as_day(first)) & (days <= as_day(last))
    return is_open


def _first_in_month(economy: Economy, on: Bools) -> Bools:
    rows = np.flatnonzero(on)
    return np.isin(np.arange(len(on)), rows[np.diff(month_of(economy.days[rows]), prepend=0) > 0])


def _currencies(economy: Economy) -> Iterator[_Observed]:
    fixed = _open(economy, "TARGET")
    pairs = [("EUR", name) for name in ("USD", "GBP", "JPY", "CHF", "CAD", "HKD")]
    pairs += [(name, "USD") for name in ("AUD", "GBP", "NZD")]
    pairs += [("USD", name) for name in ("CAD", "CHF", "JPY", "NOK", "SEK")]
    for base, quote in pairs:
        spot = economy.dollars[base] / economy.dollars[quote]
        yield _Observed(base + quote, "spot", spot, fixed)
        gap = (economy.short_rate(quote) - economy.short_rate(base)) / 100
        if "USD" in (base, quote):
            yield _Observed(base + quote, "forward_3m", spot * np.exp(gap / 4), fixed)
        if base + quote in ("EURUSD", "EURGBP"):
            yield _Observed(base + quote, "forward_1m", spot * np.exp(gap / 12), fixed)


def _rates(economy: Economy) -> Iterator[_Observed]:
    daily = _open(economy, "TARGET")
    monthly = _first_in_month(economy, daily)
    for currency in ("USD", "EUR", "GBP", "JPY", "CHF", "HKD"):
        yield _Observed(currency, "rate_1y", economy.short_rate(currency) + 0.2, monthly)
    for country, (currency, _) in COUNTRIES.items():
        short, long = economy.short_rate(currency), economy.long_yield(country)
        for field, values in (("yield_3m", short), ("yield_5y", 0.3 * short + 0.7 * long), ("yield_10y", long)):
            yield _Observed(country, field, values, daily)
    for market in builtin_markets().values():
        if market.asset_class == "EQ":
            yield _Observed(market.id, "dividend_yield", economy.dividend_yield(market.id), monthly)
    overnight = economy.short_rate("EUR").round(3)
    yield _Observed("EONIA", "rate", overnight, _open(economy, "TARGET", last="2021-12-31"))
    yield _Observed("ESTR", "rate", overnight - 0.085, _open(economy, "TARGET", "2019-10-01"))


def _total_return(
    economy: Economy, name: str, growth: float, volatility: float, equities: float, yields: float
) -> Floats:
    path = economy.walk(name, volatility, {"equities": equities, "yields": yields}, 5, equities)
    return 100 * np.exp(growth * (economy.years - 1995) + path)


def _funds(economy: Economy) -> Iterator[_Observed]:
    for name, (proxy, inception, growth, volatility, equities, yields, payout) in _FUNDS.items():
        level = _total_return(economy, name, growth, volatility, equities, yields)
        yield _Observed(proxy, "close", level, _open(economy, "WEEKDAYS"))
        priced = _open(economy, "LONDON", inception)
        ex_date = _first_in_month(economy, priced) & (month_of(economy.days) % 3 == 2) & (payout > 0)
        nav = level / 4 * np.cumprod(np.where(ex_date, 1 - payout / 4, 1.0))
        yield _Observed(name, "nav", nav.round(4), priced)
        yield _Observed(name, "dividend", (nav * payout / 4).round(4), ex_date)
    accrued = np.cumsum(economy.short_rate("EUR") - 0.12) / 100 / 261
    for name, inception in _CASH_FUNDS.items():
        yield _Observed(name, "nav", 70 * np.exp(accrued), _open(economy, "XETRA", inception))


def _indices(economy: Economy) -> Iterator[_Observed]:
    vix = 19 * economy.turbulence * np.exp(0.08 * economy.wander("VIX", 0.03))
    yield _Observed("VIX", "close", vix.round(2), _open(economy, "NYSE"))
    for name, calendar, *shape in (
        ("MRESGO", "WEEKDAYS", 0.075, 0.15, 0.92, 0.0),
        ("FWU_EQUITY", "MUNICH", 0.05, 0.09, 0.9, 0.0),
        ("FWU_BOND", "MUNICH", 0.03, 0.045, -0.1, -0.75),
    ):
        yield _Observed(name, "close", _total_return(economy, name, *shape), _open(economy, calendar))
    for ticker, names in _MOMENTUM.items():
        market = builtin_markets()[ticker]
        spot = economy.spot(market)
        for name in (*names.split(), f"CS_{ticker}"):
            level = 100 * spot / spot[0] * np.exp(economy.walk(name, 0.004, {}, 2))
            yield _Observed(name, "close", level, _open(economy, market.calendar))


def observations(economy: Economy) -> pd.DataFrame:
    found = [*_currencies(economy), *_rates(economy), *_funds(economy), *_indices(economy)]
    counts = [int(series.on.sum()) for series in found]
    rows = np.repeat(np.arange(len(found)), counts)
    return OBSERVATIONS.frame(
        {
            "date": np.concatenate([economy.days[series.on] for series in found]),
            "id": pd.Categorical([series.id for series in found])[rows],
            "field": pd.Categorical([series.field for series in found])[rows],
            "value": np.concatenate([series.values[series.on].round(6) for series in found]),
        }
    )
