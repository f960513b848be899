"""The base classes of all kinds of node. Other code reads their properties, and never asks for a node's kind."""

import hashlib
import math
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import model_validator

from index_pipeline.common.arrays import Bools, Days, Ints
from index_pipeline.common.errors import RulebookError
from index_pipeline.common.models import Currency, Id, MistakeError, Model, Positive
from index_pipeline.engine.history import History
from index_pipeline.engine.members import Members
from index_pipeline.engine.requirements import Inputs, Requirement
from index_pipeline.engine.universe import Universe

KINDS: dict[str, type["Kind"]] = {}
TOLERANCE = 1e-9
# In a warning, this stands for the node's id. Equal nodes share their warnings, and have different ids.
THIS_NODE = "<node>"


class Invariant(NamedTuple):
    """A named condition that a history must meet, and whether it does on each day. It becomes a Pandera check."""

    name: str
    holds: Bools


class FixedScale(NamedTuple):
    """The start date and level at which a node must be published, because its rules count in index points."""

    start: date | None
    level: float


class Kind(Model):
    """The base class of every kind of node. Its fields are the node's keys in a rulebook.

    A subclass with a field `kind: Literal["name"]` can be used in rulebooks under that name.
    """

    # Whether its members are markets and components, other nodes, or any of these.
    holds: ClassVar[Literal["instruments", "nodes", "either"]] = "nodes"
    # The keys that name other nodes, which get new ids in a rulebook that extends this one.
    node_keys: ClassVar[tuple[str, ...]] = ()
    # The keys that fixed weights make needless, if a dated change gives it some.
    replaced_by_weights: ClassVar[tuple[str, ...]] = ()
    # Whether its children may be in another currency.
    converts_children: ClassVar[bool] = False
    # Whether a member without data is left out, so that each joins when its data begin.
    leaves_out_absent: ClassVar[bool] = False
    # Whether its positions are always a positive multiple of its only child's.
    scales_its_child: ClassVar[bool] = False
    # Whether it decides how much of its child to hold, which then explains every node above it.
    sets_exposure: ClassVar[bool] = False

    description: str = ""
    currency: Currency | None = None
    # A node with a stage is a named index: a Dagster asset whose positions are stored.
    stage: Literal["strategy", "sub_index", "index"] | None = None

    if TYPE_CHECKING:
        # Not a field here, because the order of the fields is part of a rulebook's hash.
        kind: str

        # A field in some kinds, and a property in others.
        @property
        def members(self) -> list[str]: ...

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        if "kind" not in cls.model_fields:
            return
        name = get_args(cls.model_fields["kind"].annotation)[0]
        if (known := KINDS.setdefault(name, cls)) is not cls:
            raise RulebookError(
                f"{cls.__module__}.{cls.__qualname__} would replace the kind {name} of {known.__module__}. "
                'Give it a name of its own, as in kind: Literal["my_kind"].'
            )

    @property
    def members_key(self) -> str:
        """The key that lists the members, for messages."""
        raise NotImplementedError

    @property
    def fewest_members(self) -> int | None:
        """How many members must have data for the node to start. None stands for all."""
        return None

    @property
    def may_start_without_some(self) -> bool:
        """Whether the node can start while some of its members have no value yet."""
        return self.leaves_out_absent

    @property
    def fixed_scale(self) -> FixedScale | None:
        return None

    def carry_days(self, universe: Universe, lag: int) -> tuple[Ints, int]:
        """Return the days on which the node acts on a new carry value, and how many days earlier it reads it."""
        return universe.rebalancing_days, lag

    @property
    def fixed_between_rebalancings(self) -> bool:
        """Whether the node's daily positions follow from its rebalancings alone, and so need not be stored."""
        return False

    @property
    def pays_on_the_day(self) -> bool:
        """Whether a day's cost is that of the day's own net trades, and can be shown market by market."""
        return True

    @property
    def sizes_on_the_day(self) -> bool:
        """Whether the node's units depend on the trading day's own prices, and so are unknown the day before."""
        return False

    @property
    def accrues(self) -> bool:
        """Whether the passing of time alone changes the node's level, as through a fee or a benchmark."""
        return "fee" in self.terms

    @property
    def follows(self) -> dict[str, str]:
        """The nodes that this node reads but does not hold, by the rulebook key that names each."""
        return {}

    @property
    def fixed_weights(self) -> dict[str, float]:
        return {}

    @property
    def terms(self) -> dict[str, Any]:
        """The node's main keys and their values, such as its target or fee, which reports show beside its kind."""
        shown = ("signal", "months", "target", "cap", "fee")
        return {key: value for key in shown if (value := getattr(self, key, None))}

    def requirements(self) -> list[Requirement]:
        """Return the inputs that the node's calculation reads besides its members, such as an overnight rate."""
        return []

    @cached_property
    def needs(self) -> list[Requirement]:
        """The node's `requirements`, cached because the variants of a rulebook share their nodes."""
        return self.requirements()

    @cached_property
    def terms_digest(self) -> str:
        """A hash of the node's rules, which leaves out its description and the ids of its children."""
        terms = self.model_dump_json(exclude={"description", *self.node_keys})
        return hashlib.sha256(f"{terms}{[*self.fixed_weights.values()]}{len(self.members)}".encode()).hexdigest()

    @cached_property
    def inputs_digest(self) -> str:
        """A digest of what a node that holds instruments takes from the market data."""
        return hashlib.sha256(repr((self.kind, self.currency, self.members, self.needs)).encode()).hexdigest()

    def calculate(self, members: Members, inputs: Inputs) -> History:
        """Calculate the node's history, with the rebalancings, limits and facts that `explain` shows."""
        raise NotImplementedError

    def invariants(self, history: History) -> list[Invariant]:
        """Return the invariants of this kind. The ones that hold for every node are in records/schemas.py."""
        return []

    def warnings(self, history: History, days: Days) -> list[str]:
        """Return the warnings about this node's history that are shown with its levels."""
        return []

    def left_out(self, history: History) -> dict[str, Bools]:
        """Return, for each input that was lacking, which members sat out which rebalancings."""
        return {}


