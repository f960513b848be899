"""The demo's common factors: stress, rates, currencies, and spot prices."""

import zlib
from functools import cached_property

import numpy as np

from index_pipeline.common.arrays import Day, Floats, as_day
from index_pipeline.common.compiling import compiled
from index_pipeline.marketdata.calendars import builtin_calendars
from index_pipeline.marketdata.markets import Market

START = as_day("1995-01-02")
_DAYS_A_YEAR = 261

# Peak, width in weekdays, and severity.
_CRISES = (
    ("1998-09-10", 18, 0.6),
    ("2001-09-20", 14, 0.6),
    ("2002-07-25", 35, 0.5),
    ("2008-10-24", 42, 1.5),
    ("2011-08-18", 22, 0.6),
    ("2020-03-16", 11, 1.6),
    ("2022-06-15", 60, 0.25),
)
# The short rate that all currencies loosely follow, in percent.
_RATE_YEARS = (1995, 2000, 2003, 2007, 2009.5, 2016, 2019, 2021.5, 2023.5, 2027)
_RATE_PATH = (5.0, 4.8, 2.0, 4.3, 0.6, 0.3, 0.9, 0.2, 4.0, 2.8)
# Dollars for one unit, volatility, sensitivity to stress, and the short rate's multiple and offset.
CURRENCIES = {
    "USD": (1.0, 0.0, 0.0, 1.1, 0.1),
    "EUR": (1.18, 0.09, 0.1, 0.95, -0.5),
    "GBP": (1.52, 0.085, 0.3, 1.15, 0.1),
    "JPY": (0.009, 0.10, -0.3, 0.08, 0.0),
    "CHF": (0.92, 0.10, -0.1, 0.6, -0.6),
    "CAD": (0.79, 0.075, 0.4, 1.0, 0.3),
    "AUD": (0.74, 0.11, 0.5, 0.9, 1.8),
    "NZD": (0.66, 0.115, 0.45, 1.0, 1.9),
    "NOK": (0.13, 0.11, 0.35, 0.9, 1.0),
    "SEK": (0.12, 0.11, 0.3, 1.0, -0.3),
    "HKD": (0.1285, 0.003, 0.0, 1.1, 0.0),
}
# Currency, and term premium in percent.
COUNTRIES = {
    "US": ("USD", 1.4),
    "DE": ("EUR", 1.1),
    "FR": ("EUR", 1.4),
    "IT": ("EUR", 2.4),
    "GB": ("GBP", 1.1),
    "JP": ("JPY", 0.9),
    "CA": ("CAD", 1.2),
}
_ENERGY = {"CL": 0.33, "CO": 0.31, "HO": 0.30, "QS": 0.29, "XB": 0.34, "NG": 0.45}
_METALS = {"GC": 0.15, "SI": 0.26, "PL": 0.21, "HG": 0.23}
_BOND_YEARS = {"UB": 22, "US": 16, "TY": 7}


@compiled
def _fading_sum(shocks: Floats, keep: float) -> Floats:
    total = shocks.copy()
    for t in range(1, len(total)):
        total[t] += keep * total[t - 1]
    return total


