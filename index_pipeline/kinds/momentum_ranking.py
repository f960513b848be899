"""The Momentum Base Index: moving-average ranking, covariance scaling, caps, and the leverage reset."""

from datetime import date
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from index_pipeline.common.arrays import (
    NEVER,
    Array,
    Bools,
    Floats,
    Ints,
    as_day,
    days_between,
    first_true,
    log_returns,
    take,
)
from index_pipeline.common.compiling import compiled
from index_pipeline.common.errors import DataError
from index_pipeline.common.models import Charge, Fraction, Id, MistakeError, Model, Positive, Volatility, Window, added
from index_pipeline.engine.history import History, Rebalancings, on_days
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import (
    Inputs,
    Requirement,
    Transition,
)
from index_pipeline.engine.universe import Universe
from index_pipeline.kinds.base import (
    Invariant,
    Kind,
    gross_weight_between,
)
from index_pipeline.signals.momentum import moving_average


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


class MomentumRanking(Kind):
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
    # A committee's weights in place of the ranking's, by long component. A negative one is held in the short one.
    weights: dict[Id, Fraction] | None = added(None)

    @property
    def pays_on_the_day(self) -> bool:
        return False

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

    @property
    def _transition(self) -> Transition | None:
        old, new = (
            tuple(dict.fromkeys(leg for pair in legs for leg in pair)) for legs in (self.old_legs, self.new_legs)
        )
        return Transition(old, new, self.transition) if self.transition else None

    def requirements(self) -> list[Requirement]:
        return [self._transition] if self._transition else []

    def calculate(self, members: Members, inputs: Inputs) -> History:
        use_old = self._transition is not None and inputs.old_members_serve(self._transition)
        return momentum_ranking(self, members.universe, members.currency, inputs.lag, use_old)

    def invariants(self, history: History) -> list[Invariant]:
        return [gross_weight_between(history, 0, sum(self.group_caps.values()))]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if unknown := {position.group for position in self.positions} - set(self.group_caps):
            raise MistakeError("group_caps", f"the group {min(unknown)} has no cap. Add one for it.")
        if self.old_legs != self.new_legs and self.transition is None:
            raise MistakeError(
                "transition", "old components need the date on which the new ones take over. Add that date."
            )
        if unknown := set(self.weights or ()) - {position.long for position in self.positions}:
            raise MistakeError(
                "weights", f"{min(unknown)} is the long component of no position. Name each position by its `long` id."
            )
        if sum(map(abs, (self.weights or {}).values())) > sum(self.group_caps.values()):
            raise MistakeError(
                "weights", "their sizes sum to more than the group caps do. Lower them, or raise `group_caps`."
            )
        if self.warm_up < self.covariance_window:
            raise MistakeError("warm_up", "it must be at least the covariance window.")
        return self


class Selection(NamedTuple):
    """The weights that the momentum ranking chooses, and the figures behind them.

    Matrices have one row for each Scheduled Rebalancing Day and one column for each position.
    """

    weight: Floats
    ratio: Floats
    rank: Floats
    volatility: Floats
    limit: Array
    adjustment_factor: Floats


def positioning(ratio: Floats, shorts: int) -> tuple[Floats, Floats]:
    """Return each position's side (1 for long, -1 for short) and its rank by moving-average ratio.

    The `shorts` lowest ratios are short. Positions with equal ratios are long only if the ratio is positive.
    """
    rank = 1.0 + (ratio[:, None, :] > ratio[:, :, None]).sum(axis=2)
    tied = (ratio[:, None, :] == ratio[:, :, None]).sum(axis=2) > 1
    long = np.where(tied, ratio > 0, rank <= ratio.shape[1] - shorts)
    return np.where(long, 1.0, -1.0), rank


