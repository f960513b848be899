"""The Investment Portfolio: constrained mean-variance weights, more often and on less history in stress."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from index_pipeline.common.arrays import Floats, as_day, first_true, month_of
from index_pipeline.common.errors import DataError
from index_pipeline.common.models import Id, MistakeError, Model, Positive, Share, Window, added
from index_pipeline.engine.chain import chain, with_reasons
from index_pipeline.engine.history import History, Lookback, on_days
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import (
    Inputs,
    Observed,
    Requirement,
)
from index_pipeline.kinds.base import (
    Invariant,
    Kind,
    gross_weight_between,
)
from index_pipeline.portfolio.solvers import solve_quadratic
from index_pipeline.signals.volatility import annualised, moments

_BINDS = 1e-9


class Group(Model):
    cap: Share
    members: dict[Id, Share]


class MeanVariance(Kind):
    holds = "instruments"

    kind: Literal["mean_variance"]
    groups: dict[str, Group]
    risk_aversion: Positive
    window: Window
    stress_window: Window
    stress_index: Id
    stress_level: Positive
    rebalance_months: Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)]
    start: date
    mean_window_end: Literal["selection_day", "day_before"] = added("selection_day")
    covariance_returns: Literal["window", "window_plus_one"] = added("window")

    @property
    def sizes_on_the_day(self) -> bool:
        return True

    @property
    def members(self) -> list[str]:
        return [name for group in self.groups.values() for name in group.members]

    @property
    def members_key(self) -> str:
        return "groups"

    def requirements(self) -> list[Requirement]:
        return [Observed(self.stress_index, "close")]

    def calculate(self, members: Members, inputs: Inputs) -> History:
        return mean_variance(self, members, inputs.daily(Observed(self.stress_index, "close")), inputs.lag)

    def invariants(self, history: History) -> list[Invariant]:
        return [gross_weight_between(history, 1, 1)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.members)) < len(self.members):
            raise MistakeError("groups", "a component is in two groups. Keep each component in one group only.")
        if self.stress_window > self.window:
            raise MistakeError("stress_window", "it must not be longer than `window`.")
        return self


def _constraints(spec: MeanVariance) -> tuple[Floats, Floats, Floats]:
    """Return a matrix of which members are in each group, the members' caps, and the groups' caps."""
    groups = spec.groups.values()
    inside = np.array([[name in group.members for name in spec.members] for group in groups], dtype=float)
    caps = np.array([cap for group in groups for cap in group.members.values()])
    return inside, caps, np.array([group.cap for group in groups])


def optimal_weights(spec: MeanVariance, mean: Floats, covariance: Floats) -> Floats | None:
    """Return the long-only, fully invested mean-variance weights within the caps, or None if there are none.

    The weights w maximise mean'w - risk_aversion / 2 * w' covariance w.
    """
    inside, caps, group_caps = _constraints(spec)
    hessian = spec.risk_aversion * covariance
    # The solver's tolerances are absolute, and daily variances are tiny.
    scale = np.trace(hessian) / len(mean) or 1.0
    upper = np.concatenate([caps, group_caps, [1.0]])
    lower = np.concatenate([np.zeros(len(upper) - 1), [1.0]])
    weights = solve_quadratic(hessian / scale, -mean / scale, np.vstack([inside, np.ones(len(mean))]), lower, upper)
    return None if weights is None else np.where(weights < 1e-12, 0.0, np.minimum(weights, caps))


def mean_variance(spec: MeanVariance, members: Members, stress: Floats, lag: int) -> History:
    universe = members.universe
    length = len(universe.days)
    prices = np.ascontiguousarray(members.prices(np.arange(length)))
    quarterly = universe.month_end & np.isin(month_of(universe.month_end_of) % 12 + 1, spec.rebalance_months)
    mean_lag, extra_returns = int(spec.mean_window_end == "day_before"), int(spec.covariance_returns != "window")
    ready = (
        np.arange(length)
        >= first_true(np.isfinite(prices).all(axis=1)) + spec.window + (mean_lag or extra_returns) + lag
    )
    first = first_true(quarterly & ready & (universe.days >= as_day(spec.start)))
    days = first + np.flatnonzero(universe.month_end[first:])
    if len(days) and np.isnan(stress[first - lag]):
        raise DataError(f"observations: {spec.stress_index} has no close by {universe.days[first - lag]}. Add it.")
    days = days[quarterly[days] | (stress[days - lag] >= spec.stress_level)]
    windows = np.where(stress[days - lag] >= spec.stress_level, spec.stress_window, spec.window)
    weights, means, deviations = (np.zeros((len(days), len(members.names))) for _ in range(3))
    for row, day in enumerate(days.tolist()):
        means[row], covariance = moments(prices, day - lag, windows[row], mean_lag, extra_returns)
        solution = optimal_weights(spec, means[row], covariance)
        if solution is None:
            raise DataError(
                f"The optimisation on {universe.days[day - lag]}, for the rebalance on {universe.days[day]}, has "
                "no solution. Check that the caps allow 100% and that the components' prices move."
            )
        weights[row], deviations[row] = solution, np.sqrt(np.diag(covariance))
    inside, caps, group_caps = _constraints(spec)
    group_full = (weights @ inside.T >= group_caps - _BINDS) @ inside > 0
    limit = np.select([weights == 0, weights >= caps - _BINDS, group_full], ["zero", "cap", "group cap"], "")
    facts = {
        f"{spec.stress_index} on the selection day": on_days(length, days, stress[days - lag]),
        "lookback window": on_days(length, days, windows),
    }
    history = with_reasons(
        chain(members, days, weights, lag=0), signal=means, volatility=annualised(deviations), limit=limit
    )
    return replace(
        history, facts=facts, lookback=Lookback(windows, spec.window, spec.stress_window, mean_lag, extra_returns)
    )
