"""The definitions of the roll indices, CMFIs and carry series that a rulebook reads.

A series' name is derived from its whole definition. So rulebooks that define a series alike share it, and rulebooks
that define it differently never do.
"""

import zlib
from typing import NamedTuple

from index_pipeline.common.arrays import LONG_AGO, Day, as_day
from index_pipeline.common.errors import DataError
from index_pipeline.futures.rule import RollRule
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.markets import Market, builtin_markets
from index_pipeline.marketdata.tables import Table
from index_pipeline.rulebooks import needs
from index_pipeline.rulebooks.identity import digest
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.tables import CARRY, CMFI, LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES
from index_pipeline.signals.carry import BondCarry


class Successor(NamedTuple):
    """A market that a committee put in another's place."""

    since: Day
    market: Market


class SeriesDefinition(NamedTuple):
    table: Table
    name: str
    market: Market
    successors: tuple[Successor, ...] = ()
    # A traded roll index counts its roll on these calendars, by the handbooks' rule unless it has its own.
    calendars: tuple[str, ...] = ()
    same_day: bool = False
    rule: RollRule | None = None
    bond_carry: BondCarry = "slope_over_duration"
    # The rulebook's `first_day`. A roll index that fails before it begins again there.
    first_day: Day | None = None

    @property
    def markets(self) -> list[Market]:
        """The market, and then those that replaced it."""
        return [self.market, *(successor.market for successor in self.successors)]


def _name(*markets: Market) -> str:
    """Return the first market's ticker, with a digest if a rulebook defines any of the markets in its own way."""
    built_in = all(builtin_markets().get(market.id) == market for market in markets)
    return markets[0].id if built_in else f"{markets[0].id}#{digest(markets)[:8]}"


def successors(rulebook: Rulebook, data: MarketData, market: str) -> tuple[Successor, ...]:
    """Return the markets with which a committee has replaced `market`, in the order in which they took over."""
    old = rulebook.known_markets[market]
    found: list[Successor] = []
    for decision in data.decisions:
        since, current = found[-1] if found else (LONG_AGO, old)
        if decision.action == "replace" and decision.id in (market, current.id) and decision.date > since:
            new = rulebook.known_markets.get(decision.replacement)
            is_alike = new and (new.currency, new.asset_class) == (old.currency, old.asset_class)
            if new is None or not is_alike or new.id not in data.prices:
                raise DataError(
                    f"decisions: {decision.replacement} cannot replace {market}. It must be a futures market "
                    f"that {rulebook.id} knows, of the same asset class, in {old.currency}, and has prices."
                )
            found.append(Successor(decision.date, new))
    return tuple(found)


def local_series(rulebook: Rulebook, data: MarketData, market: str) -> SeriesDefinition:
    own, later = rulebook.known_markets[market], successors(rulebook, data, market)
    name = _name(own, *(successor.market for successor in later))
    if (
        rulebook.first_day is None
        or market not in data.prices
        or data.prices[market].days[0] >= as_day(rulebook.first_day)
    ):
        return SeriesDefinition(LOCAL_ROLL_INDICES, name, own, later)
    name = f"{name} from {rulebook.first_day}"
    return SeriesDefinition(LOCAL_ROLL_INDICES, name, own, later, first_day=as_day(rulebook.first_day))


def traded_series(rulebook: Rulebook, data: MarketData, market: str, rule: RollRule | None) -> SeriesDefinition:
    local = local_series(rulebook, data, market)
    if rule is not None:
        calendars = tuple(rule.calendars or rulebook.calendars)
        terms = digest(rule.model_dump_json(exclude={"market"}), sorted(calendars))
        name = f"{local.name} rule {terms[:8]}"
        return local._replace(table=TRADED_ROLL_INDICES, name=name, calendars=calendars, rule=rule)
    calendars, same_day = rulebook.all_business_calendars, rulebook.is_same_day(market)
    name = f"{local.name} {'same' if same_day else 'previous'} day {zlib.crc32(repr(calendars).encode()):08x}"
    return local._replace(table=TRADED_ROLL_INDICES, name=name, calendars=calendars, same_day=same_day)


def cmfi_series(market: Market) -> SeriesDefinition:
    return SeriesDefinition(CMFI, _name(market), market)


def carry_series(rulebook: Rulebook, data: MarketData, market: str) -> SeriesDefinition:
    local, formula = local_series(rulebook, data, market), rulebook.settings.bond_carry
    name = f"{local.name} {formula}" if local.market.asset_class == "FI" else local.name
    return local._replace(table=CARRY, name=name, bond_carry=formula)


def series_read(rulebook: Rulebook, data: MarketData) -> list[SeriesDefinition]:
    """Return every roll index, CMFI and carry series that one version of a rulebook reads.

    Markets without prices are left out.
    """
    found = [local_series(rulebook, data, market.id) for market in needs.signal_markets(rulebook, data)]
    for name, market in rulebook.futures.items():
        if market.id in data.prices:
            found.append(traded_series(rulebook, data, market.id, rulebook.rolls.get(name)))
    for name in rulebook.instruments:
        if stand_in := needs.stand_in(rulebook, data, name):
            if rule := rulebook.components[name].stand_in_rule:
                found.append(traded_series(rulebook, data, stand_in.id, rule))
            else:
                found.append(local_series(rulebook, data, stand_in.id))
    for name in needs.carry_markets(rulebook):
        if name in data.prices:
            carry = carry_series(rulebook, data, name)
            found += [cmfi_series(market) for market in carry.markets if market.asset_class == "CO"]
            found.append(carry)
    return list({(series.table.name, series.name): series for series in found}.values())
