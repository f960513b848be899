"""Calculating a publication again, from the inputs and the rules that the ledger holds for it."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import pandas as pd
from pydantic import ValidationError

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation.candidate import Candidate, calculate
from index_pipeline.calculation.links import linked
from index_pipeline.common.arrays import as_day
from index_pipeline.common.errors import StoreError
from index_pipeline.common.recent import Recent
from index_pipeline.ledger.database import has_rows, quoted
from index_pipeline.ledger.reader import Publication, Store
from index_pipeline.ledger.sync import Target, as_query
from index_pipeline.marketdata.data import MarketData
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
            f"They were written by index-pipeline {publication.code_version}."
        ) from None


def replay(
    publication: Publication, data: MarketData, span: Span | None = None, caches: Recent | None = None
) -> Candidate:
    """`data` are the inputs as they stood after the publication's run. By default it ends where that did.

    Calls that are given the same `caches` calculate equal nodes once.
    """
    span = span or Span(as_day(publication.last_day))
    series_cache = (caches or Recent(1)).get((data, span.horizon(data)), partial(SeriesCache, data, span.horizon(data)))
    candidate = linked(calculate(stored_rulebook(publication), series_cache, span), publication.description["links"])
    return replace(candidate, shared=tuple(publication.description["shared"]))


def first_mismatch(store: Store, target: Target, rows: pd.DataFrame, tolerance: float = NOISE) -> Mismatch | None:
    """Between the store, as of its run, and recalculated rows. Numbers may differ by a relative `tolerance`."""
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
