"""Building the description that is stored beside a calculated rulebook's levels."""

from collections.abc import Mapping, Sequence
from datetime import date

from index_pipeline.alignment.aligned_inputs import AlignedInputs
from index_pipeline.alignment.notes import Note
from index_pipeline.calculation.description import (
    MARKET_DATA,
    IndexDescription,
    InstrumentDescription,
    Link,
    NodeDescription,
    ScaleDescription,
    Share,
    source_on,
)
from index_pipeline.calculation.publication import hedged_by_default, node_notes, scale_of
from index_pipeline.calculation.sources import sources
from index_pipeline.common.arrays import NEVER, Day, as_day
from index_pipeline.engine.history import History
from index_pipeline.engine.requirements import CarryYield
from index_pipeline.marketdata.decisions import discontinued_on
from index_pipeline.marketdata.markets import ASSET_CLASSES
from index_pipeline.rulebooks.differences import change_texts
from index_pipeline.rulebooks.needs import observed_ids, stand_in
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.tables import SERIES_TABLES


def _readings_of(rulebook: Rulebook, name: str) -> list[str]:
    node = rulebook.nodes[name]
    acting = {"lag", "max_stale_days", "roll_cost"}
    classes = {rulebook.futures[need.market].asset_class for need in rulebook.required(CarryYield, [name])}
    acting |= ({"max_carry_age"} if classes - {"CO"} else set()) | ({"bond_carry"} if "FI" in classes else set())
    for owner in (name, *(member for member in node.members if member in rulebook.components)):
        acting |= set(rulebook.uses.get(owner, ()))
    if name == rulebook.id:
        acting |= set(rulebook.uses.get("", ()))
    return [reading for reading in rulebook.readings if reading in acting]


def _node(rulebook: Rulebook, name: str) -> NodeDescription:
    node = rulebook.nodes[name]
    return NodeDescription(
        kind=node.kind,
        description=node.description,
        currency=rulebook.currency_of(name),
        members=node.members,
        former=[],
        earlier_terms=[],
        named=name in rulebook.named,
        keeps_positions=keeps_positions(rulebook, name),
        scales_its_child=False,
        sets_exposure=node.sets_exposure,
        pays_on_the_day=node.pays_on_the_day,
        signal=node.terms.get("signal"),
        target=node.terms.get("target"),
        cap=node.terms.get("cap"),
        readings=_readings_of(rulebook, name),
    )


def _instrument(aligned: AlignedInputs, name: str) -> InstrumentDescription:
    rulebook = aligned.rulebook
    own = rulebook.futures.get(name)
    market = own or stand_in(rulebook, aligned.data, name)
    later = aligned.series_cache.successors(rulebook, market.id) if market else []
    held = [("", market), *((str(since), new) for since, new in later)] if market else []
    return InstrumentDescription(
        name=own.name if own else "",
        currency=rulebook.currency_of(name),
        asset_class=ASSET_CLASSES[own.asset_class] if own else rulebook.components[name].asset_class,
        stand_in=aligned.quotes[name].stand_in
        if any(n.text == aligned.quotes[name].stand_in for n in aligned.notes)
        else "",
        markets=[(since, market.id, market.point_value) for since, market in held],
    )


