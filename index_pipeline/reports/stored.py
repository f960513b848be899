"""Where the records behind a store's levels come from."""

from datetime import date

from index_pipeline.calculation.description import find_index
from index_pipeline.ledger.reader import Store
from index_pipeline.reports.records import Records


def records_of(store: Store, index: str, day: date | None = None) -> Records:
    """The store keeps those of the current levels only. Only for others is the engine loaded."""
    rulebook = find_index(store.descriptions, index)[0]["id"]
    current = store if store.run is None else Store(store.connection)
    if store.publications[rulebook].run == current.publications[rulebook].run and current.has_records(rulebook):
        return store
    from index_pipeline.reports.past import recalculated

    return recalculated(store, index, day)
