"""A whole rulebook, with the checks that span its parts."""

import hashlib
import json
import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import asdict
from datetime import date
from functools import cache, cached_property, wraps
from graphlib import CycleError, TopologicalSorter
from itertools import filterfalse
from typing import Annotated, Any, Literal, Self, TypeVar
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializeAsAny,
    StringConstraints,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticKnownError

from index_pipeline.common.errors import suggest
from index_pipeline.common.models import Currency, Id, MistakeError, Model, OvernightRate, Positive, added
from index_pipeline.components import KINDS as COMPONENT_KINDS
from index_pipeline.components import AnyComponent
from index_pipeline.components.base import TaxRate
from index_pipeline.engine.requirements import CarryYield, CashRate, LocalRollIndex, Requirement
from index_pipeline.futures.rule import RollRule
from index_pipeline.kinds import KINDS, Kind, load_added_kinds
from index_pipeline.kinds.base import FixedScale
from index_pipeline.marketdata.markets import Market, builtin_markets
from index_pipeline.rulebooks.identifiers import IDENTIFIER_KEYS, Identifiers
from index_pipeline.rulebooks.own_market import OwnMarket
from index_pipeline.signals.carry import BondCarry

MAX_DEPTH = 100

_R = TypeVar("_R", bound=Requirement)
_T = TypeVar("_T")


def _of_its_kind(node: Any, info: ValidationInfo) -> Kind:
    """Validate a node's table with the model that its `kind` names, which may come from an installed plug-in."""
    if isinstance(node, Kind):
        return node
    if not isinstance(node, dict) or "kind" not in node:
        raise PydanticKnownError("union_tag_not_found", {"discriminator": "kind"})
    name = str(node["kind"])
    if name not in KINDS:
        load_added_kinds()
    if name not in KINDS:
        context = {"discriminator": "kind", "tag": name, "expected_tags": ", ".join(sorted(KINDS))}
        raise PydanticKnownError("union_tag_invalid", context)
    if info.mode == "json":
        return KINDS[name].model_validate_json(json.dumps(node))
    return KINDS[name].model_validate(node)


def _as_it_was_stored(component: Any, info: ValidationInfo) -> Any:
    """Read a component from stored rules, giving keys that older releases lacked the values then built in."""
    if info.mode != "json" or (kind := COMPONENT_KINDS.get(component.get("kind"))) is None:
        return component
    return kind.model_validate_json(json.dumps(kind.once_built_in | component))


_Component = Annotated[AnyComponent, Field(discriminator="kind"), BeforeValidator(_as_it_was_stored)]


class RulebookSettings(Model):
    """A rulebook's [settings]: five built-in settings that act on the whole rulebook, and any of your own.

    Other keys of the rulebook refer to a setting as "$name".
    """

    model_config = ConfigDict(extra="allow")

    lag: Annotated[int, Field(ge=1, le=20)] = 1
    max_stale_days: Annotated[int, Field(ge=0)] = 10
    max_carry_age: Annotated[int, Field(ge=1)] = 62
    bond_carry: BondCarry = "slope_over_duration"
    roll_cost: bool = False


class Reading(Model):
    """A setting that the handbook leaves open, and the values that `fit` tries."""

    candidates: list[Any] = Field(default_factory=list)
    why: str


_zones = cache(available_timezones)


def _due_time(text: str) -> str:
    found = re.fullmatch(r"([01][0-9]|2[0-3]):[0-5][0-9]( \S+)?", text)
    if found is None or (found[2] and found[2].strip() not in _zones()):
        raise ValueError('it should be a time and perhaps a zone, as in "11:30 Europe/Berlin"')
    return text


# The keys of [publication] on which no level depends. They are no part of a rulebook's hash.
LABEL_KEYS = frozenset({"due", *IDENTIFIER_KEYS})

# Hashes of earlier releases cover the due time in the rules of a dated change.
_LABELS_OF_CHANGES = {"__all__": {"rules": {"publication": set(IDENTIFIER_KEYS)}}}


