"""Which inputs a rulebook needs, and which of them a set of data lacks."""

from collections.abc import Iterator, Sequence
from functools import partial

from index_pipeline.common.arrays import Day, as_day
from index_pipeline.common.errors import DataError, listed
from index_pipeline.common.recent import Recent
from index_pipeline.components.base import Need, rate_need
from index_pipeline.engine.requirements import (
    AdvisedWeights,
    CarryYield,
    CashRate,
    LocalRollIndex,
    NodeLevel,
    Observed,
    Transition,
)
from index_pipeline.marketdata import fx
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.tables import VALUE_FIELDS
from index_pipeline.rulebooks.identity import inputs_identity, node_identities
from index_pipeline.rulebooks.rulebook import Rulebook, per_rulebook
from index_pipeline.signals.carry import carry_inputs, carry_series

NO_DATA = MarketData({})


@per_rulebook
def carry_markets(rulebook: Rulebook) -> dict[str, Market]:
    """Return the futures markets whose carry the rulebook reads, by instrument name."""
    return {need.market: rulebook.futures[need.market] for need in rulebook.required(CarryYield)}


def close_id(rulebook: Rulebook, data: MarketData, name: str) -> str:
    """Return the id under which the data hold an instrument's closes.

    That is the instrument's name, or a component's alternative id (`also`) if only that id has closes.
    """
    component = rulebook.components.get(name)
    return component.data_id(name, data) if component else name


def _old_members(rulebook: Rulebook, transition: Transition, data: MarketData) -> dict[str, bool]:
    """Return the components that an index drops at a transition, and whether the data have closes for each."""
    old = (name for name in transition.old if name not in transition.new)
    return {name: len(data.series(close_id(rulebook, data, name), "close")) > 0 for name in old}


def old_members_serve(rulebook: Rulebook, transition: Transition, data: MarketData) -> bool:
    """Return whether an index holds its old components before a transition, as it does if any of them has data."""
    return any(_old_members(rulebook, transition, data).values())


def _other_id(rulebook: Rulebook, name: str) -> str:
    """Return an alternative id under which the data may hold a component, or "" if there is none."""
    ids = rulebook.components[name].observed(name) if name in rulebook.components else ()
    return next((other for other in ids if other != name), "")


def require_whole_transitions(rulebook: Rulebook, data: MarketData) -> None:
    """Raise a DataError if the data have some, but not all, of the components that a transition removes."""
    for transition in rulebook.required(Transition):
        old = _old_members(rulebook, transition, data)
        if any(old.values()) and (lacking := [name for name, given in old.items() if not given]):
            tickers = ((name, _other_id(rulebook, name)) for name in lacking)
            raise DataError(
                f"observations: {rulebook.id} has only some of its components from before {transition.day}. Add the "
                f"closes of {', '.join(f'{name} (or {other})' if other else name for name, other in tickers)}, or "
                f"remove those of {listed(close_id(rulebook, data, name) for name in old if old[name])}."
            )


def new_members_standing_in(rulebook: Rulebook, data: MarketData, first_day: Day) -> list[str]:
    """Describe, as a stand-in, each use of an index's new components in place of old components that have no data.

    Only transitions from old to new components after `first_day` count.
    """
    return [
        f"the new components for the old ones before {transition.day}"
        for transition in rulebook.required(Transition)
        if first_day < as_day(transition.day)
        and transition.old != transition.new
        and not old_members_serve(rulebook, transition, data)
    ]


def stand_in(rulebook: Rulebook, data: MarketData, name: str) -> Market | None:
    """Return the market whose roll index stands in for a component that has no data, or None if there is none."""
    component = rulebook.components.get(name)
    if component and not len(data.series(close_id(rulebook, data, name), "close")):
        market = component.stand_in_market
        return rulebook.known_markets[market] if market in data.prices else None
    return None


def signal_markets(rulebook: Rulebook, data: MarketData) -> list[Market]:
    """Return the markets whose local roll index feeds a signal, leaving out those with no prices."""
    return [rulebook.futures[need.market] for need in rulebook.required(LocalRollIndex) if need.market in data.prices]


def _fx_read(rulebook: Rulebook, name: str) -> list[tuple[str, str, str]]:
    """Return the base, quote currency and field of each FX rate that converts or hedges a component."""
    component = rulebook.components[name]
    if rulebook.is_converted(name):
        return [(rulebook.currency_of(name), component.currency, "spot")]
    if component.is_hedged and component.currency != rulebook.currency:
        return [(rulebook.currency, component.currency, field) for field in ("spot", "forward_1m")]
    return []


def _instrument_needs(rulebook: Rulebook, data: MarketData, name: str) -> Iterator[Need]:
    """Yield each input that an instrument needs, and whether the data have it."""
    if name not in rulebook.components:
        market = rulebook.futures[name].id
        yield Need(f"{market} futures", market in data.prices)
        return
    yield from rulebook.components[name].needs(name, data)
    for base, quote, field in _fx_read(rulebook, name):
        yield Need(f"{base}{quote} {field}", len(fx.fixing(data, base, quote, field, rulebook.fixings)) > 0)


def left_out(rulebook: Rulebook, data: MarketData) -> list[str]:
    """Return the members of books that are left out, because an input that they need has no data at all."""
    books = (node for node in rulebook.nodes.values() if node.leaves_out_absent)
    members = sorted({name for book in books for name in book.members})
    return [name for name in members if not all(need.met for need in _instrument_needs(rulebook, data, name))]


