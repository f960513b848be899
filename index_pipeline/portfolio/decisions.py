"""What a portfolio decides on its selection days: the members, their weights within the limits, and the exposure."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from index_pipeline.common.arrays import LONG_AGO, Array, Bools, Days, Floats, Ints, latest, take
from index_pipeline.common.rounding import round_half_away
from index_pipeline.engine.requirements import AdvisedWeights, Inputs
from index_pipeline.formulas.evaluation import Evaluation
from index_pipeline.portfolio.keys import by_member
from index_pipeline.portfolio.limits import Bounds, Limits, NoSolutionError, limited, scaled_to_their_total
from index_pipeline.portfolio.solvers import Optimiser, equal_risk
from index_pipeline.portfolio.terms import HOLD, Advised, PortfolioTerms, Solver

NOT_SELECTED, FALLBACK = "not selected", "fallback"
_SELECTION = np.array(["", NOT_SELECTED], dtype=object)
_NO_LIMITS = Limits()

# Gives the weights on a selection day, for the members that are selected. NaN where they are not known.
OwnWeights = Callable[[int, Bools], Floats]


@dataclass(frozen=True, eq=False)
class Decisions:
    """The weights that a portfolio has decided, and their reasons, by rebalancing (row) and member (column)."""

    # NaN or infinite where a weight is not known.
    weights: Floats
    # The limit that binds each weight, or why it is 0; '' if nothing does.
    limit: Array
    # The key of the first formula that lacks a value, and why there is no solution. Each is '' if all is well.
    unknown_in: Array
    problem: Array

    def __getitem__(self, rows: Any) -> "Decisions":
        return Decisions(self.weights[rows], self.limit[rows], self.unknown_in[rows], self.problem[rows])

    @contextmanager
    def noting_problem(self, row: int) -> Iterator[None]:
        """Catch a NoSolutionError in the `with` block, record its message for this row, and zero the row's weights."""
        try:
            yield
        except NoSolutionError as error:
            self.weights[row], self.problem[row] = 0.0, str(error)

    def noting_unknown(self, key: str) -> "Decisions":
        """Return the decisions with the formula `key` blamed for any unknown weights that have no cause yet."""
        lacks = ~np.isfinite(self.weights).all(axis=1)
        if not lacks.any():
            return self
        return replace(self, unknown_in=np.where(lacks & (self.unknown_in == ""), key, self.unknown_in))