def describe(whole: Rulebook, aligned: AlignedInputs, histories: Mapping[str, History]) -> IndexDescription:
    """Return the description to store for one version of a rulebook and the histories calculated under it.

    `aligned` has that version's rules, and `whole` is the rulebook with all its dated changes.
    """
    rulebook, days = aligned.rulebook, aligned.universe.days
    rules = rulebook.publication
    notes = [note for name, history in histories.items() for note in node_notes(aligned, name, history)]
    scales = {name: scale_of(rulebook, name, days, histories[name]) for name in rulebook.published}
    own, changes = observed_ids(whole) | set(whole.all_nodes), change_texts(whole)
    notes += [Note("change", text) for _, text in changes]
    ended = discontinued_on(aligned.data.decisions, rulebook.id)
    notes += [
        Note("change", str(d)) for d in aligned.data.decisions if (d.action, d.id) == ("discontinue", rulebook.id)
    ]
    source, by_day = sources(aligned, histories, min(scale.first for scale in scales.values()))
    return IndexDescription(
        id=rulebook.id,
        name=rulebook.name or rulebook.id,
        description=rulebook.description,
        hash=whole.hash,
        decimals=rules.decimals,
        live=str(rules.live) if rules.live else None,
        base_date=str(rules.base_date) if rules.base_date else None,
        base_level=rules.base_level,
        correction_days=rules.correction_days,
        settings=rulebook.settings.model_dump(mode="json"),
        readings={name: reading.why for name, reading in rulebook.readings.items()},
        published={
            name: ScaleDescription(anchor=str(days[min(scale.anchor, len(days) - 1)]), factor=float(scale.factor))
            for name, scale in scales.items()
            if scale.first < len(days)
        },
        nodes={name: _node(rulebook, name) for name in rulebook.order},
        instruments=aligned.derived.get(
            "instruments", lambda: {name: _instrument(aligned, name) for name in aligned.quotes}
        ),
        series={
            table.name: sorted(one.name for one in aligned.series if one.table is table) for table in SERIES_TABLES
        },
        notes=list(dict.fromkeys([*aligned.notes, *hedged_by_default(rulebook), *notes])),
        source=source,
        sources=by_day,
        links=[],
        shared=[],
        changes=changes,
        discontinued="" if ended == NEVER else str(ended),
        confirmed=[(str(d.date), str(d)) for d in aligned.data.decisions if d.action == "confirm" and d.id in own],
    )


def _joined_sources(old: Sequence[tuple[str, str]], new: IndexDescription, since: Day) -> list[tuple[str, str]]:
    before = [(day, text) for day, text in old if day < str(since)]
    return [
        *before,
        (str(since), source_on(new, date.fromisoformat(str(since)))),
        *(p for p in new["sources"] if p[0] > str(since)),
    ]


def after_change(old: IndexDescription, new: IndexDescription, since: Day) -> IndexDescription:
    """Merge the descriptions from before and after a dated change, so that days before `since` can be explained."""
    nodes, instruments = old["nodes"] | new["nodes"], old["instruments"] | new["instruments"]
    for name in old["nodes"].keys() & new["nodes"].keys():
        node, before = nodes[name], old["nodes"][name]
        former = [member for member in before["members"] if member not in node["members"]]
        terms = [*before["earlier_terms"], (str(since), before["target"], before["cap"])]
        nodes[name] = node | {"members": [*node["members"], *former], "former": former, "earlier_terms": terms}
    for name in old["instruments"].keys() & new["instruments"].keys():
        was, now = old["instruments"][name]["markets"], instruments[name]["markets"]
        if was != now:
            begins = str(since)
            markets = [*(m for m in was if m[0] < begins), *((max(m[0], begins), m[1], m[2]) for m in now)]
            instruments[name] = instruments[name] | {"markets": markets}
    parts = dict.fromkeys(part for one in (old, new) for part in one["source"].split("; ") if part != MARKET_DATA)
    return new | {
        "nodes": nodes,
        "instruments": instruments,
        "series": {table: sorted({*names, *old["series"][table]}) for table, names in new["series"].items()},
        "source": "; ".join(parts) or MARKET_DATA,
        "sources": _joined_sources(old["sources"], new, since),
    }


def after_links(description: IndexDescription, links: Sequence[Link]) -> IndexDescription:
    if not links:
        return description
    notes = [
        Note("change", f"Levels up to {link['day']} stand as published ({link['kind']}): {link['reason']}")
        for link in links
    ]
    sources = _joined_sources(links[-1]["sources"], description, as_day(links[-1]["day"]) + 1)
    return description | {"links": list(links), "sources": sources, "notes": [*description["notes"], *notes]}


def with_shares(description: IndexDescription, rulebook: Rulebook, shared: Sequence[Share]) -> IndexDescription:
    """Return a variant's description, with a record of the rows that it shares with other rulebooks.

    Published overlays that only scale their child are marked as storing no positions. Those positions would be most of
    the variant's rows, and are only a multiple of the child's.
    """
    if not shared:
        return description
    overlays = (name for name in rulebook.published if rulebook.nodes[name].scales_its_child)
    nodes = {
        name: description["nodes"][name] | {"keeps_positions": False, "scales_its_child": True} for name in overlays
    }
    return description | {"shared": list(shared), "nodes": description["nodes"] | nodes}


def keeps_positions(rulebook: Rulebook, name: str) -> bool:
    return name in rulebook.named or name in rulebook.changing or not rulebook.nodes[name].fixed_between_rebalancings
