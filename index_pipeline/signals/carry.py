"""Carry Yields of the four asset classes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from index_pipeline.common.arrays import LONG_AGO, Day, Days, Floats, Ints, latest, take
from index_pipeline.futures.cmfi import Cmfi
from index_pipeline.futures.roll import RollIndex
from index_pipeline.marketdata import fx
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.series import Series, same_dates
from index_pipeline.signals.momentum import per_unit_of_risk

BondCarry = Literal["slope_over_duration", "both_over_duration", "roll_down_times_duration"]


@dataclass(frozen=True, eq=False)
class Carry:
    """A market's carry on each date on which an input changed, with the date of the oldest input behind it."""

    days: Days
    carry: Floats
    oldest: Days

    def before(self, days: Days, max_age: int) -> Floats:
        """Return each day's carry from inputs dated strictly before it, and at most `max_age` calendar days before."""
        rows = latest(self.days, days, strictly=True)
        return np.where(days - max_age <= take(self.oldest, rows, LONG_AGO), take(self.carry, rows), np.nan)

    def through(self, day: Day) -> "Carry":
        kept = self.days <= day
        return Carry(self.days[kept], self.carry[kept], self.oldest[kept])

    def followed_by(self, other: "Carry", day: Day) -> "Carry":
        """Return a series that has this carry before `day`, and the `other` carry from that day on."""
        old, new = self.days < day, other.days >= day
        names = ("days", "carry", "oldest")
        return Carry(*(np.concatenate([getattr(self, n)[old], getattr(other, n)[new]]) for n in names))

    def on(self, days: Days) -> Floats:
        rows = latest(self.days, days)
        return np.where(take(self.days, rows, LONG_AGO) == days, take(self.carry, rows), np.nan)


def carry_inputs(market: Market) -> list[tuple[str, str]]:
    """The observations that a market's carry needs. A commodity needs only its own curve."""
    name = market.carry_id or market.id
    return {
        "CO": [],
        "EQ": [(name, "dividend_yield"), (market.currency, "rate_1y")],
        "FI": [(name, "yield_3m"), (name, "yield_5y"), (name, "yield_10y")],
        "FX": [(name, "spot"), (name, "forward_3m")],
    }[market.asset_class]


def carry_series(market: Market, data: MarketData) -> list[Series]:
    if market.asset_class == "FX":
        return [fx.rate(data, name[:3], name[3:], field) for name, field in carry_inputs(market)]
    return [data.series(name, field) for name, field in carry_inputs(market)]


def commodity_carry(cmfi: Cmfi) -> Carry:
    """Return a commodity's carry: its 1-month CMFI over its 13-month CMFI, less 1. Backwardation is positive."""
    defined = cmfi.far != 0
    return Carry(cmfi.days[defined], cmfi.near[defined] / cmfi.far[defined] - 1, cmfi.days[defined])


def bond_carry(y3m: Floats, y5: Floats, y10: Floats, formula: BondCarry) -> Floats:
    """Return a bond market's carry from the slope and the roll-down of its yield curve.

    The slope is the 10-year yield less the 3-month yield, and the roll-down is the 10-year less the 5-year, all as
    fractions. `formula` says how they are combined with the duration of a ten-year par bond.
    """
    safe = np.where(y10 == 0, 1.0, y10)
    duration = np.where(y10 == 0, 10.0, (1 - (1 + safe) ** -10) / safe)
    slope, roll_down = y10 - y3m, y10 - y5
    if formula == "both_over_duration":
        return (slope + roll_down) / duration
    if formula == "roll_down_times_duration":
        return slope + roll_down / 5 * duration
    return slope / duration + roll_down / 5


def observed_carry(market: Market, data: MarketData, formula: BondCarry) -> Carry:
    """Return the carry of an equity, bond or FX market, calculated from observations.

    For equities it is the dividend yield less the one-year rate, and for FX spot / forward - 1. Bonds use `bond_carry`.
    """
    inputs = carry_series(market, data)
    if market.asset_class == "FX":
        days, spot, forward = same_dates(*inputs)
        return Carry(days, spot / forward - 1, days)
    days = np.sort(np.concatenate([series.dates for series in inputs]).view(np.int64), kind="stable")
    days = days[np.diff(days, prepend=-(10**6)) > 0].view("datetime64[D]")
    rows = [latest(series.dates, days) for series in inputs]
    values = [take(series.values, at) for series, at in zip(inputs, rows, strict=True)]
    oldest = np.min([take(series.dates, at, LONG_AGO) for series, at in zip(inputs, rows, strict=True)], axis=0)
    if market.asset_class == "EQ":
        carry = (values[0] - values[1]) / 100
    else:
        carry = bond_carry(values[0] / 100, values[1] / 100, values[2] / 100, formula)
    known = np.isfinite(carry)
    return Carry(days[known], carry[known], oldest[known])


def standardised_carry(carry: Floats, index: RollIndex, e: Ints, window: int) -> Floats:
    """Return the carry divided by the annualised volatility of the market's local roll index.

    The volatility is that of the last `window` daily log returns up to each of the rows `e`.
    """
    return per_unit_of_risk(carry, index, e - window + 1, e)