def select(spec: MomentumRanking, levels: Floats, since: int, seen: Ints) -> Selection:
    """Rank the positions by momentum on each of the days `seen`, and return their capped weights.

    `levels` are those of the long components. Their moving averages start on the day `since`.
    """
    ratio = moving_average(levels, since, spec.fast)[seen] / moving_average(levels, since, spec.slow)[seen] - 1
    sign, rank = positioning(ratio, spec.shorts)
    window = log_returns(levels)[np.maximum(seen[:, None] - np.arange(spec.covariance_window), 0)]
    centred = window - window.mean(axis=1, keepdims=True)
    scale = spec.annualisation / (spec.covariance_window - 1)
    volatility = np.sqrt(scale * (centred**2).sum(axis=1))
    floor, low, high = (
        np.array([getattr(position, name) for position in spec.positions])
        for name in ("volatility_floor", "min_allocation", "max_allocation")
    )
    inverse = sign / np.maximum(floor, volatility)
    # inverse' COV inverse, as the variance of the portfolio that holds `inverse`.
    factor = np.sqrt(scale * ((centred * inverse[:, None, :]).sum(axis=2) ** 2).sum(axis=1))
    with np.errstate(divide="ignore"):
        unlimited = spec.target * inverse / factor[:, None]
    weight = np.clip(unlimited, low, high)
    limit = np.where(volatility < floor, "volatility floor, ", "").astype(object)
    limit += np.where(weight != unlimited, "allocation cap, ", "").astype(object)
    for group, cap in spec.group_caps.items():
        inside = np.array([position.group == group for position in spec.positions])
        gross = (np.abs(weight) * inside).sum(axis=1, keepdims=True)
        capped = inside & (gross >= cap)
        weight = np.where(capped, cap * weight / np.maximum(gross, cap), weight)
        limit += np.where(capped, "asset class cap, ", "").astype(object)
    if spec.weights is not None:
        weight[:], limit[:] = [spec.weights.get(position.long, 0.0) for position in spec.positions], "set weight"
    return Selection(weight, ratio, rank, volatility, np.char.rstrip(limit.astype(str), ", "), factor)


def momentum_ranking(spec: MomentumRanking, universe: Universe, currency: str, lag: int, use_old: bool) -> History:
    names, length = spec.members, len(universe.days)
    columns = universe.columns(names)
    value, fx = universe.value.take(columns, axis=1), universe.fx(currency).take(columns, axis=1)
    old, new = (np.array([[names.index(n) for n in pair] for pair in legs]) for legs in (spec.old_legs, spec.new_legs))
    switch = as_day(spec.transition or NEVER)
    transition = int(np.searchsorted(universe.days, switch)) if use_old else 0

    valued = np.isfinite(value * fx)
    old_serves = np.arange(length) < transition
    computation_start = first_true(np.where(old_serves, valued[:, old].all((1, 2)), valued[:, new].all((1, 2))))
    may_start = (universe.days >= as_day(spec.start)) & (np.arange(length) >= computation_start + spec.warm_up)
    scheduled = np.flatnonzero(universe.month_end & may_start)
    first = int(scheduled[0]) if len(scheduled) else length
    if first < transition < length and not valued[transition - lag, new].all():
        raise _short_history(spec, universe, transition)

    # One row for each scheduled day and one column for each component, on the leg that the sign picks.
    by_leg = {name: np.full((len(scheduled), len(names)), np.nan) for name in ("ratio", "rank", "volatility")}
    weights, limit = (np.zeros((len(scheduled), len(names))), np.full((len(scheduled), len(names)), "", dtype=object))
    factor = np.zeros(len(scheduled))
    for legs, rows in ((old, np.flatnonzero(scheduled < transition)), (new, np.flatnonzero(scheduled >= transition))):
        if not len(rows):
            continue
        levels = value.take(legs[:, 0], axis=1)
        since = max(computation_start, first_true(np.isfinite(levels).all(axis=1)))
        if since + spec.covariance_window + lag > scheduled[rows[0]]:
            raise _short_history(spec, universe, scheduled[rows[0]])
        chosen = select(spec, levels, since, scheduled[rows] - lag)
        at = rows[:, None], np.where(chosen.weight > 0, legs[:, 0], legs[:, 1])
        weights[at], limit[at], factor[rows] = chosen.weight, chosen.limit, chosen.adjustment_factor
        for name, matrix in by_leg.items():
            matrix[at] = getattr(chosen, name)

    successor = np.tile(np.arange(len(names)), (2, 1))
    successor[0, old[:, 0]], successor[1, old[:, 1]] = new[:, 0], new[:, 1]
    holding_fee = np.zeros(len(names))
    for legs in (old, new):
        holding_fee[legs] = [[position.holding_fee] for position in spec.positions]
    row_of = np.full(length, -1)
    row_of[scheduled] = np.arange(len(scheduled))
    level, profit, cost, fee, units, used, rebalanced, leverage = _base_index(
        first,
        lag,
        spec.base_level,
        _Schedule(row_of, weights, universe.may_trade, spec.reset_leverage, transition, successor),
        _Components(value, fx, universe.cost_rate.take(columns, axis=1), holding_fee),
        days_between(universe.days) / 365,
    )
    days = np.flatnonzero(rebalanced)

    def reasons(matrix: Array, blank: Any) -> Array:
        return take(matrix, row_of[days], blank)

    rebalancings = Rebalancings(
        days,
        tuple(names),
        used[days],
        units[days],
        signal=reasons(by_leg["ratio"], np.nan),
        rank=reasons(by_leg["rank"], np.nan),
        volatility=reasons(by_leg["volatility"], np.nan),
        limit=np.where(used[days] != 0, reasons(limit, "leverage reset"), ""),
        # The leg that a position does not use is no part of the decision.
        considered=used[days] != 0,
    )
    facts = {"adjustment factor": on_days(length, scheduled, factor), "leverage before rebalancing": leverage}
    return History(
        currency,
        first,
        level,
        profit,
        np.zeros(length),
        cost,
        fee,
        columns,
        units,
        rebalanced,
        rebalancings,
        facts=facts,
    )


