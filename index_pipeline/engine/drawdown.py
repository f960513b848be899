"""The drawdown overlay: the share in the Investment Portfolio follows the cushion above a floor."""

from dataclasses import replace

import numpy as np

from index_pipeline.arrays import Floats
from index_pipeline.engine.chain import Members, chain
from index_pipeline.engine.history import BASE_LEVEL, History, in_force, on_days
from index_pipeline.engine.mean_variance import lookback, moments
from index_pipeline.errors import DataError
from index_pipeline.rulebooks.nodes import DrawdownOverlay, MeanVariance


def multiplier(spec: DrawdownOverlay, weights: Floats, mean: Floats, covariance: Floats) -> float:
    """The candidates for the formula that the handbook's scan garbles."""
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


def drawdown_overlay(
    spec: DrawdownOverlay, members: Members, portfolio_spec: MeanVariance, stress: Floats, lag: int
) -> History:
    """share = min(1, max(min_share, multiplier * max(0, Index[s] - floor) / Index[s]))."""
    universe, (portfolio, cash) = members.universe, members.children
    length = len(universe.days)
    days = np.flatnonzero(portfolio.rebalanced)
    prices = np.ascontiguousarray(
        Members.of(universe, members.currency, portfolio_spec.members).prices(np.arange(length))
    )
    # The share depends on the index's own past, so that is followed here from one rebalance to the next.
    level = np.full(length, BASE_LEVEL)
    multipliers, floors, unlimited = (np.zeros(len(days)) for _ in range(3))
    for row, (day, following) in enumerate(zip(days.tolist(), [*days[1:], length - 1], strict=False)):
        s = day - lag
        window = {
            "lookback": lookback(portfolio_spec, stress[s]),
            "long": portfolio_spec.window,
            "short": portfolio_spec.stress_window,
        }[spec.drawdown_window]
        weights = portfolio.units[day] * prices[day] / portfolio.level[day]
        covariance = moments(prices, s, lookback(portfolio_spec, stress[s]))[1]
        multipliers[row] = multiplier(spec, weights, moments(prices, s, window)[0], covariance)
        if np.isnan(multipliers[row]):
            raise DataError(f"The portfolio has no variance on {universe.days[s]}. Check for frozen NAVs.")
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
