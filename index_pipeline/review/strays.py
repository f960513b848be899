"""Finding inputs that no rulebook reads, so that a misspelt id does not pass for missing data."""

from collections.abc import Iterable

from index_pipeline.calculation.description import IndexDescription
from index_pipeline.common.errors import listed
from index_pipeline.home.paths import Home
from index_pipeline.ledger.opening import open_store, rehearsal
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.markets import market_symbols
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.needs import observed_ids


def _used_ids(data: MarketData, catalogue: Catalogue) -> set[str]:
    """Return the ids that rulebooks read, the FX rates that convert dividends, and the replacements in decisions."""
    ids = set().union(*map(observed_ids, catalogue.rulebooks.values()))
    dividend_currencies = {field[-3:] for _, field in data.observed if field.startswith("dividend ")}
    ids |= {name for name, field in data.observed if field == "spot" and {name[:3], name[3:]} & dividend_currencies}
    return ids | {decision.replacement for decision in data.decisions}


def unused_inputs(data: MarketData, catalogue: Catalogue) -> list[str]:
    """Return a message each for the futures markets, observations and calendars that no rulebook uses."""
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
        "calendars": sorted(set(data.tables["holidays"]["calendar"]) - calendars),
    }
    return [f"No rulebook uses these {what}: {listed(names)}." for what, names in strays.items() if names]


def unloaded_ids(published: Iterable[IndexDescription], catalogue: Catalogue) -> set[str]:
    """Return the ids that decisions may still name although their rulebook has a mistake or has been removed."""
    gone = [description for description in published if description["id"] not in catalogue.rulebooks]
    return {*catalogue.broken, *(name for removed in gone for name in (*removed["nodes"], *removed["instruments"]))}


def unloaded_in(home: Home, catalogue: Catalogue) -> set[str]:
    """Return the `unloaded_ids` of a home, taking the published indices from its store."""
    with rehearsal(home) as copy, open_store(copy, may_be_empty=True) as store:
        return unloaded_ids(store.descriptions, catalogue)
