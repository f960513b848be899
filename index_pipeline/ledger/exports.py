"""Parquet copies of the levels, for readers who should not touch the database."""

from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from index_pipeline.calculation.description import source_periods
from index_pipeline.common.files import replacing
from index_pipeline.home.paths import Home
from index_pipeline.ledger.database import literal
from index_pipeline.ledger.reader import Store
from index_pipeline.ledger.views import UNROUNDED_IF_SHOWN

_HEAD = "ledger_head"
_LABELLED = """level_versions v JOIN labels l
    ON v.rulebook = l.rulebook AND date >= since::DATE AND date < until::DATE AND removed_in IS NULL"""
_QUERIES = {
    "levels.parquet": f"""SELECT date, "index", level, {UNROUNDED_IF_SHOWN}, status, back_tested, note,
            run_id::texts AS run_id, published_at, rulebook_hash::texts AS rulebook_hash,
            code_version::texts AS code_version, source_label::texts AS source
        FROM {_LABELLED} SEMI JOIN published USING ("index")
        LEFT JOIN runs r ON r.run = added_in
        LEFT JOIN publications p ON p.run = added_in AND p.rulebook = v.rulebook
        WHERE level IS NOT NULL OR status = 'suspended' ORDER BY date, "index" """,
    "all_levels.parquet": f"""SELECT date, "index", level, {UNROUNDED_IF_SHOWN}, status, source_label AS source
        FROM {_LABELLED}""",
    "shared_nodes.parquet": 'SELECT "index", same_as, first, last FROM shared_nodes',
}


def _ledger_head_of(path: Path) -> str:
    try:
        return str((pq.read_metadata(path).metadata or {}).get(_HEAD.encode(), b"").decode())
    except (OSError, ValueError):
        return ""


def export_levels(home: Home, store: Store) -> None:
    """Write the levels to Parquet files in exports/, unless those files are up to date with the ledger.

    levels.parquet has the published indices, and all_levels.parquet every node but the shared ones.
    """
    head = store.head
    if all(_ledger_head_of(home.exports / name) == head for name in _QUERIES):
        return
    labels = []
    for description in store.descriptions:
        starts, texts = zip(*source_periods(description), strict=True)
        periods = zip(("0001-01-01", *starts[1:]), (*starts[1:], "9999-01-01"), texts, strict=True)
        labels += [
            {"rulebook": description["id"], "since": a, "until": b, "source_label": text} for a, b, text in periods
        ]
    published = [name for description in store.descriptions for name in description["published"]]
    store.connection.register("labels", pa.Table.from_pylist(labels))
    store.connection.register("published", pa.table({"index": pa.array(published, pa.string())}))
    # A sort copies each row's texts. For a thousand indices that would take gigabytes.
    store.connection.execute(
        """CREATE OR REPLACE TEMP TYPE texts AS ENUM (
            SELECT source_label FROM labels UNION SELECT rulebook_hash FROM publications
            UNION SELECT unnest([run_id, code_version]) FROM runs EXCEPT SELECT NULL)"""
    )
    for name, query in _QUERIES.items():
        with replacing(home.exports / name) as draft:
            options = f"FORMAT parquet, KV_METADATA {{{_HEAD}: {literal(head)}}}"
            store.connection.execute(f"COPY ({query}) TO {literal(draft)} ({options})")
