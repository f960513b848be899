"""The description of an index: what is stored beside its levels, so that they can be explained without the rulebook.

Stores hold it as JSON. Keys may be added, with a default for readers, but never renamed or removed.
"""

import json
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import Any, NotRequired, TypedDict

from index_pipeline.common.errors import IndexPipelineError, listed, suggest

# The words of a source label, which says what data a level rests on.
MARKET_DATA = "market data"
SIMULATED = "simulated"
STAND_INS = "with stand-ins"
MISSING = "missing markets"

# The name of the fact that holds what rounding added to a day, for an index that chains on its rounded level.
ROUNDING = "rounding"


class NodeDescription(TypedDict):
    kind: str
    description: str
    currency: str
    members: list[str]
    # The members that a dated change has removed.
    former: list[str]
    # Whether the rulebook gives the node a `stage`, which makes it an index with an asset of its own.
    named: bool
    keeps_positions: bool
    # If true, its positions are not stored. They are its child's positions times the ratio of their gross values.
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
    # Each futures market that is held: the date from which it is ("" for the first), its id, and its point value.
    markets: list[tuple[str, str, float | None]]


class ScaleDescription(TypedDict):
    """How an index's calculated levels become published levels: they are multiplied by `factor` and rounded.

    `anchor` is the day on which the index stands at its base level.
    """

    anchor: str
    factor: float


class Link(TypedDict):
    """The record of a correction that kept the levels up to `day` as an earlier `run` had published them."""

    day: str
    kind: str
    reason: str
    run: int
    # A hash of the recalculated levels up to `day`.
    digest: str
    # The factor by which each node's recalculated history is multiplied after `day`.
    factors: dict[str, float]
    # The scales on which the levels had been published.
    published: dict[str, ScaleDescription]
    # The scale factors that the recalculation would have had without the link.
    own_scales: dict[str, float]
    # The source labels that had been published, each with the date from which it holds.
    sources: list[tuple[str, str]]
    # The decimals with which the days since the link before had been published.
    decimals: int


class Share(TypedDict):
    """A reference to rows that are stored only once, under an earlier `rulebook` that has equal nodes."""

    rulebook: str
    # For each shared node, its id in the other rulebook.
    nodes: dict[str, str]
    # The shared tables that belong to the whole rulebook and not to a node.
    tables: list[str]
    # The days that are shared. If `last` is empty, they run to the last published day.
    first: str
    last: str
    # The other rulebook's rows are read as they stood after this run. None means the run of this publication.
    run: int | None
    # For the days before a link: the live date with which they were published.
    live: NotRequired[str | None]


class IndexDescription(TypedDict):
    """All that is stored about a rulebook beside its levels: its terms, nodes, instruments and labels."""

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
    # The names of the series that the index reads, by their table.
    series: dict[str, list[str]]
    # Kind and text of each note.
    notes: list[tuple[str, str]]
    # The source label of the whole history.
    source: str
    # The source labels of single days, each with the date from which it holds.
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
    """Parse a stored description, and fill in the keys that earlier releases did not write."""
    description: IndexDescription = json.loads(text)
    description.setdefault("series", {})
    description.setdefault("source", label_of([note for note in description["notes"] if note[0] != "missing_market"]))
    description.setdefault("sources", [])
    description.setdefault("confirmed", [])
    description.setdefault("links", [])
    description.setdefault("shared", [])
    description.setdefault("changes", [])
    description.setdefault("discontinued", "")
    for link in description["links"]:
        link.setdefault("decimals", description["decimals"])
    for node in description["nodes"].values():
        node.setdefault("former", [])
        node.setdefault("scales_its_child", False)
        node.setdefault("earlier_terms", [])
        node.setdefault("sets_exposure", node["kind"] in ("risk_control", "banded_control", "drawdown_overlay"))
        node.setdefault("pays_on_the_day", node["kind"] not in ("momentum_ranking", "banded_control", "fee"))
    return description


