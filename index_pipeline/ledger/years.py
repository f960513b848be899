"""What the store holds of a table or of indices, year by year."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

from index_pipeline.ledger.database import among, quoted
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.sync import Target
from index_pipeline.rulebooks.identity import digest


class Year(NamedTuple):
    rows: int
    last_date: date | None
    # Of this year's rows and of all earlier ones, on which they rest.
    version: str


def all_years(store: Store, target: Target) -> Year:
    query = f"SELECT count(*), sum(hash({quoted(target.table.columns)})) {target.rows()}"
    ((rows, total),) = store.connection.execute(query).fetchall()
    return Year(rows, None, digest(total))


def by_year(store: Store, target: Target, column: str = "''") -> dict[str, dict[int, Year]]:
    """For each value of a column: the years that have rows, in order."""
    found, versions = defaultdict[str, dict[int, Year]](dict), dict[str, str]()
    query = f"""SELECT {column}, year(date), count(*), max(date), sum(hash({quoted(target.table.columns)}))
        {target.rows()} AND date IS NOT NULL GROUP BY 1, 2 ORDER BY 2"""
    for name, year, rows, last, total in store.connection.execute(query).fetchall():
        versions[name] = digest(versions.get(name, ""), total)
        found[name][year] = Year(rows, last, versions[name])
    return found


def last_rows(store: Store, target: Target, days: Iterable[date | None], count: int) -> dict[date | None, list[Any]]:
    """The last rows by the table's key, of each day. The day None stands for the whole table."""
    found, wanted = defaultdict[date | None, list[Any]](list), list(days)
    day, within = ("NULL::DATE", "true") if None in wanted else ("date", among("date", map(str, wanted)))
    order = ", ".join(f'"{name}" DESC' for name in target.table.key)
    query = f"""SELECT {day}, {quoted(target.table.columns)} {target.rows()} AND {within}
        QUALIFY row_number() OVER (PARTITION BY {day} ORDER BY {order}) <= {count:d} ORDER BY {order}"""
    for own_day, *row in reversed(store.connection.execute(query).fetchall()):
        found[own_day].append(row)
    return found
