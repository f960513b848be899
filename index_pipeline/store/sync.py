"""Bringing a table in line with a new history while writing only what differs."""

from collections.abc import Sequence
from datetime import date

from index_pipeline.store.database import Connection, quoted, scalar
from index_pipeline.store.reader import between


def first_difference(connection: Connection, new: str, old: str, columns: Sequence[str]) -> date | None:
    """The first date on which two queries give other rows. Rows without a date compare as one day."""
    day = "date" if "date" in columns else "DATE '0001-01-01'"
    digest = f"SELECT {day} AS day, sum(hash({quoted(columns)})) AS digest FROM"
    found: date | None = scalar(
        connection,
        f"""SELECT min(day) FROM ({digest} ({new}) GROUP BY ALL) a FULL JOIN ({digest} ({old}) GROUP BY ALL) b
        USING (day) WHERE a.digest IS DISTINCT FROM b.digest""",
    )
    return found


def _from(first: date, columns: Sequence[str]) -> str:
    return between(first, None) if "date" in columns else "true"


def overwrite(
    connection: Connection, table: str, scope: str, new: str, columns: Sequence[str]
) -> date | None:
    """Make the rows in `scope` equal the query `new`. Returns the first date that was written."""
    first = first_difference(connection, new, f"FROM {table} WHERE {scope}", columns)
    if first is not None:
        connection.execute(f"DELETE FROM {table} WHERE {scope} AND {_from(first, columns)}")
        connection.execute(
            f"INSERT INTO {table} BY NAME SELECT {quoted(columns)} FROM ({new}) WHERE {_from(first, columns)}"
        )
    return first


def add_version(
    connection: Connection, table: str, scope: str, new: str, columns: Sequence[str], run: int
) -> bool:
    """Like `overwrite`, but a row that changes or goes is only stamped as removed in `run`."""
    current = f"{scope} AND removed_in IS NULL"
    first = first_difference(connection, new, f"FROM {table} WHERE {current}", columns)
    if first is None:
        return False
    later = _from(first, columns)
    same = " AND ".join(f'n."{name}" IS NOT DISTINCT FROM o."{name}"' for name in columns)
    fresh, old = (
        f"(FROM ({new}) WHERE {later}) n",
        f"(SELECT rowid AS row, * FROM {table} WHERE {current} AND {later}) o",
    )
    connection.execute(
        f"UPDATE {table} SET removed_in = {run:d} WHERE rowid IN (SELECT row FROM {old} ANTI JOIN {fresh} ON {same})"
    )
    connection.execute(
        f"""INSERT INTO {table} BY NAME
        SELECT {quoted(columns, "n")}, {run:d} AS added_in FROM {fresh} ANTI JOIN {old} ON {same}"""
    )
    return True
