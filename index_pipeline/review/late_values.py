"""Doubts about values that are dated in the past, but that an index has not seen before.

A vendor may change a price that no published level shows, and new rules may read a fund's whole history. The next
weights can rest on such a value, so its doubt holds the first new day.
"""

from datetime import date
from functools import partial

import numpy as np

from index_pipeline.calculation.candidate import Candidate
from index_pipeline.common.arrays import LONG_AGO, as_day
from index_pipeline.common.errors import StoreError
from index_pipeline.ledger.database import among, literal, scalar
from index_pipeline.ledger.reader import Store, between
from index_pipeline.ledger.replay import stored_rulebook
from index_pipeline.marketdata.tables import GROSS_WEIGHT
from index_pipeline.review.context import Review
from index_pipeline.review.corrections import compare_with_published
from index_pipeline.review.doubt import Doubt, Value
from index_pipeline.review.doubts import doubts
from index_pipeline.rulebooks.needs import observed_ids
from index_pipeline.rulebooks.rulebook import Rulebook

# An input's id, its contract or field, and its date.
_Key = tuple[str, str, str]


def _last_reviewed_in(store: Store, name: str) -> int:
    """Return the run that published a rulebook's last day, or that has corrected the rulebook since."""
    last = store.publications[name]
    query = f"""SELECT min(run) FROM publications
        WHERE rulebook = {literal(name)} AND last_day = DATE '{last.last_day}'"""
    corrected = f"""SELECT max(run) FROM restatements
        WHERE {among("index", last.description["published"])} AND kind != 'rescaling'"""
    return int(scalar(store.connection, f"SELECT greatest(({query}), ({corrected}))"))


def _values_added(store: Store, run: int, through: date) -> set[_Key]:
    """Return the keys of the prices, observations and weights up to `through` that are new or changed since `run`.

    A value also counts if a committee's price in its place has been withdrawn since.
    """
    sources = (
        ("market, contract, date::VARCHAR, settle", "futures_prices"),
        ("id, field, date::VARCHAR, value", "observations"),
    )
    queries = [
        f"""SELECT {columns} FROM {table}_versions WHERE added_in > {run:d} AND removed_in IS NULL AND {{past}}
        EXCEPT SELECT {columns} FROM {table}_versions WHERE added_in <= {run:d} AND removed_in > {run:d}"""
        for columns, table in sources
    ]
    queries.append(
        f"""SELECT id, contract || field, date::VARCHAR, value FROM decisions_versions
        WHERE action = 'price' AND removed_in > {run:d} AND {{past}}"""
    )
    queries.append(
        f"""SELECT "index", '{GROSS_WEIGHT}', date::VARCHAR FROM weights_versions
        WHERE greatest(added_in, removed_in) > {run:d} AND {{past}}"""
    )
    results = (store.connection.execute(query.format(past=between(None, through))).fetchall() for query in queries)
    return {row[:3] for rows in results for row in rows}


def _ids_added(store: Store, run: int, rules: Rulebook) -> set[str]:
    """Return the ids of the inputs that a rulebook reads now, and did not read in the ledger's run `run`.

    If the rules stored with that run are damaged, all ids count as new.
    """
    try:
        then = store.publication(rules.id, run)
        if then.description["hash"] == rules.hash:
            return set()
        return observed_ids(rules) - observed_ids(stored_rulebook(then))
    except StoreError:
        return observed_ids(rules)


def _key(value: Value) -> _Key:
    return value.id, value.contract or value.field, str(value.date)


def doubts_about_new_days(review: Review, candidate: Candidate) -> list[Doubt]:
    """Return the doubts about the inputs of a published index's new days.

    They include doubts about past values that the index has not seen before, which are put on the first new day.
    """
    store, rules, days = review.store, candidate.rules, candidate.aligned.universe.days
    last = store.publications[rules.id]
    first_new = int(np.searchsorted(days, as_day(last.last_day), "right"))
    if first_new == len(days):
        return []
    reviewed_in, ids = _last_reviewed_in(store, rules.id), observed_ids(rules)
    new_ids = _ids_added(store, reviewed_in, rules)
    find_added = partial(_values_added, store, reviewed_in, last.last_day)
    added = {key for key in review.shared.get((reviewed_in, last.last_day), find_added) if key[0] in ids}
    held = {_key(Value(**value)) for hold in store.holds.get(rules.id, ()) for value in hold["values"]}
    since = LONG_AGO if new_ids else min([days[first_new], *(as_day(day) for _, _, day in added | held)])

    found = doubts(candidate, since, with_warm_up=True)
    # A value that stands still holds all its unpublished days, although only a later one may show it.
    found = [
        d._replace(day=max(d.stretch[0], first_new)) if d.stretch and d.last_day >= first_new else d for d in found
    ]
    found.sort(key=lambda doubt: doubt.day)
    past = [doubt for doubt in found if doubt.day < first_new]
    late = [doubt for doubt in past if any(value.id in new_ids or _key(value) in added for value in doubt.values)]
    if late and candidate.histories and compare_with_published(review, candidate).verdict.to_approve:
        # Then the past is a matter for a correction, and whoever orders that has seen what changes.
        late = []
    late += [doubt for doubt in past if doubt not in late and not held.isdisjoint(map(_key, doubt.values))]
    return [*(doubt._replace(day=first_new, is_from_the_past=True) for doubt in late), *found[len(past) :]]
