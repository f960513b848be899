"""The keys of a portfolio, with the checks that span its parts. docs/reference/portfolios.md describes each."""

from collections.abc import Mapping
from datetime import date
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Discriminator, Field, StringConstraints, Tag, model_validator

from index_pipeline.common.models import Id, MistakeError, Model, Window
from index_pipeline.formulas.expressions import PRICE, Expression, Reach, Source, joined
from index_pipeline.formulas.parsing import Formulas
from index_pipeline.portfolio.keys import ChargeByMember, Formula, Weight, require_members
from index_pipeline.portfolio.limits import Limits
from index_pipeline.portfolio.money import Cash, Fee, RunningFee
from index_pipeline.portfolio.schedule import Rebalance
from index_pipeline.signals.momentum import MonthsIn

MAX_MEMBERS, MAX_SERIES = 1000, 50
# As a `fallback`: leave the positions as they are. As `excess_over`: the rate of `cash`.
HOLD, CASH = "hold", "cash"
ONLY_IF, WHEN = CONDITIONS = "rebalance.only_if", "rebalance.when"


class Solver(Model):
    solver: Literal["equal_risk", "least_variance", "highest_return"]
    # The number of daily returns in the covariance.
    window: Window
    # For `highest_return`: a formula of each member's expected return.
    returns: Formula | None = None

    @property
    def optimises(self) -> bool:
        """Whether the solver applies the limits itself. Equal-risk weights are brought within them afterwards."""
        return self.solver != "equal_risk"

    @model_validator(mode="after")
    def _has_its_returns(self) -> Self:
        if (self.solver == "highest_return") != (self.returns is not None):
            raise MistakeError("returns", 'give this formula for "highest_return", and for no other solver.')
        return self


class Advised(Model):
    # The id under which the input table `weights` has the rows.
    table: Id


def _form_of_weights(given: Any) -> str:
    if isinstance(given, Solver) or (isinstance(given, dict) and "solver" in given):
        return "as a solver"
    if isinstance(given, Advised) or (isinstance(given, dict) and "table" in given):
        return "as advice"
    return "as a table" if isinstance(given, dict) else "as a formula"


Weights = Annotated[
    Annotated[Annotated[dict[Id, Weight], Field(min_length=1)], Tag("as a table")]
    | Annotated[Formula, Tag("as a formula")]
    | Annotated[Solver, Tag("as a solver")]
    | Annotated[Advised, Tag("as advice")],
    Discriminator(_form_of_weights),
]
SeriesName = Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_]{0,39}$")]


class Parsed(NamedTuple):
    series: Mapping[str, Expression]
    # The other formulas, by their keys.
    by_key: Mapping[str, Expression]


@lru_cache(256)
def _parsed(series: tuple[tuple[str, str], ...], texts: tuple[tuple[str, str], ...]) -> Parsed:
    """Parse a portfolio's formulas. Many nodes have the same."""
    formulas = Formulas(dict(series))
    may_read_target = ("exposure", *CONDITIONS)
    by_key = {key: formulas.parse(key, text, may_read_target=key in may_read_target) for key, text in texts}
    for key in ("select", "weights", "weights.returns", "exposure"):
        if key in by_key and by_key[key].needs_a_level:
            cure = "Say what holds until then, as in `x if has(x) else 1`."
            raise MistakeError(key, f"`level` has no value before the first rebalancing, so none could be made. {cure}")
    return Parsed(formulas.series, by_key)


def _members_with_fixed_weights(earlier_keys: dict[str, Any]) -> list[str]:
    return list(weights) if isinstance(weights := earlier_keys.get("weights"), dict) else []


