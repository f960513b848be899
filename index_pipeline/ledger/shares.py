"""Reading the rows that a rulebook has in common with an earlier one, under its own ids."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import NamedTuple

from index_pipeline.calculation.description import IndexDescription
from index_pipeline.ledger.database import among, literal


def _renamed(column: str, names: Mapping[str, str]) -> str:
    cases = " ".join(f"WHEN {literal(theirs)} THEN {literal(own)}" for own, theirs in names.items())
    return f'CASE "{column}" {cases} ELSE "{column}" END AS "{column}"'


class SharedRows(NamedTuple):
    """The rows that a publication reads from another rulebook, the `owner`, with their days and run filled in."""

    description: IndexDescription
    owner: str
    nodes: Mapping[str, str]
    tables: list[str]
    first: date
    last: date
    run: int
    # The days before it are back-tested.
    live: date | None

    @classmethod
    def of(cls, description: IndexDescription, run: int, last_day: date) -> "list[SharedRows]":
        return [
            cls(
                description,
                share["rulebook"],
                share["nodes"],
                share["tables"],
                date.fromisoformat(share["first"]),
                date.fromisoformat(share["last"]) if share["last"] else last_day,
                share["run"] or run,
                date.fromisoformat(live) if (live := share.get("live", description["live"])) else None,
            )
            for share in description["shared"]
        ]

    def scope(self, indices: Iterable[str] | None = None) -> str:
        """Return an SQL condition for the owner's rows that are shared.

        `indices` is None for a table that has no rows by node, such as the FX fixings.
        """
        days = f"rulebook = {literal(self.owner)} AND date BETWEEN DATE '{self.first}' AND DATE '{self.last}'"
        return (
            days
            if indices is None
            else f"{days} AND {among('index', (self.nodes[n] for n in indices if n in self.nodes))}"
        )

    def select(self, table: str, indices: Iterable[str] | None) -> str:
        """Return the SELECT and FROM of a query that gives the owner's rows under this rulebook's ids."""
        columns = [] if table == "level_versions" else [f"{literal(self.description['id'])} AS rulebook"]
        if indices is not None:
            columns.append(_renamed("index", {name: self.nodes[name] for name in indices if name in self.nodes}))
        if table == "rebalancings":
            columns.append(_renamed("member", self.nodes))
        if table in ("level_versions", "node_days"):
            columns.append(f"date < DATE {literal(self.live or date.min)} AS back_tested")
        return f"SELECT * REPLACE ({', '.join(columns)}) FROM {table}"
