"""What is kept of a rulebook beside its levels, so that they can be explained without it.

Stores hold this as JSON. Keys may be added, with a default for readers, but never renamed or removed.
"""

import json
from collections.abc import Sequence
from typing import Any, TypedDict

from index_pipeline.errors import IndexPipelineError, listed, suggest


class NodeDescription(TypedDict):
    kind: str
    description: str
    currency: str
    members: list[str]
    named: bool
    keeps_positions: bool
    sets_exposure: bool
    pays_on_the_day: bool
    signal: str | None
    target: float | None
    cap: float | None
    # Names of the readings that act on this node itself.
    readings: list[str]


class InstrumentDescription(TypedDict):
    name: str
    currency: str
    asset_class: str
    stand_in: str
    # From which date (or "") which futures market is held, and what one point of a contract is worth.
    markets: list[tuple[str, str, float | None]]


class ScaleDescription(TypedDict):
    """published = unrounded * factor, rounded. `anchor` is the day that stands at the base level."""

    anchor: str
    factor: float


class IndexDescription(TypedDict):
    id: str
    name: str
    description: str
    hash: str
    decimals: int
    live: str | None
    base_date: str | None
    base_level: float
    correction_days: int | None
    settings: dict[str, Any]
    readings: dict[str, str]
    published: dict[str, ScaleDescription]
    nodes: dict[str, NodeDescription]
    instruments: dict[str, InstrumentDescription]
    # The names of the series that it reads, by their table.
    series: dict[str, list[str]]
    # Kind and text of each note.
    notes: list[tuple[str, str]]


def description_from(text: str) -> IndexDescription:
    """As a store holds it, with the keys that release 1.0 did not write."""
    description: IndexDescription = json.loads(text)
    description.setdefault("series", {})
    for node in description["nodes"].values():
        node.setdefault("sets_exposure", node["kind"] in ("risk_control", "banded_control", "drawdown_overlay"))
        node.setdefault("pays_on_the_day", node["kind"] not in ("momentum_ranking", "banded_control", "fee"))
    return description


def find_index(descriptions: Sequence[IndexDescription], index: str) -> tuple[IndexDescription, str]:
    """The description that has this id, and the id as it is spelled there."""
    name = index.strip().upper()
    for description in descriptions:
        if name in description["nodes"]:
            return description, name
    every = [node for description in descriptions for node in description["nodes"]]
    calculated = listed(name for description in descriptions for name in description["published"])
    raise IndexPipelineError(f"There are no levels of {index}.{suggest(name, every)} Calculated so far: {calculated}.")


def label_of(notes: Sequence[tuple[str, str]]) -> str:
    """The label that goes wherever a level goes."""
    kinds = {kind for kind, _ in notes}
    return "simulated" if "simulated" in kinds else "with stand-ins" if "stand_in" in kinds else "market data"


def source_of(description: IndexDescription) -> str:
    return label_of(description["notes"])


def subtree(description: IndexDescription, index: str) -> list[str]:
    """A node and all below it, parents first."""
    members = [name for name in description["nodes"][index]["members"] if name in description["nodes"]]
    return list(dict.fromkeys([index, *(name for member in members for name in subtree(description, member))]))


def lines_of(notes: Sequence[tuple[str, str]], *, brief: bool = False) -> list[str]:
    """Missing markets and stand-ins, one line each, then the other notes unless `brief`."""
    lines = []
    for kind, heading in (("missing_market", "Missing markets"), ("stand_in", "Stand-ins")):
        if texts := [text for other, text in notes if other == kind]:
            lines.append(f"{heading}: {', '.join(texts)}")
    others = () if brief else ("simulated", "late_start", "warning")
    return lines + [text for kind, text in notes if kind in others]


def note_lines(description: IndexDescription, *, brief: bool = False) -> list[str]:
    return lines_of(description["notes"], brief=brief)
