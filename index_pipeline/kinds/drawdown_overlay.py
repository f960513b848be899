"""The drawdown overlay: the share in a portfolio follows the cushion above a floor, and the rest is in cash."""

from dataclasses import replace
from typing import Literal

import numpy as np

from index_pipeline.common.arrays import Floats, Ints, take
from index_pipeline.common.errors import DataError
from index_pipeline.common.models import Id, Positive, Share, Volatility, Window
from index_pipeline.engine.chain import chain
from index_pipeline.engine.history import BASE_LEVEL, History, Lookback, in_force, on_days
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import (
    Inputs,
)
from index_pipeline.kinds.base import (
    Invariant,
    Overlay,
    exposure_at_most,
    gross_weight_between,
)
from index_pipeline.signals.volatility import moments

Multiplier = Literal["printed", "half_variance", "half_variance_over_5", "half_variance_linear"]


class DrawdownOverlay(Overlay):
    node_keys = ("child", "cash")
    sets_exposure = True

    kind: Literal["drawdown_overlay"]
    cash: Id
    drawdown: Volatility
    peak_window: Window
    risk_aversion: Positive
    multiplier: Multiplier
    min_share: Share
    drawdown_window: Literal["lookback", "long", "short"]

    @property
    def sizes_on_the_day(self) -> bool:
        return True

    @property
    def members(self) -> list[str]:
        return [self.child, self.cash]

    def calculate(self, members: Members, inputs: Inputs) -> History:
        return drawdown_overlay(self, members, inputs.lag)

    def invariants(self, history: History) -> list[Invariant]:
        return [exposure_at_most(history, 1), gross_weight_between(history, 1, 1)]


def multiplier(spec: DrawdownOverlay, weights: Floats, mean: Floats, covariance: Floats) -> float:
    """Return the factor that turns the cushion above the floor into the share held in the portfolio.

    The formula is partly illegible in the handbook's scan, so the key `multiplier` picks one of four readings. The
    result is NaN if the portfolio has no variance.
    """
    variances, variance = np.diag(covariance), float(np.einsum("i,ij,j", weights, covariance, weights))
    dd, kappa = spec.drawdown, spec.risk_aversion
    if variance <= 0:
        return np.nan
    if spec.multiplier == "printed":
        return float((weights * (mean - kappa / 2 * variances)).sum()) / variance / (1 - dd**2)
    half_variance = float((weights * (mean - variances / 2)).sum()) / variance + 1 / 2
    divisors = {
        "half_variance": 1 - dd**2,
        "half_variance_over_5": kappa * (1 - dd**2),
        "half_variance_linear": 1 - dd + kappa * dd,
    }
    return half_variance / divisors[spec.multiplier]


def _multipliers(spec: DrawdownOverlay, members: Members, lag: int) -> tuple[Ints, Floats]:
    """Return the portfolio's rebalancing days that have enough history, and the multiplier on each of them."""
    universe, (portfolio, cash) = members.universe, members.children
    days = np.flatnonzero(portfolio.rebalanced)
    lookback = portfolio.lookback or Lookback(np.full(len(days), spec.peak_window), spec.peak_window, spec.peak_window)
    instruments = Members.of(universe, members.currency, [universe.instruments[k] for k in portfolio.columns])
    prices = np.ascontiguousarray(instruments.prices(np.arange(len(universe.days))))
    too_young = np.isnan(take(prices, days - lag - lookback.days_needed)) & (portfolio.units[days] != 0)
    ready = (days - lag >= lookback.days_needed) & ~too_young.any(axis=1) & np.isfinite(cash.level[days])
    found = []
    for day, window in zip(days[ready].tolist(), lookback.in_use[ready].tolist(), strict=True):
        s = day - lag
        mean_window = {"lookback": window, "long": lookback.long, "short": lookback.short}[spec.drawdown_window]
        # An instrument that has no price yet is not held.
        weights = np.nan_to_num(portfolio.units[day] * prices[day] / portfolio.level[day])
        mean = moments(prices, s, mean_window, lookback.mean_lag)[0]
        covariance = moments(prices, s, window, lookback.mean_lag, lookback.extra_returns)[1]
        found.append(multiplier(spec, weights, np.nan_to_num(mean), np.nan_to_num(covariance)) if weights.any() else 0)
        if np.isnan(found[-1]):
            raise DataError(f"The portfolio has no variance on {universe.days[s]}. Check for frozen NAVs.")
    return days[ready], np.array(found, dtype=float)


def drawdown_overlay(spec: DrawdownOverlay, members: Members, lag: int) -> History:
    """Return the history of an index that moves from a portfolio into cash as its level nears a floor.

    The portfolio's share is multiplier * (level - floor) / level on the selection day, kept between `min_share` and 1.
    The floor lies the fraction `drawdown` below the highest level of the last `peak_window` days.
    """
    (portfolio, cash), length = members.children, len(members.universe.days)
    days, multipliers = _multipliers(spec, members, lag)
    # The share depends on the index's own past, so that is followed here from one rebalance to the next.
    level = np.full(length, BASE_LEVEL)
    floors, unlimited = np.zeros(len(days)), np.zeros(len(days))
    for row, (day, following) in enumerate(zip(days.tolist(), [*days[1:], length - 1], strict=False)):
        s = day - lag
        floors[row] = (1 - spec.drawdown) * level[max(0, s - spec.peak_window + 1) : s + 1].max()
        unlimited[row] = multipliers[row] * max(0.0, level[s] - floors[row]) / level[s]
        share = min(1.0, max(spec.min_share, unlimited[row]))
        held = slice(day + 1, following + 1)
        growth = share * portfolio.level[held] / portfolio.level[day] + (1 - share) * cash.level[held] / cash.level[day]
        level[held] = level[day] * growth
    shares = np.clip(unlimited, spec.min_share, 1.0)
    limit = np.select([unlimited >= 1, unlimited <= spec.min_share], ["cap", "minimum share"], "")
    facts = {"multiplier": multipliers, "floor": floors, "level on the selection day": level[days - lag]}
    return replace(
        chain(members, days, np.column_stack([shares, 1 - shares]), lag=0),
        exposure=in_force(length, days, shares),
        limit=in_force(length, days, limit, ""),
        facts={name: on_days(length, days, values) for name, values in facts.items()},
    )
