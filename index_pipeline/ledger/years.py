"""What the store holds of a table, year by year."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any

from index_pipeline.ledger.database import Connection, among, quoted, scalar
from index_pipeline.ledger.sync import Target


def by_year(connection: Connection, target: Target, years: Sequence[int]) -> dict[int | None, tuple[int, date | None]]:
    """Return the number of rows and the last date for each of some years that has rows.

    Without any years, the whole table counts as the year None.
    """
    if not years:
        return {None: (scalar(connection, f"SELECT count(*) {target.rows()}"), None)}
    query = f"""SELECT year(date), count(*), max(date) {target.rows()}
        AND date BETWEEN DATE '{min(years)}-01-01' AND DATE '{max(years)}-12-31' GROUP BY 1"""
    return {year: (rows, last) for year, rows, last in connection.execute(query).fetchall()}


def last_rows(
    connection: Connection, target: Target, days: Sequence[date | None], count: int
) -> dict[date | None, list[Any]]:
    """Return the last rows, by the table's key, of each of some days. The day None stands for the whole table."""
    found = defaultdict[date | None, list[Any]](list)
    day, within = ("NULL::DATE", "true") if None in days else ("date", among("date", map(str, days)))
    order = ", ".join(f'"{name}" DESC' for name in target.table.key)
    query = f"""SELECT {day}, {quoted(target.table.columns)} {target.rows()} AND {within}
        QUALIFY row_number() OVER (PARTITION BY {day} ORDER BY {order}) <= {count:d} ORDER BY {order}"""
    for own_day, *row in reversed(connection.execute(query).fetchall()) if days else ():
        found[own_day].append(row)
    return found
