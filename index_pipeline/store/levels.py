"""Levels as they go out, with their labels and their origin."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from index_pipeline.outline import find_index, source_of
from index_pipeline.store.reader import Store

LEVEL_COLUMNS = {
    "date": "Calculation Day",
    "index": "Id of the index",
    "level": "The level; empty while publication is suspended",
    "status": "official, adjusted, indicative or suspended",
    "history": "back-tested before the live date, else live",
    "source": "market data, with stand-ins, or simulated",
    "note": "Committee decisions that touch the day",
    "run_id": "The Dagster run that calculated it",
    "rulebook_hash": "The rules that it followed",
    "code_version": "The code that calculated it",
}


def level_rows(
    store: Store, indices: Sequence[str], *, unrounded: bool, start: date | None = None, end: date | None = None
) -> list[tuple[Any, ...]]:
    """Rows of LEVEL_COLUMNS. A published level is a Decimal, so that it keeps its trailing zeros."""
    outlines = {name: outline for outline, name in (find_index(store.outlines, index) for index in indices)}
    sources = {name: source_of(outline) for name, outline in outlines.items()}
    origins = store.provenance()
    return [
        (
            day,
            name,
            level if unrounded or level is None else Decimal(f"{level:.{outlines[name]['decimals']}f}"),
            status,
            "back-tested" if back_tested else "live",
            sources[name],
            note,
            *origins[run, outlines[name]["id"]],
        )
        for day, name, level, status, back_tested, note, run in store.levels(list(outlines), unrounded, start, end)
    ]
