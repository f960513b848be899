"""The limits on a portfolio's weights, and how weights from a formula are brought within them."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from index_pipeline.common.arrays import Array, Bools, Floats
from index_pipeline.common.models import Id, MistakeError, Model, Volatility, Window
from index_pipeline.portfolio.keys import Size, SizeByMember, Weight, WeightByMember, by_member, require_members
from index_pipeline.signals.volatility import volatility_of

# A weight that is this close to a limit is at it.
CLOSE = 1e-9


class NoSolutionError(Exception):
    """No weights satisfy the rules of one rebalancing. The message says why."""


class Group(Model):
    """Limits on the sum of some members' weights."""

    members: Annotated[list[Id], Field(min_length=1)]
    most: Weight | None = None
    least: Weight | None = None


class Limits(Model):
    # What the weights are scaled to, if anything: their sum, the sum of their sizes, or the portfolio's volatility.
    sum: Weight | None = None
    gross: Size | None = None
    volatility: Volatility | None = None
    # For each selected member: the largest size of its weight, and its lowest weight.
    each: SizeByMember | None = None
    least: WeightByMember | None = None
    groups: dict[str, Group] = Field(default_factory=dict)
    # Ceilings, to which all weights are scaled down.
    max_sum: Annotated[Size, Field(gt=0)] | None = None
    max_gross: Annotated[Size, Field(gt=0)] | None = None
    max_volatility: Volatility | None = None
    # The number of daily returns behind the two volatilities. By default the solver's.
    window: Window | None = None

    @property
    def needs_covariance(self) -> bool:
        return bool(self.volatility or self.max_volatility)

    @property
    def only_scales(self) -> bool:
        ceilings = (self.each, self.least, self.max_sum, self.max_gross)
        return not (self.needs_covariance or self.groups) and all(limit is None for limit in ceilings)

    def require_members(self, members: Sequence[str]) -> None:
        require_members("limits.each", self.each, members)
        require_members("limits.least", self.least, members)
        for name, group in self.groups.items():
            require_members(f"limits.groups.{name}.members", group.members, members)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(scales := [key for key in ("sum", "gross", "volatility") if getattr(self, key) is not None]) > 1:
            cure = f"Scale to one of them, and write the other as a ceiling, such as `max_{scales[0]}`."
            raise MistakeError(scales[1], f"the weights cannot be scaled to `{scales[0]}` as well. {cure}")
        for name, group in self.groups.items():
            if group.most is None and group.least is None:
                raise MistakeError(f"groups.{name}", "it limits nothing. Give it `most` or `least`.")
        return self


FULL_GROSS = Limits(gross=1.0)


class Bounds(NamedTuple):
    """The limits of single members and of groups as arrays. They are infinite where there is none."""

    each: Floats
    least: Floats
    # By the name that `explain` shows: which members are in the group, and the least and the most that they may sum to.
    groups: dict[str, tuple[Bools, float, float]]

    @classmethod
    def of(cls, limits: Limits, members: Sequence[str]) -> "Bounds":
        groups = {
            f"group {name}": (
                np.isin(members, group.members),
                -np.inf if group.least is None else group.least,
                np.inf if group.most is None else group.most,
            )
            # A group within another is capped first.
            for name, group in sorted(limits.groups.items(), key=lambda item: len(item[1].members))
        }
        return cls(by_member(limits.each, members, np.inf), by_member(limits.least, members, -np.inf), groups)

    def binding(self, weights: Floats) -> Array:
        """Return the name of the limit at which each weight stands, or ""."""
        names = np.full(len(weights), "", dtype=object)
        for name, (inside, least, most) in reversed(self.groups.items()):
            if not least + CLOSE < weights[inside].sum() < most - CLOSE:
                names[inside & (weights != 0)] = name
        names[np.abs(weights - self.least) <= CLOSE] = "least"
        names[np.abs(weights) >= self.each - CLOSE] = "each"
        return names


def scaled_to_their_total(limits: Limits, weights: Floats) -> Floats:
    """Return rows of weights scaled to the `sum` or the `gross`. A row of zeros stays, and one that cannot is NaN."""
    wanted = limits.gross if limits.sum is None else limits.sum
    if wanted is None:
        return weights
    gross = np.abs(np.ascontiguousarray(weights)).sum(axis=1, keepdims=True)
    if limits.sum is None:
        total = gross
    else:
        total = weights.sum(axis=1, keepdims=True)
        # A factor that is not positive would turn every side round.
        total = np.where(total * np.sign(wanted) > CLOSE * gross, total, np.nan)
    scaled: Floats = weights / np.where(gross == 0, 1.0, total) * wanted
    return scaled