def _short_history(spec: MomentumRanking, universe: Universe, day: int) -> DataError:
    return DataError(
        f"On {universe.days[day]} the components in use need {spec.covariance_window} days of history, and "
        "some have less. Add their earlier levels to the observations."
    )


class _Schedule(NamedTuple):
    # The row of `weights` on each Scheduled Rebalancing Day, and -1 on the others.
    row_of: Ints
    weights: Floats
    trading: Bools
    reset_leverage: float
    transition: int
    # Each component's successor at the transition: row 0 for a long position, row 1 for a short.
    successor: Ints


class _Components(NamedTuple):
    value: Floats
    fx: Floats
    cost_rate: Floats
    holding_fee: Floats


@compiled
def _base_index(
    first: int,
    lag: int,
    base_level: float,
    schedule: _Schedule,
    components: _Components,
    year_fraction: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Bools, Floats]:
    row_of, weights, trading, reset_leverage, transition, successor = schedule
    value, fx, cost_rate, holding_fee = components
    length, width = value.shape
    level, leverage = np.full(length, np.nan), np.full(length, np.nan)
    profit, cost, fee = np.zeros(length), np.zeros(length), np.zeros(length)
    units, used = np.zeros((length, width)), np.zeros((length, width))
    rebalanced = row_of >= 0
    weight = np.zeros(width)
    owed = 0.0
    for t in range(first, length):
        if t == first:
            level[t] = base_level
        else:
            if t == transition:
                # Yesterday's units move to the new components at yesterday's values, free of cost.
                old_units, old_weight = units[t - 1].copy(), weight.copy()
                units[t - 1], weight[:] = 0.0, 0.0
                for k in range(width):
                    if old_units[k] == 0:
                        continue
                    to = successor[0 if old_units[k] > 0 else 1, k]
                    units[t - 1, to] += old_units[k] * value[t - 1, k] / value[t - 1, to]
                    weight[to] += old_weight[k]
            gross = 0.0
            for k in range(width):
                n = units[t, k] = units[t - 1, k]
                if n != 0:
                    profit[t] += n * (value[t, k] - value[t - 1, k]) * fx[t, k]
                    fee[t] += abs(n) * value[t - 1, k] * fx[t - 1, k] * holding_fee[k] * year_fraction[t]
                    gross += abs(n) * value[t, k] * fx[t, k]
            cost[t], owed = owed, 0.0
            level[t] = level[t - 1] + profit[t] - cost[t] - fee[t]
            leverage[t] = gross / level[t]
            if leverage[t] >= reset_leverage and not rebalanced[t : t + lag].any():
                later = np.flatnonzero(trading[t + 1 :])
                if len(later) >= lag:
                    rebalanced[t + 1 + later[lag - 1]] = True
        if not rebalanced[t]:
            continue
        if row_of[t] >= 0:
            weight[:] = weights[row_of[t]]
        used[t] = weight
        seen = t if t == first else t - lag
        size = level[seen] if seen >= first else base_level
        for k in range(width):
            wanted = weight[k] * size / (value[seen, k] * fx[seen, k]) if weight[k] != 0 else 0.0
            # Each leg is a column of its own, so a change of side pays for closing one and opening the other.
            if t > first and wanted != units[t, k]:
                owed += cost_rate[t, k] * abs(wanted - units[t, k]) * value[t, k] * fx[t, k]
            units[t, k] = wanted
    return level, profit, cost, fee, units, used, rebalanced, leverage