def first_new_day(links: Sequence[Link]) -> date:
    """Return the day after the last link, or the earliest possible date if there is no link.

    Before that day the ledger's rows stand, whatever the calculation gives.
    """
    return date.fromisoformat(links[-1]["day"]) + timedelta(1) if links else date.min


def decimals_on(description: IndexDescription, day: date) -> int:
    """Return the decimals of a day's level. The days before a link keep those with which they were published."""
    earlier = (link["decimals"] for link in description["links"] if day.isoformat()[:10] <= link["day"])
    return next(earlier, description["decimals"])


def find_index(descriptions: Sequence[IndexDescription], index: str) -> tuple[IndexDescription, str]:
    """Return the description of the rulebook that has a node with this id, and the id as it is spelled there."""
    name = index.strip().upper()
    for description in descriptions:
        if name in description["nodes"]:
            return description, name
    known_ids = [node for description in descriptions for node in description["nodes"]]
    calculated = listed(name for description in descriptions for name in description["published"])
    raise IndexPipelineError(
        f"There are no levels of {index}.{suggest(name, known_ids)} Calculated so far: {calculated}."
    )


def label_of(notes: Sequence[tuple[str, str]]) -> str:
    """Return a source label built from notes alone, for results that have no description, such as a sweep's."""
    kinds = {kind for kind, _ in notes}
    missing = ", ".join(text for kind, text in notes if kind == "missing_market")
    parts = []
    if kinds & {"stand_in", "fallback"}:
        parts.append(STAND_INS)
    if missing:
        parts.append(f"{MISSING}: {missing}")
    return SIMULATED if "simulated" in kinds else "; ".join(parts) or MARKET_DATA


def source_periods(description: IndexDescription) -> list[tuple[str, str]]:
    """Return each source label with the date from which it holds. Release 1.0 kept one label for all days."""
    return description["sources"] or [("0001-01-01", description["source"])]


def source_on(description: IndexDescription, day: date) -> str:
    """Return the source label of a day's level. The label is shown wherever the level is."""
    periods = source_periods(description)
    return periods[max(bisect_right(periods, day.isoformat()[:10], key=lambda period: period[0]) - 1, 0)][1]


def sources_on(description: IndexDescription, days: Iterable[date]) -> list[str]:
    return [source_on(description, day) for day in days]


def briefly(source: str) -> str:
    """Shorten a source label for a terminal table, to at most three names under each heading."""
    return "; ".join(listed(part.split(", "), 3) for part in source.split("; "))


def status_with(status: str, source: str) -> str:
    """Return a level's status, with a qualifier in brackets unless the level rests on complete market data.

    In a summary, the word 'official' must not stand alone beside a level that lacks something.
    """
    if source in (MARKET_DATA, SIMULATED):
        return status if source == MARKET_DATA else f"{status} ({source})"
    return f"{status} ({STAND_INS if source.startswith(STAND_INS) else 'incomplete'})"


def subtree(description: IndexDescription, index: str) -> list[str]:
    """Return the ids of a node and of all nodes below it, parents first."""
    nodes = description["nodes"]
    found: dict[str, None] = {}
    pending = [index]
    while pending:
        if (name := pending.pop()) in nodes and name not in found:
            found[name] = None
            pending += reversed(nodes[name]["members"])
    return list(found)


def lines_of(notes: Sequence[tuple[str, str]], *, brief: bool = False) -> list[str]:
    """Return an index's notes as lines of text to print.

    Missing markets, stand-ins and fallbacks get one line each. The other notes follow, unless `brief` is set.
    """
    lines = []
    for kind, heading in (("missing_market", "Missing markets"), ("stand_in", "Stand-ins"), ("fallback", "Fallbacks")):
        if texts := [text for note_kind, text in notes if note_kind == kind]:
            lines.append(f"{heading}: {', '.join(texts)}")
    other_kinds = () if brief else ("simulated", "late_start", "change", "warning")
    return lines + [text for kind, text in notes if kind in other_kinds]


def note_lines(description: IndexDescription, *, brief: bool = False) -> list[str]:
    """Return the notes in an index's description as lines of text to print."""
    return lines_of(description["notes"], brief=brief)
