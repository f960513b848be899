"""The kinds of index that a tree is built from."""

import math
from datetime import date
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from index_pipeline.models import (
    Charge,
    Currency,
    Fraction,
    Id,
    MistakeError,
    Model,
    Positive,
    Rate,
    Share,
    Volatility,
    Window,
)

Signal = Literal["momentum", "risk_adjusted_momentum", "carry", "standardised_carry"]
Multiplier = Literal["printed", "half_variance", "half_variance_over_5", "half_variance_linear"]


class _Node(Model):
    # Whether its members are markets and components, other indices, or either.
    holds: ClassVar[Literal["instruments", "nodes", "either"]] = "nodes"

    description: str = ""
    currency: Currency | None = None
    # A node with a stage is a named index: a Dagster asset whose positions are stored.
    stage: Literal["strategy", "sub_index", "index"] | None = None

    @property
    def members(self) -> list[str]:
        raise NotImplementedError

    @property
    def members_key(self) -> str:
        """The key that lists the members, for messages."""
        return "child"


class _Overlay(_Node):
    child: Id

    @property
    def members(self) -> list[str]:
        return [self.child]


class _Weighted(_Node):
    """Members are given either as a list or as fixed weights."""

    list_key: ClassVar[str]
    weights: dict[Id, Positive] | None = None

    @property
    def members(self) -> list[str]:
        return list(self.weights or getattr(self, self.list_key))

    @property
    def members_key(self) -> str:
        return "weights" if self.weights else self.list_key

    @model_validator(mode="after")
    def _one_way_to_weigh(self) -> Self:
        if bool(self.weights) == bool(getattr(self, self.list_key)):
            raise MistakeError("weights", f"give either `weights` or `{self.list_key}`.")
        if self.weights and not math.isclose(total := sum(self.weights.values()), 1, abs_tol=1e-9):
            raise MistakeError("weights", f"they sum to {total * 100:.10g}%. Make them sum to 100%.")
        if twice := [name for name in self.members if self.members.count(name) > 1]:
            raise MistakeError(self.list_key, f"{twice[0]} is listed twice.")
        return self


class Book(_Weighted):
    """Markets or components, rebalanced monthly. Listed `markets` are weighted by inverse volatility."""

    holds = "instruments"
    list_key = "markets"

    kind: Literal["book"]
    markets: list[Id] = Field(default_factory=list)
    signal: Signal | None = None
    months: Annotated[int, Field(ge=1, le=120)] | None = None
    sides: Literal["time_series", "cross_section"] = "time_series"
    volatility_window: Window = 90
    decimals: Annotated[int, Field(ge=2, le=12)] | None = None

    @model_validator(mode="after")
    def _signal_fits(self) -> Self:
        if self.signal and self.weights:
            raise MistakeError("signal", "a book with fixed weights has no signal. List its `markets` instead.")
        if ("momentum" in (self.signal or "")) != (self.months is not None):
            raise MistakeError("months", "give it for a momentum signal, and for no other.")
        if self.sides == "cross_section" and (not self.signal or len(self.markets) < 2):
            raise MistakeError("sides", "a cross section needs a signal and two or more markets.")
        return self


class Basket(_Weighted):
    """Other indices, rebalanced monthly. Listed `children` are weighted by inverse volatility."""

    list_key = "children"

    kind: Literal["basket"]
    children: list[Id] = Field(default_factory=list)
    volatility_window: Window = 90


class RiskControl(_Overlay):
    kind: Literal["risk_control"]
    target: Volatility
    cap: Annotated[Positive, Field(le=100)]
    decay: Annotated[float, Field(gt=0, le=1)] = 0.98
    windows: Annotated[list[Window], Field(min_length=1)] = Field(default_factory=lambda: [19, 89])
    annualisation: Positive = 252.0
    rebalance_threshold: Share = 0.0
    # True applies `cap` to the look-through leverage too; a number gives that its own cap.
    look_through_cap: bool | Positive = False
    cash_rate: Rate | None = None
    basis: Literal[360, 365] = 360

    @property
    def leverage_cap(self) -> float | None:
        return self.cap if self.look_through_cap is True else self.look_through_cap or None


class Fee(_Overlay):
    kind: Literal["fee"]
    fee: Charge
    basis: Literal[360, 365] = 365


class Reset(_Weighted):
    """Back to fixed weights at the close: daily, or when the index named by `on` rebalances."""

    holds = "either"
    list_key = "equally"

    kind: Literal["reset"]
    equally: list[Id] = Field(default_factory=list)
    on: Id | None = None
    fee: Charge = 0.0
    basis: Literal[360, 365] = 360


class Position(Model):
    long: Id
    short: Id
    old_long: Id | None = None
    old_short: Id | None = None
    group: str
    volatility_floor: Volatility
    min_allocation: Annotated[Fraction, Field(le=0)]
    max_allocation: Positive
    holding_fee: Charge


class MomentumRanking(_Node):
    holds = "instruments"

    kind: Literal["momentum_ranking"]
    positions: Annotated[list[Position], Field(min_length=2)]
    group_caps: dict[str, Positive]
    shorts: Annotated[int, Field(ge=0)]
    fast: Window
    slow: Window
    covariance_window: Window
    annualisation: Positive
    target: Volatility
    reset_leverage: Positive
    warm_up: Window
    start: date
    base_level: Positive
    transition: date | None = None

    @property
    def new_legs(self) -> list[tuple[str, str]]:
        return [(position.long, position.short) for position in self.positions]

    @property
    def old_legs(self) -> list[tuple[str, str]]:
        return [(p.old_long or p.long, p.old_short or p.short) for p in self.positions]

    @property
    def members(self) -> list[str]:
        return list(dict.fromkeys(name for legs in self.new_legs + self.old_legs for name in legs))

    @property
    def members_key(self) -> str:
        return "positions"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if unknown := {position.group for position in self.positions} - set(self.group_caps):
            raise MistakeError("group_caps", f"the group {min(unknown)} has no cap.")
        if self.old_legs != self.new_legs and self.transition is None:
            raise MistakeError("transition", "old components need the date on which the new ones take over.")
        if self.warm_up < self.covariance_window:
            raise MistakeError("warm_up", "it must be at least the covariance window.")
        return self


class BandedControl(_Overlay):
    kind: Literal["banded_control"]
    target: Volatility
    cap: Annotated[Positive, Field(le=100)]
    window: Window
    annualisation: Positive
    rebalance_threshold: Share
    fee: Charge
    basis: Literal[360, 365] = 365


class Group(Model):
    cap: Share
    members: dict[Id, Share]


class MeanVariance(_Node):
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

    @property
    def members(self) -> list[str]:
        return [name for group in self.groups.values() for name in group.members]

    @property
    def members_key(self) -> str:
        return "groups"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.members)) < len(self.members):
            raise MistakeError("groups", "a component is in two groups.")
        if self.stress_window > self.window:
            raise MistakeError("stress_window", "it must not be longer than `window`.")
        return self


class DrawdownOverlay(_Overlay):
    kind: Literal["drawdown_overlay"]
    cash: Id
    drawdown: Volatility
    peak_window: Window
    risk_aversion: Positive
    multiplier: Multiplier
    min_share: Share
    drawdown_window: Literal["lookback", "long", "short"]

    @property
    def members(self) -> list[str]:
        return [self.child, self.cash]


Node = Book | Basket | RiskControl | Fee | Reset | MomentumRanking | BandedControl | MeanVariance | DrawdownOverlay
