"""The daily risk control overlay."""

from dataclasses import replace

import numpy as np
from numba import njit

from index_pipeline.arrays import Bools, Floats, Ints, days_between, lagged, log_returns
from index_pipeline.engine.chain import Members, chain
from index_pipeline.engine.history import History, in_force
from index_pipeline.rulebooks.nodes import RiskControl
from index_pipeline.signals.volatility import ewma_volatility

LOOK_THROUGH = "look-through leverage of the child"
_LIMITS = np.array(["", "cap", "look-through cap"], dtype=object)


@njit(cache=True)
def gross_value(units: Floats, columns: Ints, value: Floats, fx: Floats, lag: int) -> Floats:
    """sum |n[m,t]| * R[m,t-lag] * X[m,t-lag]."""
    gross = np.zeros(len(units))
    for t in range(lag, len(units)):
        total = 0.0
        for k in range(len(columns)):
            if units[t, k] != 0:
                total += abs(units[t, k]) * value[t - lag, columns[k]] * fx[t - lag, columns[k]]
        gross[t] = total
    return gross


@njit(cache=True)
def _outside_band(wanted: Floats, ceiling: Floats, threshold: float) -> Bools:
    """Whether to trade: the exposure would move by the threshold or more, or stands above a cap."""
    trade = np.zeros(len(wanted), dtype=np.bool_)
    current = np.inf
    for row in range(len(wanted)):
        if current > ceiling[row] or abs(wanted[row] / current - 1) >= threshold:
            trade[row], current = True, wanted[row]
    return trade


def risk_control(spec: RiskControl, members: Members, lag: int, cash_rate: Floats | None = None) -> History:
    """exposure = min(cap, target / the highest of the EWMA volatilities), on each Business Day."""
    universe, child = members.universe, members.children[0]
    length = len(universe.days)
    returns = log_returns(child.level)
    facts = {
        f"volatility over {window} days": lagged(ewma_volatility(returns, window, spec.decay, spec.annualisation), lag)
        for window in spec.windows
    }
    volatility = np.max(list(facts.values()), axis=0)
    ceiling = np.full(length, spec.cap)
    with np.errstate(divide="ignore"):
        if spec.leverage_cap:
            fx = universe.fx(members.currency)
            gross = gross_value(child.units, child.columns, universe.value, fx, lag) / lagged(child.level, lag)
            facts[LOOK_THROUGH] = gross
            ceiling = np.fmin(ceiling, spec.leverage_cap / gross)
        wanted = np.minimum(ceiling, spec.target / volatility)
    ready = universe.business & np.isfinite(volatility)
    cash_return = None
    if cash_rate is not None:
        ready &= np.isfinite(cash_rate)
        cash_return = lagged(cash_rate) * days_between(universe.days) / spec.basis
        facts["cash rate"] = lagged(cash_rate)
    days = np.flatnonzero(ready)
    days = days[_outside_band(wanted[days], ceiling[days], spec.rebalance_threshold)]
    bound = np.where(wanted < ceiling, 0, np.where(ceiling < spec.cap, 2, 1))
    return replace(
        chain(members, days, wanted[days, None], lag, cash_return),
        rebalancings=None,
        exposure=in_force(length, days, wanted[days]),
        volatility=volatility,
        limit=in_force(length, days, _LIMITS[bound[days]], ""),
        facts=facts,
    )