class PublicationTerms(Identifiers):
    start: date | None = None
    live: date | None = None
    base_date: date | None = None
    base_level: Positive = 100.0
    decimals: Annotated[int, Field(ge=0, le=10)] = 2
    also: list[Id] = Field(default_factory=list)
    # Weekdays from a level's date to the daily close that sends it out.
    delay: Annotated[int, Field(ge=0, le=10)] = 0
    correction_days: Annotated[int, Field(ge=0)] | None = None
    # By when that close must have its level: "11:30", or "11:30 Europe/Berlin".
    due: Annotated[str, AfterValidator(_due_time)] | None = added(None)
    # Whether each level starts from the rounded one before it.
    chain_on_rounded: bool = added(False)
    # The ISINs and tickers of the indices in `also`.
    identifiers: dict[Id, Identifiers] = added({})

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        if self.chain_on_rounded and self.base_date not in (None, self.start):
            raise MistakeError("base_date", "a chain of rounded levels cannot be scaled later. Give it as `start`.")
        if self.chain_on_rounded and self.also:
            raise MistakeError(
                "also", "only the top index can chain on its rounded level. Remove `also` or `chain_on_rounded`."
            )
        for name in sorted(self.identifiers.keys() - set(self.also)):
            raise MistakeError("identifiers", f"{name} is not in `also`. The top index has `isin` and `tickers`.")
        return self


class DatedRules(Model):
    """The complete rules that apply from the date of a dated change, with the reason for the change."""

    effective: date
    reason: str
    rules: "Rulebook"


