"""The daily risk control overlay."""

from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from index_pipeline.common.arrays import Bools, Floats, days_between, lagged, log_returns
from index_pipeline.common.compiling import compiled
from index_pipeline.common.models import MistakeError, Positive, Rate, Share, Spread, Volatility, Window, added
from index_pipeline.engine.chain import Money, chain
from index_pipeline.engine.history import History, in_force
from index_pipeline.engine.holding import gross_value
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import (
    CashRate,
    Inputs,
    Requirement,
)
from index_pipeline.kinds.base import (
    TOLERANCE,
    Invariant,
    Overlay,
    exposure_at_most,
)
from index_pipeline.signals.volatility import ewma_volatility

Decay = Annotated[float, Field(gt=0, le=1)]
Lag = Annotated[int, Field(ge=0, le=20)]

_LOOK_THROUGH = "look-through leverage of the child"
_LIMITS = np.array(["", "cap", "look-through cap"], dtype=object)


class RiskControl(Overlay):
    sets_exposure = True
    scales_its_child = True

    kind: Literal["risk_control"]
    target: Volatility
    cap: Annotated[Positive, Field(le=100)]
    # One for all windows, or one for each. 1 gives the simple estimate.
    decay: Decay | list[Decay] = 0.98
    windows: Annotated[list[Window], Field(min_length=1)] = Field(default_factory=lambda: [19, 89])
    annualisation: Positive = 252.0
    rebalance_threshold: Share = 0.0
    # True applies `cap` to the look-through leverage too; a number gives that its own cap.
    look_through_cap: bool | Positive = False
    cash_rate: Rate | None = None
    basis: Literal[360, 365] = 360
    funding_spread: Spread = added(0.0)
    cost_netting: bool = added(True)
    recursive: bool = added(False)
    ewma_mean: bool = added(False)
    # By default the rulebook's `lag`.
    volatility_lag: Lag | None = added(None)
    sizing_lag: Lag | None = added(None)

    @property
    def pays_on_the_day(self) -> bool:
        return self.cost_netting

    @property
    def decays(self) -> list[float]:
        return self.decay if isinstance(self.decay, list) else [self.decay] * len(self.windows)

    @property
    def sizes_on_the_day(self) -> bool:
        return 0 in (self.volatility_lag, self.sizing_lag)

    @property
    def leverage_cap(self) -> float | None:
        return self.cap if self.look_through_cap is True else self.look_through_cap or None

    def requirements(self) -> list[Requirement]:
        return [CashRate(self.cash_rate)] if self.cash_rate else []

    def calculate(self, members: Members, inputs: Inputs) -> History:
        cash_rate = inputs.daily(CashRate(self.cash_rate)) + self.funding_spread if self.cash_rate else None
        return risk_control(self, members, inputs.lag, cash_rate)

    def invariants(self, history: History) -> list[Invariant]:
        found = [exposure_at_most(history, self.cap)]
        if self.leverage_cap and history.exposure is not None:
            within = history.exposure * history.facts[_LOOK_THROUGH] <= self.leverage_cap + TOLERANCE
            found.append(Invariant("look-through leverage within its cap", within | ~history.rebalanced))
        return found

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.decays) != len(self.windows):
            raise MistakeError("decay", "give one number, or one for each of the `windows`.")
        if self.recursive and 1 in self.decays:
            raise MistakeError(
                "recursive", "with a `decay` of 1 the estimate would never move. Lower `decay`, or remove this key."
            )
        if self.funding_spread and not self.cash_rate:
            raise MistakeError(
                "funding_spread", "it is added to `cash_rate`, which is not given. Add `cash_rate`, or remove this key."
            )
        return self


@compiled
def _outside_band(wanted: Floats, ceiling: Floats, threshold: float) -> Bools:
    """Return, for each day, whether the risk control trades.

    It does if the exposure would change by the relative `threshold` or more, or stands above the day's `ceiling`.
    """
    trade = np.zeros(len(wanted), dtype=np.bool_)
    current = np.inf
    for row in range(len(wanted)):
        if current > ceiling[row] or abs(wanted[row] / current - 1) >= threshold:
            trade[row], current = True, wanted[row]
    return trade


def risk_control(spec: RiskControl, members: Members, lag: int, cash_rate: Floats | None = None) -> History:
    """Return the history of an index that varies its exposure to a child so as to meet a volatility target.

    On each Business Day, the wanted exposure is min(cap, target / the highest of the child's EWMA volatilities).
    """
    universe, child = members.universe, members.children[0]
    length = len(universe.days)
    returns = log_returns(child.level)
    seen, lag = (lag if own is None else own for own in (spec.volatility_lag, spec.sizing_lag))
    facts = {}
    for window, decay in zip(spec.windows, spec.decays, strict=True):
        name = f"volatility over {window} days" + f" at {decay:g}" * isinstance(spec.decay, list)
        estimate = ewma_volatility(
            returns, window, decay, spec.annualisation, recursive=spec.recursive, centred=spec.ewma_mean
        )
        facts[name] = lagged(estimate, seen)
    volatility = np.max(list(facts.values()), axis=0)
    ceiling = np.full(length, spec.cap)
    with np.errstate(divide="ignore"):
        if spec.leverage_cap:
            fx = universe.fx(members.currency)
            gross = gross_value(child.units, child.columns, universe.value, fx, lag) / lagged(child.level, lag)
            facts[_LOOK_THROUGH] = gross
            ceiling = np.fmin(ceiling, spec.leverage_cap / gross)
        wanted = np.minimum(ceiling, spec.target / volatility)
    ready = universe.may_trade & np.isfinite(volatility) & np.isfinite(lagged(child.level, lag))
    money = None
    if cash_rate is not None:
        ready &= np.isfinite(cash_rate)
        money = Money.of_cash(lagged(cash_rate) * days_between(universe.days) / spec.basis)
        facts["cash rate"] = lagged(cash_rate)
    days = np.flatnonzero(ready)
    days = days[_outside_band(wanted[days], ceiling[days], spec.rebalance_threshold)]
    bound = np.where(wanted < ceiling, 0, np.where(ceiling < spec.cap, 2, 1))
    return replace(
        chain(members, days, wanted[days, None], lag, money, netted=spec.cost_netting),
        rebalancings=None,
        exposure=in_force(length, days, wanted[days]),
        volatility=volatility,
        limit=in_force(length, days, _LIMITS[bound[days]], ""),
        facts=facts,
    )