class Overlay(Kind):
    """The base class of the kinds that are put on top of one child node."""

    node_keys: ClassVar[tuple[str, ...]] = ("child",)

    child: Id

    @property
    def members(self) -> list[str]:
        return [self.child]

    @property
    def members_key(self) -> str:
        return "child"


class Weighted(Kind):
    """The base class of the kinds whose members are given either as a list or as fixed `weights`."""

    list_key: ClassVar[str]

    weights: dict[Id, Positive] | None = None

    @property
    def members(self) -> list[str]:
        return list(self.weights or getattr(self, self.list_key))

    @property
    def members_key(self) -> str:
        return "weights" if self.weights else self.list_key

    @property
    def fixed_weights(self) -> dict[str, float]:
        return self.weights or {}

    def invariants(self, history: History) -> list[Invariant]:
        return [gross_weight_between(history, 1, 1)]

    @model_validator(mode="after")
    def _one_way_to_weigh(self) -> Self:
        if bool(self.weights) == bool(getattr(self, self.list_key)):
            raise MistakeError("weights", f"give either `weights` or `{self.list_key}`.")
        if self.weights and not math.isclose(total := sum(self.weights.values()), 1, abs_tol=1e-9):
            raise MistakeError("weights", f"they sum to {total * 100:.10g}%. Make them sum to 100%.")
        if len(set(members := self.members)) < len(members):
            twice = [name for name in members if members.count(name) > 1]
            raise MistakeError(self.list_key, f"{twice[0]} is listed twice. Remove one of the two.")
        return self


def exposure_at_most(history: History, cap: float) -> Invariant:
    assert history.exposure is not None
    return Invariant("exposure within its cap", history.exposure <= cap)


def gross_weight_between(history: History, low: float, high: float) -> Invariant:
    """Return the invariant that the weights' sizes sum to between `low` and `high`, unless nothing is held."""
    assert history.rebalancings is not None
    gross = np.abs(history.rebalancings.weight).sum(axis=1)
    holds = np.ones(len(history.level), dtype=bool)
    holds[history.rebalancings.days] = (gross == 0) | ((gross >= low - TOLERANCE) & (gross <= high + TOLERANCE))
    return Invariant("weights sum as they should", holds)