class Rulebook(Model):
    id: Id
    name: str = ""
    description: str = ""
    stand_ins: list[str] = Field(default_factory=list)
    currency: Currency = "EUR"
    calendars: Annotated[list[Id], Field(min_length=1)] = Field(default_factory=lambda: ["MUNICH"])
    business_calendars: list[Id] = Field(default_factory=list)
    holidays_indicative: bool = True
    same_day_calendars: list[Id] = Field(default_factory=list)
    observations: Literal["previous_day", "same_day"] = "previous_day"
    first_day: date | None = None
    rebalancing_day: Literal["first_business_day", "roll_back", "lagged_open"] = added("first_business_day")
    holiday_price: Literal["latest", "last_business_day"] = added("latest")
    # Whether a committee's closure moves a month-end's rebalancing to the next Business Day.
    closures_postpone: bool = added(True)
    # The FX rates of this source, as EURUSD.WM, come before the common ones.
    fixings: Annotated[str, StringConstraints(pattern=r"^[A-Z0-9_]{0,20}$")] = added("")
    settings: RulebookSettings = RulebookSettings()
    readings: dict[str, Reading] = Field(default_factory=dict)
    publication: PublicationTerms = PublicationTerms()
    withholding_tax: dict[str, list[TaxRate]] = Field(default_factory=dict)
    markets: dict[Id, OwnMarket] = Field(default_factory=dict)
    rolls: dict[Id, RollRule] = added({})
    components: dict[Id, _Component] = Field(default_factory=dict)
    nodes: dict[Id, Annotated[SerializeAsAny[Kind], BeforeValidator(_of_its_kind)]]
    changes: list[DatedRules] = Field(default_factory=list, exclude_if=lambda changes: not changes)
    # In one of the `versions`: the nodes that are not the same in all of them.
    changing: frozenset[str] = Field(default=frozenset(), exclude=True)
    # Which settings each node or component refers to; "" stands for the rest. Filled in by the loader.
    uses: dict[str, list[str]] = Field(default_factory=dict, exclude=True)

    @cached_property
    def hash(self) -> str:
        """A hash of the resolved rules and the markets they use, so that comments and layout do not count."""
        markets = [asdict(market) for market in self.futures.values()]
        rules = self.model_dump_json(exclude={"publication": set(LABEL_KEYS), "changes": _LABELS_OF_CHANGES})
        return hashlib.sha256(f"{rules}{markets}".encode()).hexdigest()[:16]

    @cached_property
    def derived(self) -> dict[str, Any]:
        """The cache in which functions decorated with `per_rulebook` keep their results for this rulebook."""
        return {}

    def replaced(self, **fields: Any) -> "Rulebook":
        """Return a copy with some fields replaced. Unlike model_copy, it does not copy cached properties."""
        return Rulebook.model_construct(**{name: getattr(self, name) for name in Rulebook.model_fields} | fields)

    @cached_property
    def versions(self) -> list["Rulebook"]:
        """The original rules, followed by the rules after each dated change.

        The rulebook's other fields and properties generally describe only the original rules.
        """
        if not self.changes:
            return [self]
        every = [self, *(change.rules for change in self.changes)]
        changing = frozenset(name for one in every for name, node in one.nodes.items() if node != self.nodes.get(name))
        return [one.replaced(changes=[], changing=changing) for one in every]

    def on(self, day: date) -> "Rulebook":
        return self.versions[sum(change.effective <= day for change in self.changes)]

    @cached_property
    def all_nodes(self) -> list[str]:
        return list(dict.fromkeys(name for version in self.versions for name in version.nodes))

    @cached_property
    def known_markets(self) -> dict[str, Market]:
        own = {name: Market(id=name, **market.model_dump()) for name, market in self.markets.items()}
        return builtin_markets() | own

    @cached_property
    def instruments(self) -> list[str]:
        """Every market and component that some node holds."""
        held = (name for node in self.nodes.values() for name in node.members if name not in self.nodes)
        return sorted(set(held))

    @cached_property
    def futures(self) -> dict[str, Market]:
        """The futures that the rulebook holds, by ticker or by the id of a roll rule, each with its market."""
        return {name: self.market_of(name) for name in self.instruments if name not in self.components}

    def market_of(self, name: str) -> Market:
        """Return the market behind a ticker, or behind the id of a roll rule."""
        rule = self.rolls.get(name)
        return self.known_markets[rule.market if rule and rule.market else name]

    @cached_property
    def all_business_calendars(self) -> tuple[str, ...]:
        own = (market.calendar for market in self.futures.values())
        return tuple(sorted({*self.calendars, *self.business_calendars, *own}))

    @cached_property
    def order(self) -> list[str]:
        """The ids of all nodes, ordered so that each comes after the nodes that it depends on."""
        return list(TopologicalSorter(self._children).static_order())

    @property
    def published(self) -> list[str]:
        return [*self.publication.also, self.id]

    def identifiers_of(self, index: str) -> Identifiers:
        return self.publication if index == self.id else self.publication.identifiers.get(index, Identifiers())

    @cached_property
    def named(self) -> list[str]:
        return [name for name in self.order if self.nodes[name].stage or name in self.published]

    def holds_instruments(self, name: str) -> bool:
        """Return whether a node holds any market or component directly."""
        return any(member not in self.nodes for member in self.nodes[name].members)

    def children(self, name: str) -> list[str]:
        return self._children[name]

    @cached_property
    def _children(self) -> dict[str, list[str]]:
        nodes = self.nodes
        return {
            name: [*filter(nodes.__contains__, node.members), *node.follows.values()] for name, node in nodes.items()
        }

    def below(self, name: str) -> set[str]:
        """Return a node's id and the ids of all nodes that it holds, directly or indirectly."""
        found = {name}
        for node in reversed(self.order):
            if node in found:
                found.update(member for member in self.nodes[node].members if member in self.nodes)
        return found

    @cached_property
    def heights(self) -> dict[str, int]:
        """Each node's height in the tree: 0 if it has no children, and otherwise one more than its highest child."""
        found: dict[str, int] = {}
        for name in self.order:
            found[name] = 1 + max((found[child] for child in self.children(name)), default=-1)
        return found

    @cached_property
    def requirements(self) -> dict[str, list[Requirement]]:
        """The inputs that each node reads besides its members' levels, such as carry or a cash rate.

        In a node that may hold both instruments and nodes, only futures markets need a roll index or carry for signals.
        """
        return {
            name: list(filterfalse(self._is_for_no_market, node.needs)) if node.holds == "either" else node.needs
            for name, node in self.nodes.items()
        }

    def _is_for_no_market(self, need: Requirement) -> bool:
        if not isinstance(need, LocalRollIndex | CarryYield):
            return False
        return need.market in self.components or need.market not in self.known_markets

    def is_funded(self, name: str) -> bool:
        """Return whether a position in a node or an instrument is paid for in cash, unlike one in futures."""
        return name in self.nodes or (name in self.components and self.components[name].is_funded)

    def required(self, sort: type[_R], nodes: Iterable[str] | None = None) -> list[_R]:
        """Return the distinct inputs of one type, such as CashRate, that `nodes` read (by default, all nodes)."""
        every = (need for name in (self.nodes if nodes is None else nodes) for need in self.requirements[name])
        return list(dict.fromkeys(need for need in every if isinstance(need, sort)))

    @property
    def rates(self) -> list[OvernightRate]:
        """The overnight rates that the rulebook's nodes and components use."""
        of_components = (rate for component in self.components.values() for rate in component.rates)
        return [*(need.rate for need in self.required(CashRate)), *of_components]

    @cached_property
    def _holders_currencies(self) -> dict[str, set[str]]:
        holders = self.nodes.values()
        return {name: {n.currency or self.currency for n in holders if name in n.members} for name in self.components}

    def is_converted(self, component: str) -> bool:
        """Return whether a component's whole value is converted daily at spot into its holder's currency."""
        spec = self.components[component]
        return spec.bears_currency_risk and spec.currency != self.currency_of(component)

    def is_same_day(self, market: str) -> bool:
        """Whether a day's level uses that day's settlement of a futures market, and not the previous one."""
        return self.market_of(market).calendar in self.same_day_calendars

    def currency_of(self, name: str) -> str:
        """Return the currency of a node's level, or of an instrument's value after any conversion or hedge."""
        if name in self.nodes:
            return self.nodes[name].currency or self.currency
        component = self.components.get(name)
        if component is None:
            return self.market_of(name).currency
        if component.bears_currency_risk:
            return min(self._holders_currencies[name], default=component.currency)
        return self.currency if component.is_hedged else component.currency

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.id not in self.nodes:
            raise MistakeError("id", f"no node is called {self.id}. The top of the tree takes the rulebook's id.")
        for name, rule in self.rolls.items():
            self._check_roll(name, rule)
        instruments = {*self.known_markets, *self.rolls, *self.components}
        for name in self.nodes:
            self._check_node(name, instruments)
        self._check_tree()
        for name, component in self.components.items():
            if component.bears_currency_risk and len(currencies := sorted(self._holders_currencies[name])) > 1:
                raise MistakeError(f"components.{name}", f"it is held in {' and '.join(currencies)}. Hold it in one.")
            component.check(f"components.{name}", self.known_markets, self.withholding_tax)
        for name in set(self.publication.also) - (set(self.nodes) - {self.id}):
            raise MistakeError(
                "publication.also", f"{name} is not a node below the index. Correct the id, or remove it."
            )
        for name in set(self.readings) - {name for name, _ in self.settings}:
            raise MistakeError(f"readings.{name}", "no such setting. Add it to [settings], or remove the reading.")
        return self

    def _check_roll(self, name: str, rule: RollRule) -> None:
        market = rule.market or name
        if market not in self.known_markets:
            hint = suggest(market, self.known_markets)
            raise MistakeError(f"rolls.{name}.market", f"there is no futures market {market}.{hint} Name one.")
        if name in self.components or (name != market and name in self.known_markets):
            raise MistakeError(f"rolls.{name}", "another market or a component has this id. Choose another.")
        if name not in self.instruments:
            raise MistakeError(f"rolls.{name}", "no node holds it. Use it, or remove it.")

    def _check_node(self, name: str, instruments: set[str]) -> None:
        node = self.nodes[name]
        key = f"nodes.{name}.{node.members_key}"
        if name in instruments:
            raise MistakeError(f"nodes.{name}", "a market or component has this id. Choose another.")
        known: Collection[str] = instruments
        what, where = "market", "[markets] or [components]"
        if node.holds == "nodes":
            known, what, where = self.nodes, "node", "[nodes]"
        elif node.holds == "either":
            known, what, where = {*instruments, *self.nodes}, "member", f"[nodes], {where}"
        for member in filterfalse(known.__contains__, node.members):
            raise MistakeError(key, f"unknown {what} {member}.{suggest(member, known)} Define it in {where}.")
        for member in () if node.converts_children else filter(self.nodes.__contains__, node.members):
            if self.currency_of(member) != self.currency_of(name):
                cure = "Only a basket or a portfolio converts its children."
                raise MistakeError(key, f"{member} is in another currency. {cure}")
        if node.holds == "either" and any(isinstance(need, LocalRollIndex) for need in node.needs):
            if not self.required(LocalRollIndex, [name]):
                cure = "Write the signal from prices, as returns(price, 252)."
                raise MistakeError(key, f"carry and momentum() need a futures market, and no member is one. {cure}")
        elif self.components or self.rolls:
            for need in filter(self._is_for_no_market, node.needs):
                market = getattr(need, "market", "")
                what = "a component" if market in self.components else "a roll with an id of its own"
                raise MistakeError(key, f"signals need futures markets, and {market} is {what}. Name a market instead.")
        for other_key, other in node.follows.items():
            if other not in self.nodes:
                cure = f' Name a node that holds it, of the kind "hold" with member = "{other}".'
                hint = cure if other in instruments else suggest(other, self.nodes)
                raise MistakeError(f"nodes.{name}.{other_key}", f"unknown node {other}.{hint}")
            if other == name:
                cure = "Name another. In a formula, its own level is `level`."
                raise MistakeError(f"nodes.{name}.{other_key}", f"a cycle, because a node cannot follow itself. {cure}")
        if node.fixed_scale and name in self.published:
            self._check_fixed_scale(name, node.fixed_scale)

    def _check_fixed_scale(self, name: str, scale: FixedScale) -> None:
        """Refuse publication terms that would rescale a node with a fee in index points, and so distort the fee."""
        terms, why = self.publication, f"{name} has a fee in points"
        if terms.base_level != scale.level:
            cure = f"Give start_level = {terms.base_level:g} in it."
            raise MistakeError(
                f"nodes.{name}.fee", f"its points are of an index that starts at {scale.level:g}. {cure}"
            )
        for key, day in (("start", terms.start), ("base_date", terms.base_date)):
            if day and (scale.start is None or day > scale.start):
                cure = "Give the date as the node's own `start`."
                raise MistakeError(f"publication.{key}", f"{why}, so its levels cannot be scaled later. {cure}")
        if terms.chain_on_rounded:
            raise MistakeError(
                "publication.chain_on_rounded", f"{why}, so it must chain on its unrounded level. Remove this key."
            )

    def _check_tree(self) -> None:
        try:
            order = self.order
        except CycleError as error:
            cycle = error.args[1][::-1]
            key = f"nodes.{cycle[0]}.{self.nodes[cycle[0]].members_key}"
            raise MistakeError(key, f"a cycle, {' holds '.join(cycle)}. Break it.") from None
        if (depth := self.heights[self.id] + 1) > MAX_DEPTH:
            raise MistakeError(
                f"nodes.{self.id}", f"the tree is {depth:,} nodes deep, and the limit is {MAX_DEPTH}. Nest fewer nodes."
            )
        reached = {self.id}
        for name in reversed(order):
            if name in reached:
                reached.update(self.children(name))
        for name in set(self.nodes) - reached:
            raise MistakeError(f"nodes.{name}", f"{self.id} does not hold it. Use it, or remove it.")


def per_rulebook(function: Callable[[Rulebook], _T]) -> Callable[[Rulebook], _T]:
    """Decorate a function of a rulebook so that it runs once for each rulebook. Callers must not change its result."""

    @wraps(function)
    def kept(rulebook: Rulebook) -> _T:
        if (name := function.__qualname__) not in rulebook.derived:
            rulebook.derived[name] = function(rulebook)
        found: _T = rulebook.derived[name]
        return found

    return kept
