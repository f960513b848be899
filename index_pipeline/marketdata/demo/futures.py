"""The demo's futures curves, on the exchanges' calendars and expiry rules."""

import numpy as np
import pandas as pd

from index_pipeline.common.arrays import Floats, month_of
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.marketdata.demo.economy import COUNTRIES, START, Economy
from index_pipeline.marketdata.expiry import contract_dates
from index_pipeline.marketdata.frames import contract_names
from index_pipeline.marketdata.markets import Market, builtin_markets
from index_pipeline.marketdata.tables import FUTURES_PRICES

# Amplitude, and the dearest delivery month.
_SEASONS = {"NG": (0.08, 0), "HO": (0.02, 0), "XB": (0.05, 5)}


def _slope(economy: Economy, market: Market) -> Floats:
    """Return the slope of a simulated futures curve on each day: the rise in log price for each year to expiry."""
    rate = economy.short_rate(market.currency)
    if market.asset_class == "EQ":
        return (rate - economy.dividend_yield(market.id)) / 100
    if market.asset_class == "FI":
        return (economy.short_rate(COUNTRIES[market.carry_id][0]) - economy.long_yield(market.carry_id)) / 100
    if market.asset_class == "FX":
        return (rate - economy.short_rate(market.carry_id[:3])) / 100
    scarcity = 0.004 if market.id in ("GC", "SI") else 0.025 if market.expiry == "metal" else 0.07
    return rate / 100 + scarcity * (economy.wander(f"{market.id} curve", 1) + economy.stress)


def _curve(economy: Economy, market: Market) -> pd.DataFrame:
    calendar = economy.calendars[market.calendar]
    rows = np.flatnonzero(calendar.is_open(economy.days))
    months = np.arange(month_of(START), month_of(economy.days[-1]) + 26)
    months = months[np.isin(months % 12, market.held_months)]
    last_trade, _ = contract_dates(market, months, Calendars())
    # Commodities need a curve past 13 months; the others only the front and the next contract.
    depth = len(market.months) * 13 // 12 + 2 if market.asset_class == "CO" else 2
    contract = np.searchsorted(last_trade, economy.days[rows])[:, None] + np.arange(depth)
    days = np.repeat(economy.days[rows], depth)
    years_left = (last_trade[contract] - economy.days[rows, None]).astype(float) / 365
    amplitude, peak = _SEASONS.get(market.id, (0.0, 0))
    season = amplitude * np.cos((months[contract] % 12 - peak) * np.pi / 6)
    price = economy.spot(market)[rows, None] * np.exp(_slope(economy, market)[rows, None] * years_left + season)
    return FUTURES_PRICES.frame(
        {
            "date": days,
            "market": pd.Categorical.from_codes(np.zeros(len(days), np.int8), pd.Index([market.id], dtype="str")),
            "contract": contract_names(months[contract].ravel()),
            "settle": (np.round(price / market.tick_size) * market.tick_size).round(8).ravel(),
        }
    )


def futures_prices(economy: Economy) -> pd.DataFrame:
    return FUTURES_PRICES.concat([_curve(economy, market) for market in builtin_markets().values()])