class Economy:
    def __init__(self, end: Day) -> None:
        self.calendars = builtin_calendars()
        self.calendars["CME"].require(end, "The demo market")
        weekdays = self.calendars["WEEKDAYS"].days
        self.days = weekdays[(weekdays >= START) & (weekdays <= end)]
        self.years = 1995 + np.arange(len(self.days)) / _DAYS_A_YEAR
        self.stress = np.zeros(len(self.days))
        for peak, width, severity in _CRISES:
            distance = np.arange(len(self.days)) - np.busday_count(START, peak)
            self.stress += severity * np.exp(-0.5 * (distance / width) ** 2)
        self.turbulence = 0.85 * np.exp(0.22 * self.wander("turbulence", 0.2)) * (1 + 1.5 * self.stress)
        self._spots: dict[str, Floats] = {}

    def noise(self, name: str) -> Floats:
        # RandomState, because numpy promises that its streams never change.
        return np.random.RandomState(zlib.crc32(name.encode())).standard_normal(len(self.days))

    def wander(self, name: str, years: float) -> Floats:
        """Simulate a series that reverts to zero over about `years`, with a standard deviation of 1."""
        keep = np.exp(-1 / (years * _DAYS_A_YEAR))
        return _fading_sum(self.noise(name) * np.sqrt(1 - keep**2), keep)

    def walk(self, name: str, volatility: float, factors: dict[str, float], years: float, risk: float = 0.0) -> Floats:
        """Simulate a log price that has trends, falls in a crisis, and reverts to zero over about `years`.

        `factors` are its loadings on common random factors, and `risk` is its sensitivity to a crisis.
        """
        loadings = factors | {name: np.sqrt(max(0.0, 1 - sum(share**2 for share in factors.values())))}
        shocks = np.zeros(len(self.days))
        for factor, share in loadings.items():
            trend = 0.04 * self.wander(f"{factor} trend", 0.5)
            shocks += share * (self.noise(factor) * self.turbulence + trend)
        steps = (shocks - 0.22 * risk * self.stress) * volatility / np.sqrt(_DAYS_A_YEAR)
        return _fading_sum(steps, np.exp(-1 / (years * _DAYS_A_YEAR)))

    def short_rate(self, currency: str) -> Floats:
        multiple, offset = CURRENCIES[currency][3:]
        own = 0.25 * multiple * self.wander(f"{currency} rate", 3)
        rate: Floats = np.interp(self.years, _RATE_YEARS, _RATE_PATH) * multiple + offset + own
        return rate

    def long_yield(self, country: str) -> Floats:
        currency, premium = COUNTRIES[country]
        multiple, offset = CURRENCIES[currency][3:]
        anchor = np.interp(self.years, (1995, 2008, 2020, 2024), (5.0, 2.9, -0.2, 2.0)) * multiple + offset
        volatility = 0.35 if country == "JP" else 0.7
        factors = {"yields": 0.7, f"{currency} yields": 0.55, "equities": 0.25}
        level: Floats = anchor + premium + self.walk(f"{country} yield", volatility, factors, 1.5, 0.4)
        return level

    @cached_property
    def dollars(self) -> dict[str, Floats]:
        return {
            name: level * np.exp(self.walk(name, volatility, {"dollar": 0.7, "equities": risk / 2}, 3, risk))
            for name, (level, volatility, risk, _, _) in CURRENCIES.items()
        }

    def dividend_yield(self, name: str) -> Floats:
        usual = 1.4 + zlib.crc32(name.encode()) % 20 / 10
        return usual * np.exp(0.15 * self.wander(f"{name} dividends", 2) + 0.15 * self.stress)

    def spot(self, market: Market) -> Floats:
        if market.id not in self._spots:
            self._spots[market.id] = self._spot(market)
        return self._spots[market.id]

    def _spot(self, market: Market) -> Floats:
        assert market.usual_low and market.usual_high
        low, high = market.usual_low, market.usual_high
        if market.asset_class == "FX":
            return self.dollars[market.carry_id[:3]]
        if market.asset_class == "FI":
            # A notional bond with a 6% coupon.
            rate, life = self.long_yield(market.carry_id) / 100, _BOND_YEARS.get(market.id, 9)
            return sum((6 / (1 + rate) ** year for year in range(1, life + 1)), 100 / (1 + rate) ** life)
        elapsed = self.years - 1995
        if market.asset_class == "EQ":
            factors = {
                "equities": 0.55 if market.currency in ("JPY", "HKD") else 0.8,
                f"{market.currency} equities": 0.45,
            }
            volatility = 0.22 if market.id in ("NQ", "HC", "HI", "RTY") else 0.16
            return high / 7 * np.exp(0.065 * elapsed + self.walk(market.id, volatility, factors, 4, 1.0))
        if market.id in _ENERGY:
            factors = {"oil": 0.25 if market.id == "NG" else 0.9, "equities": 0.2}
            path = self.walk(market.id, _ENERGY[market.id], factors, 2.5, 0.5)
        else:
            path = self.walk(
                market.id, _METALS[market.id], {"metals": 0.7, "dollar": 0.3}, 4, 0.1 if market.id == "GC" else 0.5
            )
        return float(np.sqrt(low * high)) * np.exp(0.035 * (elapsed - 14) + path)
