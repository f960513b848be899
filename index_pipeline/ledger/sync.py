"""Bringing a table in line with a new history while writing only what differs."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from index_pipeline.ledger.database import Connection, quoted, scalar
from index_pipeline.ledger.reader import between


class Target(NamedTuple):
    """The rows of `table` that satisfy `scope`, from the date `since` on."""

    table: str
    columns: Sequence[str]
    scope: str
    since: date

    def dated_from(self, day: date) -> str:
        return between(day, None) if "date" in self.columns else "true"


def _first_difference(connection: Connection, target: Target, new: str) -> date | None:
    """The first date on which the query `new` gives other rows. Rows without a date compare as one day."""
    later = target.dated_from(target.since)
    day = "date" if "date" in target.columns else "DATE '0001-01-01'"
    old = f"FROM {target.table} WHERE {target.scope} AND {later}"
    query = f"SELECT min({day}) FROM ({new}) WHERE {later}"
    if scalar(connection, f"SELECT 1 {old} LIMIT 1"):
        digest = f"SELECT {day} AS day, sum(hash({quoted(target.columns)})) AS digest"
        query = f"""SELECT min(day) FROM ({digest} FROM ({new}) WHERE {later} GROUP BY ALL) a
            FULL JOIN ({digest} {old} GROUP BY ALL) b USING (day) WHERE a.digest IS DISTINCT FROM b.digest"""
    found: date | None = scalar(connection, query)
    return found


def overwrite(connection: Connection, target: Target, new: str) -> date | None:
    """Make the target equal the query `new`. Returns the first date that was written."""
    first = _first_difference(connection, target, new)
    if first is not None:
        later = target.dated_from(first)
        connection.execute(f"DELETE FROM {target.table} WHERE {target.scope} AND {later}")
        connection.execute(
            f"INSERT INTO {target.table} BY NAME SELECT {quoted(target.columns)} FROM ({new}) WHERE {later}"
        )
    return first


def add_version(connection: Connection, target: Target, new: str, run: int) -> bool:
    """Like `overwrite`, but a row that changes or goes is only stamped as removed in `run`."""
    target = target._replace(scope=f"{target.scope} AND removed_in IS NULL")
    first = _first_difference(connection, target, new)
    if first is None:
        return False
    table, later = target.table, target.dated_from(first)
    same = " AND ".join(f'n."{name}" IS NOT DISTINCT FROM o."{name}"' for name in target.columns)
    fresh = f"(FROM ({new}) WHERE {later}) n"
    old = f"(SELECT rowid AS row, * FROM {table} WHERE {target.scope} AND {later}) o"
    if scalar(connection, f"SELECT 1 FROM {old} LIMIT 1"):
        gone = f"SELECT row FROM {old} ANTI JOIN {fresh} ON {same}"
        connection.execute(f"UPDATE {table} SET removed_in = {run:d} WHERE rowid IN ({gone})")
        fresh += f" ANTI JOIN {old} ON {same}"
    connection.execute(
        f"INSERT INTO {table} BY NAME SELECT {quoted(target.columns, 'n')}, {run:d} AS added_in FROM {fresh}"
    )
    return True
