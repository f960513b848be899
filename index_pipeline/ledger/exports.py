"""Parquet copies of the levels, for readers who should not touch the database."""

from index_pipeline.description import IndexDescription, source_periods
from index_pipeline.files import replacing
from index_pipeline.home import Home
from index_pipeline.ledger.database import among, literal
from index_pipeline.ledger.reader import Store

# A suspended level is withheld, and its unrounded value would give it away.
_UNROUNDED = "if(status = 'suspended', NULL, unrounded) AS unrounded"


def _source(description: IndexDescription) -> str:
    periods = source_periods(description)
    cases = (f"WHEN date >= DATE {literal(since)} THEN {literal(text)}" for since, text in reversed(periods))
    return f"CASE {' '.join(cases)} ELSE {literal(periods[0][1])} END"


def export_levels(home: Home, store: Store) -> None:
    """levels.parquet has the published indices, and all_levels.parquet every node from its first day."""
    labels = (
        f"WHEN {among('index', description['nodes'])} THEN {_source(description)}" for description in store.descriptions
    )
    source = f"CASE {' '.join(labels)} END AS source"
    published = among("index", [name for description in store.descriptions for name in description["published"]])
    queries = {
        "levels.parquet": f"""SELECT * EXCLUDE (simulated) REPLACE ({_UNROUNDED}), {source} FROM levels
            WHERE {published} AND (level IS NOT NULL OR status = 'suspended') ORDER BY date, "index" """,
        "all_levels.parquet": f"""SELECT date, "index", level, {_UNROUNDED}, status, {source}
            FROM level_versions WHERE removed_in IS NULL""",
    }
    for name, query in queries.items():
        with replacing(home.exports / name) as draft:
            store.connection.execute(f"COPY ({query}) TO {literal(draft)} (FORMAT parquet)")
