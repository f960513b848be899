"""Which indices a faulty or unapproved decision stops. It stops them from its date, and the days before that go out."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from functools import cache

from index_pipeline.common.arrays import as_date
from index_pipeline.common.errors import DataError, UnapprovedError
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
    store: Store,
    catalogue: Catalogue,
    data: MarketData,
    faults: Mapping[Decision, str],
    awaited: Mapping[Decision, str],
    supported: set[str],
) -> dict[str, DataError]:
    """Return the error that stops each of the `supported` rulebooks that a faulty or `awaited` decision concerns.

    A decision concerns the rulebooks that name its id, or did when they were last published. If no rulebook does, the
    id is misspelt and could be meant for any, so the decision stops them all.
    """

    @cache
    def ids_of(name: str) -> set[str]:
        rulebook, last = catalogue.rulebooks[name], store.publications.get(name)
        ids = ids_named_by(rulebook, data.decisions)
        return ids | ids_named_in(last, data.decisions) if last and last.description["hash"] != rulebook.hash else ids

    def by_rulebook(decisions: Iterable[Decision]) -> dict[str, list[Decision]]:
        own = defaultdict[str, list[Decision]](list)
        for decision in decisions:
            named = [name for name in supported if decision.id in ids_of(name)]
            # Any fund's dividend may be converted with an FX rate that its rulebook does not name.
            for name in named if named and not (decision in awaited and decision.field == "spot") else supported:
                own[name].append(decision)
        return own

    errors: dict[str, DataError] = {}
    for name, decisions in by_rulebook(awaited).items():
        # What has gone out stays as it is, and the next level waits.
        first_new_day = store.last_days.get(name, date.min) + timedelta(1)
        # A roll that is put off must not take place on its usual, earlier day.
        stops_on = max(first_new_day, min(date.min if one.action == "roll" else as_date(one.date) for one in decisions))
        errors[name] = UnapprovedError(shortened([awaited[one] for one in decisions]), stops_on)
    for name, decisions in by_rulebook(faults).items():
        days = [as_date(one.date) for one in decisions]
        if name in errors:
            days.append(errors[name].stops_on or date.max)
        errors[name] = DataError(shortened([faults[one] for one in decisions]), min(days))
    return errors
