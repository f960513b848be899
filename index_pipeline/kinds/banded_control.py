"""A volatility control that trades only outside a band, with lagged costs and a fee."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from index_pipeline.common.arrays import Bools, Floats, days_between, lagged, log_returns
from index_pipeline.common.compiling import compiled
from index_pipeline.common.models import Charge, Positive, Share, Volatility, Window
from index_pipeline.engine.history import History
from index_pipeline.engine.holding import gross_value, holding
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import (
    Inputs,
)
from index_pipeline.engine.universe import Universe
from index_pipeline.kinds.base import (
    Invariant,
    Overlay,
    exposure_at_most,
)
from index_pipeline.signals.volatility import ewma_volatility


class BandedControl(Overlay):
    sets_exposure = True
    scales_its_child = True

    kind: Literal["banded_control"]
    target: Volatility
    cap: Annotated[Positive, Field(le=100)]
    window: Window
    annualisation: Positive
    rebalance_threshold: Share
    fee: Charge
    basis: Literal[360, 365] = 365

    @property
    def pays_on_the_day(self) -> bool:
        return False

    def calculate(self, members: Members, inputs: Inputs) -> History:
        return banded_control(self, members.universe, members.children[0], inputs.lag)

    def invariants(self, history: History) -> list[Invariant]:
        return [exposure_at_most(history, self.cap)]


def realised_volatility(spec: BandedControl, base: History, lag: int) -> Floats:
    """Return the base index's annualised volatility on each day, from its log returns up to `lag` days before.

    It is sqrt(annualisation / window * the sum of the squared returns). Returns up to the base index's start are set so
    that they give the target volatility.
    """
    history = spec.window + lag
    returns = np.concatenate([np.zeros(history), log_returns(base.level)])
    returns[: history + base.first + 1] = spec.target / np.sqrt(spec.annualisation)
    volatility = lagged(ewma_volatility(returns, spec.window, 1.0, spec.annualisation), lag)[history:]
    # Exactly the target until a real return comes into view.
    volatility[: base.first + lag + 1] = spec.target
    return volatility


def banded_control(spec: BandedControl, universe: Universe, base: History, lag: int) -> History:
    volatility = realised_volatility(spec, base, lag)
    with np.errstate(divide="ignore"):
        unlimited = spec.target / volatility
    fx = universe.fx(base.currency)
    level, z, exposure, cost, fee, traded = _index(
        base.first,
        lag,
        base.level,
        base.rebalanced,
        universe.may_trade,
        unlimited,
        spec.cap,
        spec.rebalance_threshold,
        gross_value(base.units, base.columns, universe.value * universe.cost_rate, fx, 0),
        spec.fee * days_between(universe.days) / spec.basis,
    )
    return replace(
        holding(base, z, level, cost, fee, traded),
        exposure=exposure,
        volatility=volatility,
        limit=np.where(exposure == spec.cap, "cap", ""),
    )


@compiled
def _index(
    first: int,
    lag: int,
    base: Floats,
    base_rebalanced: Bools,
    trading: Bools,
    unlimited: Floats,
    cap: float,
    threshold: float,
    cost_per_unit: Floats,
    accrued: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Bools]:
    length = len(base)
    level, exposure = np.full(length, np.nan), np.full(length, np.nan)
    z, cost, fee = np.zeros(length), np.zeros(length), np.zeros(length)
    traded = base_rebalanced.copy()
    owed = 0.0
    for t in range(first, length):
        wanted = min(cap, unlimited[t])
        if t == first:
            level[t], exposure[t], z[t] = base[t], wanted, wanted
            continue
        cost[t], fee[t] = owed, level[t - 1] * accrued[t]
        level[t] = level[t - 1] - fee[t] + z[t - 1] * (base[t] - base[t - 1]) - cost[t]
        exposure[t], z[t] = exposure[t - 1], z[t - 1]
        if trading[t] and wanted != exposure[t] and abs(unlimited[t] / exposure[t] - 1) >= threshold:
            exposure[t], traded[t] = wanted, True
        if traded[t]:
            seen = max(t - lag, first)
            z[t] = exposure[t] * level[seen] / base[seen]
        owed = abs(z[t] - z[t - 1]) * cost_per_unit[t]
    return level, z, exposure, cost, fee, traded
