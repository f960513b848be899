"""What a notebook reads through SQL besides the ledger's own tables: the view `levels`, and `shared_nodes`.

Both follow from the ledger, so `verify` compares them with it, and they can be made again.
"""

from collections.abc import Iterable
from datetime import date
from typing import Any

from index_pipeline.calculation.description import IndexDescription
from index_pipeline.ledger.database import Connection, among, insert, scalar
from index_pipeline.ledger.shares import SharedRows

# A suspended level is withheld, and its unrounded value would give it away.
UNROUNDED_IF_SHOWN = "CASE WHEN status != 'suspended' THEN unrounded END AS unrounded"

_LEVELS = f"""SELECT v.date, v."index", v.level, {UNROUNDED_IF_SHOWN}, v.status, v.back_tested, v.note,
    r.source = '' AS simulated, r.run_id, r.published_at, p.rulebook_hash, r.code_version
FROM (
    SELECT date, rulebook, "index", level, unrounded, status, back_tested, note, added_in
    FROM level_versions WHERE removed_in IS NULL
    UNION ALL
    SELECT date, o.rulebook, s."index", level, unrounded, status, coalesce(date < live, false), note, added_in
    FROM shared_nodes s JOIN level_versions o ON o."index" = same_as
    WHERE date BETWEEN first AND last AND added_in <= run AND coalesce(removed_in > run, true)
) v
LEFT JOIN runs r ON r.run = v.added_in
LEFT JOIN publications p ON p.run = v.added_in AND p.rulebook = v.rulebook"""

# A publication's description, its run and its last day.
Published = tuple[IndexDescription, int, date]


def create_levels_view(connection: Connection) -> None:
    connection.execute(f"CREATE OR REPLACE VIEW levels AS {_LEVELS}")


def _shared_nodes(publications: Iterable[Published]) -> list[tuple[Any, ...]]:
    return [
        (description["id"], name, same_as, share.first, share.last, share.run, share.live)
        for description, run, last_day in publications
        for share in SharedRows.of(description, run, last_day)
        for name, same_as in share.nodes.items()
    ]


def write_shared_nodes(connection: Connection, publications: Iterable[Published]) -> None:
    """Replace the rows of shared_nodes that belong to some rulebooks."""
    publications = list(publications)
    names = among("rulebook", (description["id"] for description, _, _ in publications))
    connection.execute(f"DELETE FROM shared_nodes WHERE {names}")
    insert(connection, "shared_nodes", _shared_nodes(publications))


def rebuild(connection: Connection, latest: Iterable[Published]) -> None:
    create_levels_view(connection)
    connection.execute("DELETE FROM shared_nodes")
    write_shared_nodes(connection, latest)


def edited(connection: Connection, latest: Iterable[Published]) -> list[str]:
    """Name the view `levels` and the table `shared_nodes` if they differ from what the `latest` publications give."""
    connection.execute(f"CREATE OR REPLACE TEMP VIEW right_levels AS {_LEVELS}")
    # DuckDB prints a view's query in its own way, so both are compared as it prints them.
    query = "SELECT substr(sql, strpos(sql, ' AS ')) FROM duckdb_views() WHERE view_name = ?"
    found = []
    if scalar(connection, query, ["levels"]) != scalar(connection, query, ["right_levels"]):
        found.append("the view levels")
    stored = connection.execute("FROM shared_nodes").fetchall()
    if sorted(stored, key=str) != sorted(_shared_nodes(latest), key=str):
        found.append("the table shared_nodes")
    return found
