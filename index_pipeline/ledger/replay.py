"""Calculating a publication again, from the inputs and the rules that the ledger holds for it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import lru_cache, partial
from typing import NamedTuple

import pandas as pd
from pydantic import ValidationError

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation.candidate import Candidate, calculate
from index_pipeline.calculation.links import linked
from index_pipeline.common.arrays import as_day
from index_pipeline.common.errors import DataError, StoreError
from index_pipeline.common.recent import Recent
from index_pipeline.ledger.causes import changed_software
from index_pipeline.ledger.database import Connection, among, has_rows, quoted
from index_pipeline.ledger.reader import Publication, Store, between
from index_pipeline.ledger.stored_records import rewrites
from index_pipeline.ledger.sync import LEVELS, Target, as_query, rulebook_target
from index_pipeline.marketdata.data import MarketData
from index_pipeline.records.rows import rows_to_store
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.cache import SeriesCache

# Another processor or library moves the last digits of a sum.
NOISE = 1e-9


class Mismatch(NamedTuple):
    """The first row in which a table differs from its recalculation, and how many do."""

    key: str
    difference: str
    rows: int


_parsed = lru_cache(2)(Rulebook.model_validate_json)


def stored_rulebook(publication: Publication) -> Rulebook:
    try:
        return _parsed(publication.rules)
    except ValidationError as error:
        problem = error.errors()[0]
        raise StoreError(
            f"The stored rules of {publication.description['id']} cannot be used: {problem['msg']}. "
            f"They were written by index-pipeline {publication.code_version}. "
            "Use that release, or restore the store from a backup if it has been edited."
        ) from None


def replay(
    publication: Publication, data: MarketData, span: Span | None = None, caches: Recent | None = None
) -> Candidate:
    """Recalculate a publication from its stored rules and from `data`, the inputs as they stood after its run.

    By default the history ends on the publication's last day. Calls that are given the same `caches` calculate equal
    nodes once.
    """
    span = span or Span(as_day(publication.last_day))
    series_cache = (caches or Recent(1)).get((data, span.horizon(data)), partial(SeriesCache, data, span.horizon(data)))
    candidate = linked(calculate(stored_rulebook(publication), series_cache, span), publication.description["links"])
    return replace(candidate, shared=tuple(publication.description["shared"]))


def replay_exactly(connection: Connection, publication: Publication, day: date) -> Candidate:
    """Recalculate a publication, and raise StoreError unless the result has the published levels of `day`."""
    then, name = Store(connection, publication.run), publication.description["id"]
    published = list(publication.description["published"])
    try:
        candidate = replay(publication, then.market_data())
        found = level_mismatch(then, candidate, published, day, day)
        why = found and f"{found.key}: {found.difference}."
    except DataError as error:
        why = str(error)
    if not why:
        return candidate
    if changed := changed_software(publication):
        raise StoreError(
            f"This release cannot replay {name} on {day} exactly, and the store no longer has that day's records. "
            f"{why} Since it went out, {' and '.join(changed)}. The level stands. To see what lay behind it, "
            f"run index-pipeline {publication.code_version} on the ledger's inputs of run {publication.run}."
        )
    raise StoreError(
        f"The stored inputs and rules do not give what was published. {why} `index-pipeline verify` says more."
    )


def level_mismatch(
    store: Store, candidate: Candidate, nodes: Sequence[str], first: date, last: date | None, tolerance: float = NOISE
) -> Mismatch | None:
    """Compare the levels of some nodes, as they stood after the store's run, with the replay of their publication."""
    name = candidate.rulebook.id
    rows = rows_to_store(candidate, NODE_DAYS)
    rows = rows[rows["index"].isin(nodes) & rows["date"].between(pd.Timestamp(first), pd.Timestamp(last or date.max))]
    scope = f"{rulebook_target(LEVELS, name, first, last).scope} AND {among('index', nodes)}"
    # A published row keeps its unrounded level through a later change of the inputs that is too small to show in it.
    later = (rewrite for rewrite in rewrites(store.connection, name) if rewrite.run <= (store.run or rewrite.run))
    is_older = " OR ".join(f"(s.added_in < {run:d} AND {between(since, None)})" for run, since in later)
    return first_mismatch(store, Target(LEVELS.name, LEVELS, scope), rows, tolerance, is_older or "false")


def first_mismatch(
    store: Store, target: Target, rows: pd.DataFrame, tolerance: float = NOISE, is_older: str = "false"
) -> Mismatch | None:
    """Compare the store, as of its run, with recalculated rows. Numbers may differ by a relative `tolerance`.

    A stored row `s` for which the SQL condition `is_older` holds may have any unrounded level.
    """
    if rows.empty and not has_rows(store.connection, target.rows(store.run)):
        return None
    table = target.table
    tests = ["WHEN s.copies IS NULL THEN 'the row is missing'", "WHEN r.copies IS NULL THEN 'there is a row too many'"]
    tests.append("WHEN s.copies > 1 THEN 'the row is stored twice'")
    for name in (name for name in table.columns if name not in table.key):
        stored, again = f's."{name}"', f'r."{name}"'
        differs = f"{stored} IS DISTINCT FROM {again}"
        if table.columns[name].kind == "number" and name != "level":
            differs += f" AND (abs({stored} - {again}) <= {tolerance} * greatest(1, abs({again}))) IS NOT TRUE"
        if name == "unrounded":
            differs += f" AND NOT ({is_older})"
        shown = [f"coalesce({value}::VARCHAR, 'empty')" for value in (stored, again)]
        tests.append(
            f"WHEN {differs} THEN '{name} is ' || {shown[0]} || ' in the store, and recalculated ' || {shown[1]}"
        )
    key = quoted(table.key)
    with as_query(store.connection, table, rows) as recalculated:
        found = store.connection.execute(
            f"""SELECT concat_ws(' ', {key}), CASE {" ".join(tests)} END AS difference, count(*) OVER ()
            FROM (SELECT *, count(*) OVER (PARTITION BY {key}) AS copies {target.rows(store.run)}) s
            FULL JOIN (SELECT *, 1 AS copies FROM ({recalculated})) r USING ({key})
            WHERE difference IS NOT NULL ORDER BY date, 1 LIMIT 1"""
        ).fetchall()
    return Mismatch(*found[0]) if found else None