def currencies(rulebook: Rulebook, instruments: list[str]) -> list[str]:
    """Return the currencies whose EUR rate a rulebook needs: none if all its instruments and nodes share a currency."""
    used = {rulebook.currency_of(name) for name in (*instruments, *rulebook.nodes)}
    return sorted(used - {"EUR"}) if len(used) > 1 else []


def _node_gaps(rulebook: Rulebook, data: MarketData, name: str, gaps: dict[str, list[str]]) -> list[str]:
    """Return the missing inputs that keep a node from ever starting. `gaps` holds the same for the nodes below it."""
    node = rulebook.nodes[name]
    members: Sequence[str] = node.members
    for transition in rulebook.required(Transition, [name]):
        members = transition.old if old_members_serve(rulebook, transition, data) else transition.new
    member_gaps = {
        member: gaps[member]
        if member in gaps
        else [n.input for n in _instrument_needs(rulebook, data, member) if not n.met]
        for member in members
    }
    own_gaps = []
    for need in rulebook.requirements[name]:
        match need:
            case CarryYield(member):
                market = rulebook.futures[member]
                inputs = zip(carry_inputs(market), carry_series(market, data), strict=True)
                member_gaps[member] = member_gaps[member] + [" ".join(key) for key, series in inputs if not len(series)]
            case Observed(series_id, field) if not len(data.series(series_id, field)):
                own_gaps.append(f"{series_id} {field}")
            case CashRate(rate) if not rate_need(rate, data).met:
                own_gaps.append(rate_need(rate, data).input)
            case AdvisedWeights(index) if index not in data.advice:
                own_gaps.append(f"{index} weights")
            case NodeLevel(followed):
                own_gaps += gaps[followed]
    if sum(not missing for missing in member_gaps.values()) >= (node.fewest_members or len(member_gaps)):
        return own_gaps
    return list(dict.fromkeys([gap for missing in member_gaps.values() for gap in missing] + own_gaps))


def _missing_rates(rulebook: Rulebook, data: MarketData, *, of_all: bool) -> list[str]:
    """Return the EUR spot rates that a rulebook needs and the data lack.

    Instruments that are left out for lack of data count only if `of_all` is set.
    """
    held = rulebook.instruments if of_all else sorted(set(rulebook.instruments) - set(left_out(rulebook, data)))
    needed = currencies(rulebook, held)
    return [
        f"EUR{currency} spot"
        for currency in needed
        if not len(fx.fixing(data, "EUR", currency, "spot", rulebook.fixings))
    ]


def missing_inputs(rulebook: Rulebook, data: MarketData, known: Recent | None = None) -> list[str]:
    """Return the inputs that the index cannot do without and that the data lack.

    An empty list means that it can be calculated, perhaps with stand-ins or with markets left out. `known` caches
    results between calls, and must only ever be used with the same data.
    """
    known = known or Recent(1)
    gaps: dict[str, list[str]] = {}
    for name, identity in node_identities(rulebook).items():
        gaps[name] = known.get(identity, partial(_node_gaps, rulebook, data, name, gaps))
    cannot_start = bool(gaps[rulebook.id])
    rates = known.get(
        (inputs_identity(rulebook), cannot_start), partial(_missing_rates, rulebook, data, of_all=cannot_start)
    )
    return list(dict.fromkeys(rates + gaps[rulebook.id]))


def all_inputs(rulebook: Rulebook) -> list[str]:
    """Return every input that a rulebook cannot do without."""
    return missing_inputs(rulebook, NO_DATA)


def _pair_fields(base: str, quote: str, *fields: str, source: str = "") -> set[tuple[str, str]]:
    """Return each id and field from which these rates of a currency pair may come, in `source` or the common data."""
    return {key for field in fields for own in {source, ""} for key in fx.possible_sources(base, quote, field, own)}


def observed_fields(rulebook: Rulebook) -> set[tuple[str, str]]:
    """Return every id and field of the observations that can affect the rulebook's levels."""
    if rulebook.changes:
        return set().union(*map(observed_fields, rulebook.versions))
    found = {(need.id, need.field) for need in rulebook.required(Observed)}
    found |= {(name, "split") for name, field in found if field in VALUE_FIELDS}
    for currency in currencies(rulebook, rulebook.instruments):
        found |= _pair_fields("EUR", currency, "spot", source=rulebook.fixings)
    for market in carry_markets(rulebook).values():
        found |= set(carry_inputs(market))
        if market.asset_class == "FX":
            found |= _pair_fields(market.carry_id[:3], market.carry_id[3:], "spot", "forward_3m")
    for name, component in rulebook.components.items():
        found |= {(data_id, field) for data_id, fields in component.observed(name).items() for field in fields}
        for base, quote, field in _fx_read(rulebook, name):
            found |= _pair_fields(base, quote, field, source=rulebook.fixings)
    return found | {(name, "rate") for rate in rulebook.rates for name in rate.ids}


def priced_markets(rulebook: Rulebook) -> set[str]:
    """Return the futures markets that the rulebook holds, or that may stand in for one of its components."""
    if rulebook.changes:
        return set().union(*map(priced_markets, rulebook.versions))
    stand_ins = (part.stand_in_market for part in rulebook.components.values())
    return {*(market.id for market in rulebook.futures.values()), *filter(None, stand_ins)}


def advised_ids(rulebook: Rulebook) -> set[str]:
    """Return the ids under which the rulebook reads the table `weights`."""
    return {need.index for version in rulebook.versions for need in version.required(AdvisedWeights)}


@per_rulebook
def observed_ids(rulebook: Rulebook) -> set[str]:
    """Return every id of the market data that can affect the rulebook's levels."""
    return priced_markets(rulebook) | {name for name, _ in observed_fields(rulebook)} | advised_ids(rulebook)
