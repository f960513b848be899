"""Levels as they go out, with their labels and their origin."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any

from index_pipeline.calculation.description import decimals_on, source_on
from index_pipeline.ledger.reader import Store

LEVEL_COLUMNS = {
    "date": "Calculation Day",
    "index": "Id of the index",
    "level": "The level; empty while publication is suspended",
    "status": "official, adjusted, indicative or suspended",
    "history": "back-tested before the live date, else live",
    "source": "market data, simulated, or what stood in or was missing",
    "note": "Committee decisions that touch the day",
    "run_id": "The Dagster run that calculated it",
    "rulebook_hash": "The rules that it followed",
    "code_version": "The code that calculated it",
}


def level_rows(
    store: Store,
    indices: Sequence[str],
    *,
    unrounded: bool,
    with_suspended: bool = False,
    start: date | None = None,
    end: date | None = None,
) -> list[tuple[Any, ...]]:
    """Return rows of LEVEL_COLUMNS. A published level is a Decimal, so that it keeps its trailing zeros."""
    descriptions = {name: store.publications[store.rulebook_of[name]].description for name in indices}

    def shown(name: str, day: date, level: float | None, status: str) -> Decimal | float | None:
        if level is None or (status == "suspended" and not with_suspended):
            return None
        return level if unrounded else Decimal(f"{level:.{decimals_on(descriptions[name], day)}f}")

    return [
        (
            day,
            name,
            shown(name, day, level, status),
            status,
            "back-tested" if back_tested else "live",
            source_on(descriptions[name], day),
            note,
            *store.provenance(run, rulebook),
        )
        for day, name, level, status, back_tested, note, run, rulebook in store.levels(
            list(descriptions), unrounded, start, end
        )
    ]
