"""What is kept of a rulebook beside its levels, so that they can be explained without it.

Stores hold this as JSON. Keys may be added, with a default for readers, but never renamed or removed.
"""

import json
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import Any, TypedDict

from index_pipeline.common.errors import IndexPipelineError, listed, suggest

MARKET_DATA, SIMULATED, STAND_INS, MISSING = "market data", "simulated", "with stand-ins", "missing markets"

# With an instrument behind it, the name of a fact of the first day after a link.
LINK_PROFIT = "profit of "
# The name of the fact of an index that chains on its rounded level.
ROUNDING = "rounding"


class NodeDescription(TypedDict):
    kind: str
    description: str
    currency: str
    members: list[str]
    # Those of the members that a dated change has removed.
    former: list[str]
    named: bool
    keeps_positions: bool
    # Its positions are not kept, and are its child's times the ratio of their gross values.
    scales_its_child: bool
    sets_exposure: bool
    pays_on_the_day: bool
    signal: str | None
    target: float | None
    cap: float | None
    # The day on which each earlier target and cap ended, and what they were.
    earlier_terms: list[tuple[str, float | None, float | None]]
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


class Link(TypedDict):
    """A correction that left the levels up to `day` as run `run` had published them."""

    day: str
    kind: str
    reason: str
    run: int
    # Of the recalculated levels up to that day.
    digest: str
    # What each node's recalculated history is multiplied by afterwards.
    factors: dict[str, float]
    # The scales that were published, and the factors that the recalculation would have had.
    published: dict[str, ScaleDescription]
    own_scales: dict[str, float]
    sources: list[tuple[str, str]]


class Share(TypedDict):
    """Rows that the store keeps only once, under the ids of an earlier `rulebook` that has equal nodes."""

    rulebook: str
    # The other's id for each node, and the tables that are of no node.
    nodes: dict[str, str]
    tables: list[str]
    # Without a `last` day it reaches as far as the publication does.
    first: str
    last: str
    # The other's rows count as they stood after this run; without one, after the publication's own.
    run: int | None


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
    # The label of the whole history, and each day's label with the date from which it holds.
    source: str
    sources: list[tuple[str, str]]
    # The date and the text of each confirmation of one of its inputs.
    confirmed: list[tuple[str, str]]
    links: list[Link]
    shared: list[Share]
    # The date and the text of each dated change, future ones too.
    changes: list[tuple[str, str]]
    # The last day of an index that has been discontinued, or ''.
    discontinued: str


def description_from(text: str) -> IndexDescription:
    """As a store holds it, with the keys that release 1.0 did not write."""
    description: IndexDescription = json.loads(text)
    description.setdefault("series", {})
    description.setdefault("source", label_of([note for note in description["notes"] if note[0] != "missing_market"]))
    description.setdefault("sources", [])
    description.setdefault("confirmed", [])
    description.setdefault("links", [])
    description.setdefault("shared", [])
    description.setdefault("changes", [])
    description.setdefault("discontinued", "")
    for node in description["nodes"].values():
        node.setdefault("former", [])
        node.setdefault("scales_its_child", False)
        node.setdefault("earlier_terms", [])
        node.setdefault("sets_exposure", node["kind"] in ("risk_control", "banded_control", "drawdown_overlay"))
        node.setdefault("pays_on_the_day", node["kind"] not in ("momentum_ranking", "banded_control", "fee"))
    return description


def first_new_day(links: Sequence[Link]) -> date:
    """Before it the ledger's rows stand, whatever the calculation gives."""
    return date.fromisoformat(links[-1]["day"]) + timedelta(1) if links else date.min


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
    """For results that have no description, such as those of a sweep."""
    kinds, missing = {kind for kind, _ in notes}, ", ".join(text for kind, text in notes if kind == "missing_market")
    parts = [STAND_INS] * bool(kinds & {"stand_in", "fallback"}) + [f"{MISSING}: {missing}"] * bool(missing)
    return SIMULATED if "simulated" in kinds else "; ".join(parts) or MARKET_DATA


def source_periods(description: IndexDescription) -> list[tuple[str, str]]:
    return description["sources"] or [("0001-01-01", description["source"])]


def source_on(description: IndexDescription, day: date) -> str:
    """The label that goes wherever a day's level goes."""
    periods = source_periods(description)
    return periods[max(bisect_right(periods, day.isoformat()[:10], key=lambda period: period[0]) - 1, 0)][1]


def sources_on(description: IndexDescription, days: Iterable[date]) -> list[str]:
    return [source_on(description, day) for day in days]


def briefly(source: str) -> str:
    """For a table in a terminal."""
    return "; ".join(listed(part.split(", "), 3) for part in source.split("; "))


def status_with(status: str, source: str) -> str:
    """For summaries, where the word 'official' must not stand alone beside a level that lacks something."""
    if source in (MARKET_DATA, SIMULATED):
        return status if source == MARKET_DATA else f"{status} ({source})"
    return f"{status} ({STAND_INS if source.startswith(STAND_INS) else 'incomplete'})"


def subtree(description: IndexDescription, index: str) -> list[str]:
    """A node and all below it, parents first."""
    nodes, found, pending = description["nodes"], dict[str, None](), [index]
    while pending:
        if (name := pending.pop()) in nodes and name not in found:
            found[name] = None
            pending += reversed(nodes[name]["members"])
    return list(found)


def lines_of(notes: Sequence[tuple[str, str]], *, brief: bool = False) -> list[str]:
    """Missing markets and stand-ins, one line each, then the other notes unless `brief`."""
    lines = []
    for kind, heading in (("missing_market", "Missing markets"), ("stand_in", "Stand-ins"), ("fallback", "Fallbacks")):
        if texts := [text for other, text in notes if other == kind]:
            lines.append(f"{heading}: {', '.join(texts)}")
    others = () if brief else ("simulated", "late_start", "change", "warning")
    return lines + [text for kind, text in notes if kind in others]


def note_lines(description: IndexDescription, *, brief: bool = False) -> list[str]:
    return lines_of(description["notes"], brief=brief)
