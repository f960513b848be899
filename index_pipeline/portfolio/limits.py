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
    """The weight limits of single members and of groups, as arrays. A limit that is not set is infinite."""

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
            # A group within another comes first.
            for name, group in sorted(limits.groups.items(), key=lambda item: len(item[1].members))
        }
        return cls(by_member(limits.each, members, np.inf), by_member(limits.least, members, -np.inf), groups)

    def binding(self, weights: Floats) -> Array:
        """Return, for each member, the name of the limit that its weight has reached, or "" if there is none."""
        names = np.full(len(weights), "", dtype=object)
        for name, (inside, least, most) in reversed(self.groups.items()):
            if not least + CLOSE < weights[inside].sum() < most - CLOSE:
                names[inside & (weights != 0)] = name
        names[np.abs(weights - self.least) <= CLOSE] = "least"
        names[np.abs(weights) >= self.each - CLOSE] = "each"
        return names


def scaled_to_their_total(limits: Limits, weights: Floats) -> Floats:
    """Return each row of weights scaled to the total that the limit `sum` or `gross` asks for.

    A row of zeros stays as it is. A row that no positive factor can bring to the `sum` becomes NaN.
    """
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


class _Side(NamedTuple):
    """The long or the short side of a portfolio's weights, as absolute sizes with their floors and caps.

    All sizes are scaled by one factor, but each stays between its floor and its cap.
    """

    members: Bools
    sizes: Floats
    floors: Floats
    caps: Floats

    def at(self, factor: float) -> Floats:
        found: Floats = np.where(self.members, np.clip(factor * self.sizes, self.floors, self.caps), 0.0)
        return found

    def factor_for(self, inside: Bools, total: float) -> float:
        """Return the factor at which the members `inside` sum to `total`, or come nearest to it."""
        sizes, floors, caps = (values[inside & self.members] for values in self[1:])
        if not len(sizes):
            return 0.0
        # The sum rises in straight pieces. They end where a member leaves its floor or reaches its cap.
        caps = np.minimum(caps, np.maximum(total, floors))
        factors = np.unique(np.concatenate([floors / sizes, caps / sizes]))
        return float(np.interp(total, np.clip(factors[:, None] * sizes, floors, caps).sum(axis=1), factors))

    def under(self, ceilings: Sequence[tuple[Bools, float]]) -> "_Side":
        """Return this side with its members' caps lowered so that no group's sum can exceed its ceiling.

        As the common factor grows, a group's members stop growing when the group is full.
        """
        side, growing = self, [(inside, most) for inside, most in ceilings if np.isfinite(most)]
        while growing:
            factors = [side.factor_for(*group) for group in growing]
            inside, _ = growing.pop(int(np.argmin(factors)))
            side = side._replace(caps=np.where(inside, side.at(min(factors)), side.caps))
        return side

    def within(self, groups: Sequence[tuple[Bools, float, float]]) -> "_Side":
        """Return this side with floors and caps that keep each group's sum between its least and its most.

        A group that lies within another must be listed before the outer group.
        """
        side, ceilings = self, [(inside, most) for inside, _, most in groups]
        for number, (inside, least, _) in enumerate(groups):
            if least > 0:
                capped = side.under(ceilings[:number])
                side = side._replace(floors=np.where(inside, capped.at(capped.factor_for(inside, least)), side.floors))
        return side.under(ceilings)


def _within_bounds(limits: Limits, bounds: Bounds, weights: Floats) -> Floats:
    """Return the weights brought within the limits on single members and on groups.

    With a `sum` or a `gross`, what one member loses or gains is made up by the others on the same side, long or short.
    """
    sizes, floors, groups = np.abs(weights), np.maximum(bounds.least, 0.0), bounds.groups.values()
    long = _Side(weights > 0, sizes, floors, bounds.each)
    short = _Side(weights < 0, sizes, 0 * sizes, np.minimum(bounds.each, np.maximum(-bounds.least, 0.0)))
    if (floors > bounds.each)[long.members].any():
        raise NoSolutionError("the limits `least` and `each` clash")

    def sized(side: _Side, total: float) -> Floats:
        if limits.sum is None and limits.gross is None:
            return side.at(1.0)
        if side.at(0.0).sum() > total + CLOSE:
            raise NoSolutionError(f"the limits `least` and `{'gross' if limits.sum is None else 'sum'}` clash")
        return side.at(side.factor_for(side.members, total))

    # A group's negative bounds fall to its short members first. Its long members then meet what is left.
    longs, of_shorts = long.at(1.0), []
    for inside, least, most in groups:
        held = longs[inside].sum()
        of_shorts.append((inside, held - most if most < 0 else 0.0, held - least if least <= 0 else np.inf))
    shorts = sized(short.within(of_shorts), sizes[short.members].sum())
    long = long.within([(inside, *(np.array(sums) + shorts[inside].sum())) for inside, *sums in groups])
    total = sizes[long.members].sum() if limits.sum is None else max(limits.sum + shorts.sum(), 0.0)
    return sized(long, total) - shorts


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

    The given weights must already be scaled to the `sum` or `gross`. `covariance` is needed for limits on volatility.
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