class PortfolioTerms(Model):
    """A portfolio's keys. Each rebalancing applies `select`, then `weights`, then `limits`, then `exposure`."""

    weights: Weights
    members: list[Id] = Field(default_factory=_members_with_fixed_weights, max_length=MAX_MEMBERS)
    rebalance: Rebalance = Rebalance()
    # Without one, it starts on the first rebalancing at which it holds something.
    start: date | None = None
    series: dict[SeriesName, Formula] = Field(default_factory=dict, max_length=MAX_SERIES)
    select: Formula | None = None
    limits: Limits = Limits()
    # What serves, without the limits, when the weights have no solution.
    fallback: Weights | None = None
    # A formula by which the weights are multiplied last.
    exposure: Formula | None = None
    decimals: Annotated[int, Field(ge=2, le=12)] | None = None
    cash: Cash | None = None
    excess_over: Annotated[str, StringConstraints(pattern=r"^(cash|[A-Z0-9][A-Z0-9_.]{0,79})$")] | None = None
    fee: Fee = 0.0
    holding_fee: ChargeByMember = 0.0
    trading_fee: ChargeByMember = 0.0
    cost_netting: bool = True
    # What stays fixed when a futures member rolls between two rebalancings.
    fixed_in_rolls: Literal["units", "contracts"] = "units"
    lookback: MonthsIn = "calendar_months"

    @cached_property
    def formulas(self) -> Parsed:
        texts = {
            "select": self.select,
            "exposure": self.exposure,
            WHEN: self.rebalance.when,
            ONLY_IF: self.rebalance.only_if,
        }
        for key, weights in self.ways_to_weigh.items():
            if isinstance(weights, Solver):
                texts[f"{key}.returns"] = weights.returns
            elif isinstance(weights, str):
                texts[key] = weights
        return _parsed(
            tuple(self.series.items()), tuple((key, text) for key, text in texts.items() if text is not None)
        )

    @property
    def ways_to_weigh(self) -> dict[str, Weights]:
        """The portfolio's `weights` and `fallback`, by key. A fallback that is absent or "hold" is left out."""
        has_other_weights = self.fallback is not None and self.fallback != HOLD
        return {"weights": self.weights} | ({"fallback": self.fallback} if self.fallback and has_other_weights else {})

    @property
    def covariance_window(self) -> int | None:
        """The number of returns behind the limits on the volatility, if there are such limits."""
        of_solver = self.weights.window if isinstance(self.weights, Solver) else None
        return (self.limits.window or of_solver) if self.limits.needs_covariance else None

    @cached_property
    def reads(self) -> dict[Source, Reach]:
        """Each input that the portfolio's decisions read, and how many days before the selection day."""
        windows = [way.window for way in self.ways_to_weigh.values() if isinstance(way, Solver)]
        prices = {Source(PRICE): Reach(0, max([*windows, self.covariance_window or 0]))}
        return joined(prices, *(formula.reads for part in self.formulas for formula in part.values()))

    @property
    def benchmark(self) -> str | None:
        """The node whose return is subtracted from the portfolio's, if `excess_over` names a node."""
        return None if self.excess_over == CASH else self.excess_over

    @property
    def running_fee(self) -> RunningFee:
        return self.fee if isinstance(self.fee, RunningFee) else RunningFee(rate=self.fee)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.members:
            raise MistakeError("members", "it is missing. List what the portfolio may hold.")
        if len(set(self.members)) < len(self.members):
            twice = next(name for name in self.members if self.members.count(name) > 1)
            raise MistakeError("members", f"{twice} is listed twice. Remove one of the two.")
        for key in ("weights", "fallback", "holding_fee", "trading_fee"):
            require_members(key, getattr(self, key), self.members)
        require_members("cash.unfunded", self.cash and self.cash.unfunded, self.members)
        self.limits.require_members(self.members)
        if not (self.rebalance.has_planned_days or self.rebalance.when or isinstance(self.weights, Advised)):
            raise MistakeError("rebalance", 'say when it rebalances, as in rebalance = { every = "month" }.')
        if self.excess_over == CASH and not self.cash:
            raise MistakeError("excess_over", 'there is no `cash`. Give its rate, as in cash = { rate = "SOFR" }.')
        self._check_limits()
        # This parses the formulas.
        _ = self.reads
        return self

    def _check_limits(self) -> None:
        limits, solver = self.limits, self.weights if isinstance(self.weights, Solver) else None
        if limits.needs_covariance and not self.covariance_window:
            raise MistakeError(
                "limits.window", "it is missing. Give the number of daily returns behind the volatility."
            )
        optimises = solver is not None and solver.optimises
        if solver and optimises and limits.max_volatility and self.covariance_window != solver.window:
            raise MistakeError("limits.window", "a solver keeps `max_volatility` over its own window. Remove this key.")
        if solver and solver.solver == "highest_return" and not limits.max_volatility:
            raise MistakeError("limits.max_volatility", 'it is missing. "highest_return" needs this ceiling.')
        if limits.sum == 0 and not optimises:
            raise MistakeError("limits.sum", "weights cannot be scaled to 0. Scale them to a `gross` instead.")
        if isinstance(self.fallback, Solver) and self.fallback.solver == "highest_return":
            raise MistakeError("fallback", '"highest_return" needs limits, and a fallback has none. Choose another.')
