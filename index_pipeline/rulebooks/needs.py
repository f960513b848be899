"""Which inputs a rulebook needs, and which of them a set of data lacks."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from index_pipeline.common.arrays import Day, as_day
from index_pipeline.common.errors import DataError, listed
from index_pipeline.common.models import OvernightRate
from index_pipeline.common.recent import Recent
from index_pipeline.kinds.requirements import CarryYield, CashRate, LocalRollIndex, Observed, Transition
from index_pipeline.marketdata import fx
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.markets import Market
from index_pipeline.marketdata.tables import VALUE_FIELDS
from index_pipeline.rulebooks.components import CashEtf, CompoundedRate, Etf, ExcessReturn, IndexComponent
from index_pipeline.rulebooks.identity import inputs_identity, node_identities
from index_pipeline.rulebooks.rulebook import Rulebook, per_rulebook
from index_pipeline.signals.carry import carry_inputs, carry_series

NO_DATA = MarketData({})


class Need(NamedTuple):
    input: str
    met: bool


@per_rulebook
def carry_markets(rulebook: Rulebook) -> dict[str, Market]:
    return {need.market: rulebook.futures[need.market] for need in rulebook.required(CarryYield)}


def close_id(rulebook: Rulebook, data: MarketData, name: str) -> str:
    """The id under which the data have an instrument."""
    part = rulebook.components.get(name)
    other = part.also if isinstance(part, IndexComponent) and not len(data.series(name, "close")) else None
    return other if other and len(data.series(other, "close")) else name


def _old_members(rulebook: Rulebook, transition: Transition, data: MarketData) -> dict[str, bool]:
    """Those that the transition ends, and whether each has data."""
    old = (name for name in transition.old if name not in transition.new)
    return {name: len(data.series(close_id(rulebook, data, name), "close")) > 0 for name in old}


def old_members_serve(rulebook: Rulebook, transition: Transition, data: MarketData) -> bool:
    return any(_old_members(rulebook, transition, data).values())


def require_whole_transitions(rulebook: Rulebook, data: MarketData) -> None:
    for transition in rulebook.required(Transition):
        old = _old_members(rulebook, transition, data)
        if any(old.values()) and (lacking := [name for name, given in old.items() if not given]):
            tickers = ((name, getattr(rulebook.components.get(name), "also", None)) for name in lacking)
            raise DataError(
                f"observations: {rulebook.id} has only some of its components from before {transition.day}. Add the "
                f"closes of {', '.join(f'{name} (or {other})' if other else name for name, other in tickers)}, or "
                f"remove those of {listed(close_id(rulebook, data, name) for name in old if old[name])}."
            )


def new_members_standing_in(rulebook: Rulebook, data: MarketData, first_day: Day) -> list[str]:
    return [
        f"the new components for the old ones before {transition.day}"
        for transition in rulebook.required(Transition)
        if first_day < as_day(transition.day)
        and transition.old != transition.new
        and not old_members_serve(rulebook, transition, data)
    ]


def stand_in(rulebook: Rulebook, data: MarketData, name: str) -> Market | None:
    """The market whose roll index serves for a component that has no data."""
    component = rulebook.components.get(name)
    if isinstance(component, IndexComponent) and not len(data.series(close_id(rulebook, data, name), "close")):
        market = component.stand_in_market
        return rulebook.known_markets[market] if market in data.prices else None
    return None


def signal_markets(rulebook: Rulebook, data: MarketData) -> list[Market]:
    return [rulebook.futures[need.market] for need in rulebook.required(LocalRollIndex) if need.market in data.prices]


def _rate(rate: OvernightRate, data: MarketData) -> Need:
    return Need(f"{rate.name} rate", any(len(data.series(name, "rate")) for name in rate.ids))


def _instrument(rulebook: Rulebook, data: MarketData, name: str) -> Iterator[Need]:
    def has(series: str | None, field: str) -> bool:
        return bool(series and len(data.series(series, field)))

    if name in rulebook.components and rulebook.is_converted(name):
        base, own = rulebook.currency_of(name), rulebook.components[name].currency
        yield Need(f"{base}{own} spot", len(fx.fixing(data, base, own, "spot", rulebook.fixings)) > 0)
    match rulebook.components.get(name):
        case None:
            market = rulebook.futures[name].id
            yield Need(f"{market} futures", market in data.prices)
        case IndexComponent() as index:
            other = f" or {index.stand_in_market} futures" if index.stand_in else ""
            yield Need(
                f"{name} close{other}",
                has(name, "close") or has(index.also, "close") or index.stand_in_market in data.prices,
            )
        case ExcessReturn() as funded:
            yield Need(f"{name} close", has(name, "close"))
            yield _rate(funded.rate, data)
        case CompoundedRate() as deposit:
            yield _rate(deposit.rate, data)
        case CashEtf() as cash:
            rate = _rate(cash.rate, data)
            yield Need(f"{name} nav or {rate.input}", len(data.fund_values(name)) > 0 or rate.met)
        case Etf() as etf:
            other = f" or {etf.proxy} close" if etf.proxy else ""
            yield Need(f"{name} nav{other}", len(data.fund_values(name)) > 0 or has(etf.proxy, "close"))
            for field in ("spot", "forward_1m") if etf.hedged and etf.currency != rulebook.currency else ():
                met = len(fx.fixing(data, rulebook.currency, etf.currency, field, rulebook.fixings)) > 0
                yield Need(f"{rulebook.currency}{etf.currency} {field}", met)


def left_out(rulebook: Rulebook, data: MarketData) -> list[str]:
    """Members of books that have no data at all."""
    books = (node for node in rulebook.nodes.values() if node.leaves_out_absent)
    members = sorted({name for book in books for name in book.members})
    return [name for name in members if not all(need.met for need in _instrument(rulebook, data, name))]


def currencies(rulebook: Rulebook, instruments: list[str]) -> list[str]:
    """Those that need a EUR rate. None do if everything is in one currency."""
    used = {rulebook.currency_of(name) for name in (*instruments, *rulebook.nodes)}
    return sorted(used - {"EUR"}) if len(used) > 1 else []


def _node_gaps(rulebook: Rulebook, data: MarketData, name: str, gaps: dict[str, list[str]]) -> list[str]:
    """What keeps one node from ever starting, given the gaps of the nodes below it."""
    node = rulebook.nodes[name]
    members: Sequence[str] = node.members
    for transition in rulebook.required(Transition, [name]):
        members = transition.old if old_members_serve(rulebook, transition, data) else transition.new
    lacking = {
        member: gaps[member] if member in gaps else [n.input for n in _instrument(rulebook, data, member) if not n.met]
        for member in members
    }
    own = []
    for need in rulebook.requirements[name]:
        match need:
            case CarryYield(member):
                market = rulebook.futures[member]
                inputs = zip(carry_inputs(market), carry_series(market, data), strict=True)
                lacking[member] = lacking[member] + [" ".join(key) for key, series in inputs if not len(series)]
            case Observed(series_id, field) if not len(data.series(series_id, field)):
                own.append(f"{series_id} {field}")
            case CashRate(rate) if not _rate(rate, data).met:
                own.append(_rate(rate, data).input)
    if sum(not found for found in lacking.values()) >= (node.fewest_members or len(lacking)):
        return own
    return list(dict.fromkeys([gap for found in lacking.values() for gap in found] + own))


def _missing_rates(rulebook: Rulebook, data: MarketData, *, of_all: bool) -> list[str]:
    held = rulebook.instruments if of_all else sorted(set(rulebook.instruments) - set(left_out(rulebook, data)))
    needed = currencies(rulebook, held)
    return [
        f"EUR{currency} spot"
        for currency in needed
        if not len(fx.fixing(data, "EUR", currency, "spot", rulebook.fixings))
    ]


def missing_inputs(rulebook: Rulebook, data: MarketData, known: Recent | None = None) -> list[str]:
    """Empty if the index can be calculated, perhaps with markets left out or stand-ins. `known` is for these data."""
    known, gaps = known or Recent(1), dict[str, list[str]]()
    for name, identity in node_identities(rulebook).items():
        gaps[name] = known.get(identity, partial(_node_gaps, rulebook, data, name, gaps))
    lacks = bool(gaps[rulebook.id])
    rates = known.get((inputs_identity(rulebook), lacks), partial(_missing_rates, rulebook, data, of_all=lacks))
    return list(dict.fromkeys(rates + gaps[rulebook.id]))


def all_inputs(rulebook: Rulebook) -> list[str]:
    return missing_inputs(rulebook, NO_DATA)


def _pair_fields(base: str, quote: str, *fields: str, source: str = "") -> set[tuple[str, str]]:
    return {key for field in fields for own in {source, ""} for key in fx.possible_sources(base, quote, field, own)}


def observed_fields(rulebook: Rulebook) -> set[tuple[str, str]]:
    """Every id and field of the observations that can reach the rulebook's levels."""
    if rulebook.changes:
        return set().union(*map(observed_fields, rulebook.versions))
    found = {(need.id, need.field) for need in rulebook.required(Observed)}
    for currency in currencies(rulebook, rulebook.instruments):
        found |= _pair_fields("EUR", currency, "spot", source=rulebook.fixings)
    for market in carry_markets(rulebook).values():
        found |= set(carry_inputs(market))
        if market.asset_class == "FX":
            found |= _pair_fields(market.carry_id[:3], market.carry_id[3:], "spot", "forward_3m")
    for name, part in rulebook.components.items():
        if not isinstance(part, CompoundedRate):
            fields = VALUE_FIELDS if isinstance(part, Etf | CashEtf) else ("close",)
            found |= {
                (own, field) for own in {name, getattr(part, "also", None) or name} for field in (*fields, "split")
            }
        if rulebook.is_converted(name):
            found |= _pair_fields(rulebook.currency_of(name), part.currency, "spot", source=rulebook.fixings)
        if isinstance(part, Etf):
            found |= {(name, "dividend"), *((part.proxy, field) for field in ("close", "split") if part.proxy)}
            if part.hedged and part.currency != rulebook.currency:
                found |= _pair_fields(rulebook.currency, part.currency, "spot", "forward_1m", source=rulebook.fixings)
    return found | {(name, "rate") for rate in rulebook.rates for name in rate.ids}


def priced_markets(rulebook: Rulebook) -> set[str]:
    """The futures markets that it holds, or that may stand in for a component."""
    if rulebook.changes:
        return set().union(*map(priced_markets, rulebook.versions))
    stand_ins = (part.stand_in_market for part in rulebook.components.values() if isinstance(part, IndexComponent))
    return {*(market.id for market in rulebook.futures.values()), *filter(None, stand_ins)}


@per_rulebook
def observed_ids(rulebook: Rulebook) -> set[str]:
    """Every market and observation id that can reach the rulebook's levels."""
    return priced_markets(rulebook) | {name for name, _ in observed_fields(rulebook)}
