"""Which indices a faulty decision stops. It stops them from its date, and the days before that go out."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache

from index_pipeline.common.arrays import as_date
from index_pipeline.common.errors import DataError
from index_pipeline.ledger.reader import Store
from index_pipeline.marketdata.data import MarketData
from index_pipeline.marketdata.decisions import Decision
from index_pipeline.review.checks import shortened
from index_pipeline.review.decisions import faulty_decisions
from index_pipeline.review.strays import ids_named_by, ids_named_in, unloaded_ids
from index_pipeline.rulebooks.catalogue import Catalogue


def decision_faults(store: Store, catalogue: Catalogue, data: MarketData) -> dict[Decision, str]:
    unloaded = unloaded_ids(store, catalogue, data) if data.decisions else ()
    return faulty_decisions(data, list(catalogue.rulebooks.values()), unloaded)


def faults_by_rulebook(
    store: Store, catalogue: Catalogue, data: MarketData, faults: Mapping[Decision, str], supported: set[str]
) -> dict[str, DataError]:
    """Return the error that stops each of the `supported` rulebooks that a faulty decision concerns.

    A decision concerns those that name its id, or did when they were last published. If there are none, the id is
    misspelt, and it may be meant for any.
    """

    @cache
    def ids_of(name: str) -> set[str]:
        rulebook, last = catalogue.rulebooks[name], store.publications.get(name)
        ids = ids_named_by(rulebook, data.decisions)
        return ids | ids_named_in(last, data.decisions) if last and last.description["hash"] != rulebook.hash else ids

    own = defaultdict[str, list[Decision]](list)
    for decision in faults:
        for name in [name for name in supported if decision.id in ids_of(name)] or supported:
            own[name].append(decision)
    return {
        name: DataError(shortened([faults[one] for one in decisions]), as_date(min(one.date for one in decisions)))
        for name, decisions in own.items()
    }
