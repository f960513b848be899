"""Weights that solve a problem: equal risk, least variance, and the highest return under a volatility.

Every problem has exactly one solution, and no step calls BLAS, so that all machines find the same weights.
"""

from typing import NamedTuple

import daqp
import numpy as np

from index_pipeline.common.arrays import Bools, Floats
from index_pipeline.common.compiling import compiled
from index_pipeline.portfolio.limits import CLOSE, Bounds, Limits, NoSolutionError
from index_pipeline.signals.volatility import volatility_of

_EQUALITY = 5  # daqp's code for it
_NO_BOUND = 1e30
# The solver's last digits may differ between its builds.
_DECIMALS = 10
# If a correlation matrix has an eigenvalue below this, some members' returns follow from the others'.
_DEPENDENT = 1e-10
# The appetite for return is searched between 1 / this and this, by halving the range of its logarithm.
_APPETITE, _HALVINGS = 1e7, 48
_MOST_SWEEPS = 100_000


def solve_quadratic(hessian: Floats, linear: Floats, rows: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Return the x that minimises x'Hx / 2 + linear'x, or None if there is none.

    `lower` and `upper` bound each element of x, and then each element of `rows @ x`.
    """
    sense = np.where(lower == upper, _EQUALITY, 0).astype(np.intc)
    sense[: len(linear)] = 0
    found: Floats
    found, _, outcome, _ = daqp.solve(hessian, linear, rows, upper, lower, sense, primal_tol=1e-11)
    used = np.concatenate([found, np.einsum("ij,j->i", rows, found)])
    return found if outcome == 1 and np.all((used <= upper + CLOSE) & (used >= lower - CLOSE)) else None


@compiled
def _equal_risk(covariance: Floats) -> Floats:
    """Return the weights with equal risk contributions, or NaN if the iteration does not converge.

    It solves x[i] * (covariance @ x)[i] = 1 for one member after another until no x moves, and scales x to sum to 1.
    """
    x = 1 / np.sqrt(np.diag(covariance))
    for _ in range(_MOST_SWEEPS):
        moved = 0.0
        for i in range(len(x)):
            others = -covariance[i, i] * x[i]
            for j in range(len(x)):
                others += covariance[i, j] * x[j]
            new = (np.sqrt(others * others + 4 * covariance[i, i]) - others) / (2 * covariance[i, i])
            moved, x[i] = max(moved, abs(new / x[i] - 1)), new
        if moved < 1e-13:
            weights: Floats = x / x.sum()
            return weights
    return np.full(len(x), np.nan)


def _require_moves(covariance: Floats) -> None:
    if not (np.diag(covariance) > 0).all():
        raise NoSolutionError("a member's price has not moved in the whole window")


def equal_risk(covariance: Floats) -> Floats:
    """Return the positive weights that sum to 1 and contribute equally to the variance."""
    _require_moves(covariance)
    if np.isnan(weights := _equal_risk(covariance)).any():
        raise NoSolutionError("some members' returns cancel out, so no weights give them equal risk")
    return weights


class _Constraint(NamedTuple):
    """Limits on the sum of some weights, under the name that the rulebook has for them."""

    name: str
    inside: Bools
    least: float
    most: float


class Optimiser:
    """Finds the selected members' weights for one rebalancing, by least variance or highest return within limits.

    No weight is negative unless the limit `least` allows it.
    """

    def __init__(self, limits: Limits, bounds: Bounds, selected: Bools, covariance: Floats) -> None:
        _require_moves(covariance)
        self._covariance, self._ceiling = covariance, limits.max_volatility or np.inf
        # The solver's tolerances are absolute, so it works on weights times their share of the typical volatility.
        deviations = np.sqrt(np.diag(covariance))
        self._scale = deviations / deviations.mean()
        self._correlation = covariance / np.outer(deviations, deviations)
        if np.linalg.eigvalsh(self._correlation)[0] < _DEPENDENT:
            raise NoSolutionError(
                "some members' returns follow from the others', so many weights would do equally well"
            )
        self._each = bounds.each[selected]
        self._least = np.where(np.isinf(bounds.least), 0.0, bounds.least)[selected]
        everyone = np.ones(len(covariance), dtype=bool)
        self._sums = [_Constraint(name, inside[selected], *sums) for name, (inside, *sums) in bounds.groups.items()]
        if limits.sum is not None:
            self._sums.append(_Constraint("sum", everyone, limits.sum, limits.sum))
        elif limits.max_sum is not None and not limits.volatility:
            self._sums.append(_Constraint("max_sum", everyone, -np.inf, limits.max_sum))

    def _solved(self, reward: Floats, without: frozenset[str] = frozenset()) -> Floats | None:
        """Return the weights with the best balance of variance and `reward`, or None if the limits allow none.

        The limits named in `without` are ignored.
        """
        each = np.full(len(reward), np.inf) if "each" in without else self._each
        least = np.maximum(-each, np.minimum(self._least, 0.0) if "least" in without else self._least)
        sums = [constraint for constraint in self._sums if constraint.name not in without]
        rows = np.array([constraint.inside / self._scale for constraint in sums]).reshape(len(sums), len(reward))
        lower = np.concatenate([least * self._scale, [constraint.least for constraint in sums]])
        upper = np.concatenate([each * self._scale, [constraint.most for constraint in sums]])
        if (lower > upper).any():
            return None
        lower, upper = np.maximum(lower, -_NO_BOUND), np.minimum(upper, _NO_BOUND)
        found = solve_quadratic(self._correlation, -reward / self._scale, rows, lower, upper)
        return None if found is None else np.clip(found / self._scale, least, each)

    def _calmest(self, without: frozenset[str] = frozenset()) -> Floats | None:
        """Return the weights with the least variance, or None if no weights meet the limits and `max_volatility`."""
        found = self._solved(np.zeros(len(self._scale)), without)
        ceiling = np.inf if "max_volatility" in without else self._ceiling
        return found if found is not None and volatility_of(found, self._covariance) <= ceiling + CLOSE else None

    def _clash(self) -> NoSolutionError:
        """Return an error that names limits which cannot hold together, but could if any one were dropped."""
        needless = frozenset[str]()
        names = ["max_volatility", "least", "each", *(constraint.name for constraint in self._sums)]
        for name in names:
            if self._calmest(needless | {name}) is None:
                needless |= {name}
        clashing = [f"`{name}`" for name in names if name not in needless]
        return NoSolutionError(f"the limits {' and '.join(clashing)} clash for the {len(self._scale)} selected members")

    def least_variance(self) -> Floats:
        if (found := self._calmest()) is None:
            raise self._clash()
        return np.round(found, _DECIMALS)

    def highest_return(self, returns: Floats) -> Floats:
        """Return the weights with the highest expected return whose volatility is within `max_volatility`.

        It bisects on the appetite for return in a mean-variance problem, since the volatility rises with that appetite.
        If the ceiling does not bind, it picks the least volatile of the weights with the highest return.
        """
        best = self.least_variance()
        reward = returns / (np.abs(returns).max() or 1.0)
        low, high = -np.log(_APPETITE), np.log(_APPETITE)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            found = self._solved(np.exp(middle) * reward)
            if found is not None and volatility_of(found, self._covariance) <= self._ceiling:
                low, best = middle, found
            else:
                high = middle
        return np.round(best, _DECIMALS)