def _in_proportion(sizes: Floats, floors: Floats, caps: Floats, total: float) -> Floats:
    """Return a multiple of the sizes, each kept between its floor and cap, that sums to `total` or comes nearest."""
    if not len(sizes):
        return sizes
    # The sum rises in straight pieces with the factor. They end where a member leaves its floor or reaches its cap.
    caps = np.minimum(caps, np.maximum(total, floors))
    factors = np.unique(np.concatenate([floors / sizes, caps / sizes]))
    sums = np.clip(factors[:, None] * sizes, floors, caps).sum(axis=1)
    found: Floats = np.clip(np.interp(total, sums, factors) * sizes, floors, caps)
    return found


def _within_bounds(limits: Limits, bounds: Bounds, weights: Floats) -> Floats:
    """Cap the members and the groups. After a `sum` or a `gross`, the others on that side take what is cut off."""
    hands_on = limits.sum is not None or limits.gross is not None
    found, short, long = np.zeros(len(weights)), weights < 0, weights > 0
    sizes, floors = np.abs(weights), np.maximum(bounds.least, 0.0)
    caps = np.where(short, np.minimum(bounds.each, np.maximum(-bounds.least, 0.0)), bounds.each)
    if (floors > caps)[long].any():
        raise NoSolutionError("the limits `least` and `each` clash")
    if hands_on:
        found[short] = -_in_proportion(sizes[short], np.zeros(short.sum()), caps[short], sizes[short].sum())
    else:
        found[short] = -np.minimum(sizes, caps)[short]
    for inside, _, most in bounds.groups.values():
        own, room = long & inside, most - found[inside].sum()
        if np.isfinite(most):
            caps[own] = _in_proportion(sizes[own], floors[own], caps[own], room)
    if not hands_on:
        found[long] = np.clip(sizes, floors, caps)[long]
        return found
    total = sizes[long].sum() if limits.sum is None else limits.sum - found.sum()
    if long.any() and floors[long].sum() > total + CLOSE:
        raise NoSolutionError(f"the limits `least` and `{'gross' if limits.sum is None else 'sum'}` clash")
    found[long] = _in_proportion(sizes[long], floors[long], caps[long], total)
    return found


def _broken(bounds: Bounds, weights: Floats) -> list[str]:
    """Return the names of the limits on members and groups that some weights break."""
    kept = {
        "each": (np.abs(weights) <= bounds.each + CLOSE).all(),
        "least": ((weights == 0) | (weights >= bounds.least - CLOSE)).all(),
    }
    for name, (inside, least, most) in bounds.groups.items():
        kept[name] = least - CLOSE <= weights[inside].sum() <= most + CLOSE
    return [name for name, is_kept in kept.items() if not is_kept]


def limited(limits: Limits, bounds: Bounds, weights: Floats, covariance: Floats | None) -> tuple[Floats, Array]:
    """Return one rebalancing's weights within the limits, and the name of the limit that binds each.

    They come scaled to their `sum` or `gross`. `covariance` is needed for the limits on the volatility.
    """
    if limits.volatility and covariance is not None and weights.any():
        if not (volatility := volatility_of(weights, covariance)):
            raise NoSolutionError("the members' prices have not moved, so no weights reach the `volatility`")
        weights = weights * (limits.volatility / volatility)
    if _broken(bounds, weights):
        weights = _within_bounds(limits, bounds, weights)
    names = bounds.binding(weights)
    totals = {
        "max_sum": weights.sum(),
        "max_gross": np.abs(weights).sum(),
        "max_volatility": 0.0 if covariance is None else volatility_of(weights, covariance),
    }
    usage = {key: total / most for key, total in totals.items() if (most := getattr(limits, key))}
    ceiling = max(usage, key=usage.__getitem__, default="")
    if usage.get(ceiling, 0.0) > 1 + CLOSE:
        weights, names = weights / usage[ceiling], np.where(weights != 0, ceiling, "").astype(object)
    elif usage.get(ceiling, 0.0) > 1 - 1e3 * CLOSE:
        names[(names == "") & (weights != 0)] = ceiling
    if broken := _broken(bounds, weights):
        raise NoSolutionError(f"weights in these proportions cannot keep the limit `{broken[0]}` beside the others")
    return weights, names
