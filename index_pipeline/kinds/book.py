"""A book of markets or components, rebalanced on the month's first Business Day."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from index_pipeline.common.arrays import LONG_AGO, Bools, Days, Floats, take
from index_pipeline.common.models import Id, MistakeError, Window, added
from index_pipeline.common.rounding import largest_rounding, round_half_away
from index_pipeline.engine.chain import Members, chain, to_full_gross, with_reasons
from index_pipeline.engine.history import History
from index_pipeline.kinds.base import (
    Invariant,
    Weighted,
    gross_weight_between,
)
from index_pipeline.kinds.requirements import (
    CarryYield,
    Inputs,
    LocalRollIndex,
    Requirement,
)
from index_pipeline.signals.carry import standardised_carry
from index_pipeline.signals.momentum import MonthsIn, momentum, risk_adjusted_momentum
from index_pipeline.signals.volatility import annualised

Signal = Literal["momentum", "risk_adjusted_momentum", "carry", "standardised_carry"]

_ZERO_SIGNAL = 1e-12
_NO_SIGNAL, _NO_PRICE = "no signal", "no price"


class Book(Weighted):
    """Listed `markets` are weighted by inverse volatility."""

    holds = "instruments"
    list_key = "markets"
    replaced_by_weights = ("markets", "signal", "months", "sides")
    leaves_out_absent = True

    kind: Literal["book"]
    markets: list[Id] = Field(default_factory=list)
    signal: Signal | None = None
    months: Annotated[int, Field(ge=1, le=120)] | None = None
    sides: Literal["time_series", "cross_section"] = "time_series"
    volatility_window: Window = 90
    decimals: Annotated[int, Field(ge=2, le=12)] | None = None
    lookback: MonthsIn = added("calendar_months")
    fixed_for_month: Literal["units", "contracts"] = added("units")

    @property
    def fixed_between_rebalancings(self) -> bool:
        return self.fixed_for_month == "units"

    @property
    def fewest_members(self) -> int:
        return 2 if self.sides == "cross_section" else 1

    @property
    def _on_carry(self) -> bool:
        return "carry" in (self.signal or "")

    def requirements(self) -> list[Requirement]:
        rolls = [LocalRollIndex(market) for market in self.markets if self.signal]
        return [*rolls, *(CarryYield(market) for market in self.markets if self._on_carry)]

    def calculate(self, members: Members, inputs: Inputs) -> History:
        universe = members.universe
        seen = take(universe.days, universe.rebalancing_days - inputs.lag, LONG_AGO)
        signals = [self._signal(inputs, market, seen) for market in self.markets if self.signal]
        drift = None if self.fixed_between_rebalancings else np.column_stack([*map(inputs.roll_ratio, self.members)])
        return book(self, members, np.column_stack(signals) if signals else None, inputs.lag, drift)

    def _signal(self, inputs: Inputs, market: str, seen: Days) -> Floats:
        """One market's signal for each Rebalancing Day t, from what was `seen` on s = t - lag."""
        found = inputs.local_roll_index(market, seen)
        if found is None:
            return np.full(len(seen), np.nan)
        local, e = found
        if self.months is not None:
            return (momentum if self.signal == "momentum" else risk_adjusted_momentum)(
                local, e, self.months, self.lookback
            )
        carry = inputs.carry(market, seen)
        return carry if self.signal == "carry" else standardised_carry(carry, local, e, self.volatility_window)

    def invariants(self, history: History) -> list[Invariant]:
        rounding = len(self.members) * largest_rounding(self.decimals) if self.decimals else 0.0
        return [gross_weight_between(history, 1 - rounding, 1 + rounding)]

    def left_out(self, history: History) -> dict[str, Bools]:
        assert history.rebalancings is not None
        limit = np.asarray(history.rebalancings.limit)
        return {"missing markets": limit == _NO_PRICE, "no carry": (limit == _NO_SIGNAL) & self._on_carry}

    def warnings(self, history: History, days: Days) -> list[str]:
        found = history.rebalancings
        if found is None or found.signal is None:
            return []
        silent = np.asarray(found.limit == _NO_SIGNAL)
        if not self._on_carry:
            # A young market has a volatility before it has a year of momentum. That is no gap.
            silent &= np.maximum.accumulate(np.isfinite(found.signal), axis=0)
        what = "carry" if self._on_carry else "momentum"
        return [
            f"{market} sat out months with no {what} signal, last on {days[found.days[months][-1]]}."
            for market, months in zip(found.members, silent.T, strict=True)
            if months.any()
        ]

    @model_validator(mode="after")
    def _signal_fits(self) -> Self:
        if self.signal and self.weights:
            raise MistakeError("signal", "a book with fixed weights has no signal. List its `markets` instead.")
        if ("momentum" in (self.signal or "")) != (self.months is not None):
            raise MistakeError("months", "give it for a momentum signal, and for no other.")
        if self.sides == "cross_section" and (not self.signal or len(self.markets) < 2):
            raise MistakeError("sides", "a cross section needs a signal and two or more markets.")
        return self


def time_series_sides(signal: Floats) -> Floats:
    """The signal's sign; none for NaN."""
    return np.where(np.abs(signal) >= _ZERO_SIGNAL, np.sign(signal), 0.0)


def ranks(signal: Floats, tickers: Sequence[str]) -> Floats:
    """1 for the highest signal of a row, ties by ticker A to Z; NaN stays NaN."""
    alphabetical = np.argsort(tickers)
    order = alphabetical[np.argsort(-signal[:, alphabetical], axis=1, kind="stable")]
    return np.where(np.isnan(signal), np.nan, np.argsort(order, axis=1) + 1.0)


def cross_section_sides(rank: Floats) -> Floats:
    """Of N ranked markets, the first N // 2 are long and the last N // 2 short."""
    count = np.isfinite(rank).sum(axis=1, keepdims=True)
    sides: Floats = (rank <= count // 2) * 1.0 - (rank > count - count // 2)
    return sides


def book(spec: Book, members: Members, signal: Floats | None, lag: int, drift: Floats | None = None) -> History:
    """weight = side * (1 / vol90) / sum(1 / vol90), or the fixed weights of the markets that exist."""
    universe = members.universe
    days = universe.rebalancing_days
    exists = np.isfinite(members.prices(days - lag))
    if spec.weights:
        history = chain(members, days, to_full_gross(np.array(list(spec.weights.values())) * exists), lag, drift=drift)
        return with_reasons(history, limit=np.where(exists, "", _NO_PRICE))
    volatility = universe.volatility(spec.volatility_window, lag)[:, universe.columns(members.names)]
    sizable = exists & np.isfinite(volatility)
    rank = None
    if signal is None:
        sides = sizable * 1.0
    elif spec.sides == "time_series":
        sides = time_series_sides(signal) * sizable
    else:
        rank = ranks(np.where(sizable, signal, np.nan), members.names)
        sides = cross_section_sides(rank)
    weights = to_full_gross(sides / volatility)
    if spec.decimals is not None:
        weights = round_half_away(weights, spec.decimals)
    silent = np.zeros_like(sizable) if signal is None else np.isnan(signal)
    reasons = np.array(["", _NO_SIGNAL, "no volatility", _NO_PRICE], dtype=object)
    limit = reasons[np.where(exists, np.where(sizable, silent, 2), 3)]
    history = chain(members, days, weights, lag, drift=drift)
    return with_reasons(history, signal=signal, rank=rank, volatility=annualised(volatility), limit=limit)
