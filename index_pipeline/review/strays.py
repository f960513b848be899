"""Finding inputs that no rulebook reads, so that a misspelt id does not pass for missing data."""

from collections.abc import Iterable

from index_pipeline.common.errors import StoreError, listed
from index_pipeline.home.paths import Home
from index_pipeline.ledger.opening import open_store, rehearsal
from index_pipeline.ledger.reader import Publication, Store
from index_pipeline.ledger.replay import stored_rulebook
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import Decision, discontinued_on
from index_pipeline.marketdata.markets import market_symbols
from index_pipeline.marketdata.tables import currency_and_type, is_dividend
from index_pipeline.review.ended import is_over_by
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.needs import advised_ids, observed_ids
from index_pipeline.rulebooks.rulebook import Rulebook


def _used_ids(data: MarketData, catalogue: Catalogue) -> set[str]:
    """Return the ids that rulebooks read, the FX rates that convert dividends, and the replacements in decisions."""
    ids = set().union(*map(observed_ids, catalogue.rulebooks.values()))
    dividend_currencies = {currency_and_type(field)[0] for _, field in data.observed if is_dividend(field)}
    ids |= {name for name, field in data.observed if field == "spot" and {name[:3], name[3:]} & dividend_currencies}
    return ids | {decision.replacement for decision in data.decisions}


def unused_inputs(data: MarketData, catalogue: Catalogue) -> list[str]:
    """Return a message each for the futures markets, observations, weights and calendars that no rulebook uses."""
    used = _used_ids(data, catalogue)
    symbols = market_symbols()
    rulebooks = catalogue.rulebooks.values()
    calendars = {name for rulebook in rulebooks for name in rulebook.all_business_calendars} | {"TARGET"}
    calendars |= {part.calendar or "" for rulebook in rulebooks for part in rulebook.components.values()}
    calendars |= {rate.calendar or "" for rulebook in rulebooks for rate in rulebook.rates}
    calendars |= {name for rulebook in rulebooks for rule in rulebook.rolls.values() for name in rule.calendars}
    strays = {
        "futures markets": [
            f"{n} (we call it {symbols[n]})" if n in symbols else n for n in data.prices if n not in used
        ],
        "observations": sorted({name for name, _ in data.observed} - used),
        "weights": sorted(data.advice.keys() - set().union(*map(advised_ids, rulebooks))),
        "calendars": sorted(set(data.tables["holidays"]["calendar"]) - calendars),
    }
    return [f"No rulebook uses these {what}: {listed(names)}." for what, names in strays.items() if names]


def ids_named_by(rulebook: Rulebook, decisions: Iterable[Decision] = ()) -> set[str]:
    """Return the ids that a decision about a rulebook can have: its nodes, its inputs, and their replacements."""
    ids = observed_ids(rulebook) | set(rulebook.all_nodes)
    for decision in decisions:
        if decision.action == "replace" and decision.id in ids:
            ids.add(decision.replacement)
    return ids


def ids_named_in(publication: Publication, decisions: Iterable[Decision] = ()) -> set[str]:
    """Return the ids that a decision about a published rulebook can have, going by the rules stored with it.

    If those rules cannot be read, the nodes and instruments in the publication's description serve.
    """
    try:
        return ids_named_by(stored_rulebook(publication), decisions)
    except StoreError:
        return {*publication.description["nodes"], *publication.description["instruments"]}


def unloaded_ids(store: Store, catalogue: Catalogue, data: MarketData) -> set[str]:
    """Return the ids of rulebooks that are broken, gone or ended, with those of their nodes and inputs.

    A decision may name these ids although nothing uses them, because the decisions about an index may outlive its
    inputs. An index whose end lies ahead, or has been withdrawn, has not ended.
    """
    live = {
        name
        for name, last in store.publications.items()
        if not (last.description["discontinued"] and is_over_by(last, discontinued_on(data.decisions, name), data))
    }
    idle = (last for name, last in store.publications.items() if name not in live or name not in catalogue.rulebooks)
    ids = set().union(*map(ids_named_in, idle))
    in_use = (ids_named_by(rulebook) for name, rulebook in catalogue.rulebooks.items() if ids and name in live)
    return {*catalogue.broken, *ids.difference(*in_use)}


def unloaded_in(home: Home, catalogue: Catalogue, data: MarketData) -> set[str]:
    """Return the ids that a home's decisions may name although their rulebook is broken, gone or ended."""
    with rehearsal(home) as copy, open_store(copy, may_be_empty=True) as store:
        return unloaded_ids(store, catalogue, data)
