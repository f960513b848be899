"""A book of markets or components: a portfolio that is rebalanced on the month's first Business Day."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from index_pipeline.common.arrays import Bools, Days
from index_pipeline.common.models import Id, MistakeError, Window, added
from index_pipeline.common.rounding import largest_rounding
from index_pipeline.engine.chain import with_reasons
from index_pipeline.engine.history import History
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import CarryYield, Inputs, LocalRollIndex, Requirement
from index_pipeline.kinds.base import Invariant, Weighted, gross_weight_between
from index_pipeline.portfolio.calculation import Calculation
from index_pipeline.portfolio.limits import FULL_GROSS
from index_pipeline.portfolio.schedule import MONTHLY
from index_pipeline.portfolio.terms import PortfolioTerms
from index_pipeline.signals.momentum import MonthsIn
from index_pipeline.signals.volatility import annualised

Signal = Literal["momentum", "risk_adjusted_momentum", "carry", "standardised_carry"]

_NO_SIGNAL, _NO_PRICE = "no signal", "no price"
_REASONS = np.array(["", _NO_SIGNAL, "no volatility", _NO_PRICE], dtype=object)
_SIDES = {
    "time_series": {"side": "sign(signal) * (abs(signal) >= 1e-12)"},
    # The upper half of the ranks is long and the lower half short. A market in the very middle is not held.
    "cross_section": {
        "place": "rank(signal if sizable else unknown)",
        "side": "sign((count(has(place)) + 1) / 2 - place)",
    },
}


class Book(Weighted):
    """A portfolio of markets or components that rebalances monthly, to inverse-volatility or fixed weights.

    Listed `markets` get weight = side * (1 / volatility) / sum(1 / volatility). The side is long or short by the
    `signal`, and long without one. Fixed `weights` are shared out among the markets that have a price.
    """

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

    @cached_property
    def _as_portfolio(self) -> PortfolioTerms:
        series, keys = {"priced": "has(price)"}, dict[str, Any](weights=self.weights, select="priced")
        if not self.weights:
            series["vol90"] = f"business_day_volatility({self.volatility_window})"
            series["sizable"] = "priced and has(vol90)"
            keys = {"weights": "1 / vol90", "select": "sizable", "decimals": self.decimals}
        if self.signal:
            window = self.months or (self.volatility_window if self.signal == "standardised_carry" else None)
            series |= {"signal": f"{self.signal}({window})" if window else self.signal} | _SIDES[self.sides]
            keys |= {"weights": "side / vol90", "select": "sizable and has(signal)"}
        keys |= {"lookback": self.lookback, "fixed_in_rolls": self.fixed_for_month}
        return PortfolioTerms(members=self.members, series=series, limits=FULL_GROSS, rebalance=MONTHLY, **keys)

    def calculate(self, members: Members, inputs: Inputs) -> History:
        history, series = Calculation(self._as_portfolio, members, inputs).result()[:2]
        if self.weights:
            return with_reasons(history, limit=np.where(series["priced"], "", _NO_PRICE))
        signal, vol90 = series.get("signal"), series["vol90"]
        lacks = np.where(series["sizable"], False if signal is None else np.isnan(signal), 2)
        limit = _REASONS[np.where(series["priced"], lacks, 3)]
        return with_reasons(history, signal=signal, rank=series.get("place"), volatility=annualised(vol90), limit=limit)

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
            raise MistakeError(
                "months", "a momentum signal needs this key, and no other signal takes it. Add or remove it."
            )
        if self.sides == "cross_section" and (not self.signal or len(self.markets) < 2):
            raise MistakeError("sides", "a cross section needs a signal and two or more markets.")
        return self
