"""What the store holds of one table or index, year by year."""

import hashlib
from datetime import date
from typing import Any, NamedTuple

from index_pipeline.ledger.database import quoted
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.sync import Target


class Year(NamedTuple):
    rows: int
    last_date: date | None
    # Of this year's rows and of all earlier ones, on which they rest.
    version: str


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _figures(target: Target) -> str:
    last = "max(date)" if "date" in target.table.columns else "NULL"
    return f"count(*), {last}, sum(hash({quoted(target.table.columns)})) {target.rows()}"


def all_years(store: Store, target: Target) -> Year:
    ((rows, last, digest),) = store.connection.execute(f"SELECT {_figures(target)}").fetchall()
    return Year(rows, last, _digest(digest))


def by_year(store: Store, target: Target) -> dict[int, Year]:
    """Only the years that have rows, in order."""
    found, version = {}, ""
    query = f"SELECT year(date), {_figures(target)} AND date IS NOT NULL GROUP BY 1 ORDER BY 1"
    for year, rows, last, digest in store.connection.execute(query).fetchall():
        version = _digest(version, digest)
        found[year] = Year(rows, last, version)
    return found


def last_rows(store: Store, target: Target, columns: list[str], day: date | None, count: int) -> list[tuple[Any, ...]]:
    """The last rows up to a day, within its year. Without a day, the last by the table's key."""
    within = f"date BETWEEN DATE '{day.year}-01-01' AND DATE '{day}'" if day else "true"
    order = ", ".join(f'"{name}" DESC' for name in (["date"] if day else []) + list(target.table.key))
    query = f"SELECT {quoted(columns)} {target.rows()} AND {within} ORDER BY {order} LIMIT {count:d}"
    return store.connection.execute(query).fetchall()[::-1]