def joined(parts: Sequence[Decisions]) -> Decisions:
    names = ("weights", "limit", "unknown_in", "problem")
    return Decisions(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


class Decider:
    """Works out a portfolio's weights from its rules. `rows` are always selection days, as positions in `days`."""

    def __init__(
        self, terms: PortfolioTerms, evaluation: Evaluation, inputs: Inputs, days: Days, own: OwnWeights | None
    ) -> None:
        self._terms, self._evaluation, self._inputs, self._days, self._own = terms, evaluation, inputs, days, own
        self._formulas = terms.formulas.by_key
        self._width = len(terms.members)

    def targets(self, rows: Ints) -> Decisions:
        """Return the weights of the selected members within the limits, before the exposure."""
        select, shape = self._formulas.get("select"), (len(rows), self._width)
        chosen = self._evaluation.by_member(select, rows) if select else np.ones(shape)
        unknown_in, problem = np.full((2, len(rows)), "", dtype=object)
        found = Decisions(chosen * 0.0, _SELECTION.take(chosen == 0), unknown_in, problem).noting_unknown("select")
        self._weigh("weights", self._terms.limits, found, rows, found.unknown_in == "", chosen != 0)
        found = found.noting_unknown("weights")
        if self._terms.fallback not in (None, HOLD) and (unsolved := found.problem != "").any():
            found.problem[unsolved] = ""
            self._weigh("fallback", _NO_LIMITS, found, rows, unsolved, chosen != 0)
            found.limit[unsolved] = np.where(chosen[unsolved] != 0, FALLBACK, NOT_SELECTED)
        return found.noting_unknown("fallback")

    def exposed(self, targets: Decisions, rows: Ints) -> Decisions:
        """Return the final weights: the targets times the `exposure` formula, rounded to `decimals`.

        The caller must first have made these targets the formulas' input `target`.
        """
        weights = targets.weights
        if exposure := self._formulas.get("exposure"):
            with np.errstate(invalid="ignore"):
                weights = np.where(weights == 0, 0.0, weights * self._evaluation.values(exposure, rows))
        if self._terms.decimals is not None:
            weights = round_half_away(weights, self._terms.decimals)
        return targets if weights is targets.weights else replace(targets, weights=weights).noting_unknown("exposure")

    def _weigh(self, key: str, limits: Limits, found: Decisions, rows: Ints, wanted: Bools, selected: Bools) -> None:
        """Work out the weights of the `wanted` rebalancings within the limits, and write them into `found`.

        `key` says which rule gives them: "weights" or "fallback".
        """
        weights, bounds = found.weights, Bounds.of(limits, self._terms.members)
        way = self._terms.ways_to_weigh[key]

        def still_open() -> Ints:
            return np.flatnonzero(wanted & np.isfinite(weights).all(axis=1) & (found.problem == ""))

        weights[wanted] = np.where(selected, self._given(key, rows), 0.0)[wanted]
        for at in still_open() if isinstance(way, Solver) or (self._own and key == "weights") else ():
            with found.noting_problem(at):
                weights[at] = self._solved(key, limits, bounds, rows[at], selected[at], weights[at])
        unscaled = still_open()
        # An optimiser has met the sum already, even one of zero.
        if limits.sum is None or not (isinstance(way, Solver) and way.optimises):
            weights[unscaled] = scaled_to_their_total(limits, weights[unscaled])
        for at in unscaled[np.isnan(weights[unscaled, 0])]:
            with found.noting_problem(at):
                raise NoSolutionError("the weights sum to zero or to the other sign, so no factor gives the `sum`")
        for at in () if limits.only_scales else still_open():
            with found.noting_problem(at):
                weights[at], binding = self._limited(limits, bounds, rows[at], weights[at])
                found.limit[at] = np.where(selected[at], binding, NOT_SELECTED)

    def _given(self, key: str, rows: Ints) -> Floats:
        """Return what the rules or the data give for each member: its weight or, for a solver, its expected return."""
        way, members = self._terms.ways_to_weigh[key], self._terms.members
        if isinstance(way, dict):
            return by_member(way, members, 0.0)
        if isinstance(way, Advised):
            advice = self._inputs.advice(AdvisedWeights(way.table))
            return take(advice.of(tuple(members)), latest(advice.dates, take(self._days, rows, LONG_AGO)))
        formula = self._formulas.get(f"{key}.returns" if isinstance(way, Solver) else key)
        return self._evaluation.values(formula, rows) if formula else np.zeros(self._width)

    def _solved(self, key: str, limits: Limits, bounds: Bounds, row: int, selected: Bools, returns: Floats) -> Floats:
        """Return one day's weights from a solver, or from the code of a package's own kind."""
        way, weights = self._terms.ways_to_weigh[key], np.zeros(self._width)
        if not selected.any():
            return weights
        if not isinstance(way, Solver):
            assert self._own is not None
            return self._own(row, selected)
        covariance = self._evaluation.covariance(row, way.window, np.flatnonzero(selected))
        if len(lacking := np.flatnonzero(np.isnan(np.diag(covariance)))):
            weights[np.flatnonzero(selected)[lacking]] = np.nan
        elif way.solver == "equal_risk":
            weights[selected] = equal_risk(covariance)
        elif way.solver == "highest_return":
            weights[selected] = Optimiser(limits, bounds, selected, covariance).highest_return(returns[selected])
        else:
            # Without a sum, holding nothing would be best.
            fully_invested = limits if limits.sum is not None else limits.model_copy(update={"sum": 1.0})
            weights[selected] = Optimiser(fully_invested, bounds, selected, covariance).least_variance()
        return weights

    def _limited(self, limits: Limits, bounds: Bounds, row: int, weights: Floats) -> tuple[Floats, Array | str]:
        covariance = None
        if limits.needs_covariance and (window := self._terms.covariance_window):
            held = np.flatnonzero(weights)
            covariance = np.zeros((self._width, self._width))
            covariance[np.ix_(held, held)] = self._evaluation.covariance(row, window, held)
            if np.isnan(variances := np.diag(covariance)).any():
                return np.where(np.isnan(variances), np.nan, weights), ""
        return limited(limits, bounds, weights, covariance)
