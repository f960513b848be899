"""The graph: raw inputs, series and named indices, with their checks. It follows from the rulebooks alone."""

from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from functools import cache
from typing import Any

import dagster as dg

from index_pipeline.assets.metadata import table_metadata
from index_pipeline.kinds.requirements import LocalRollIndex
from index_pipeline.marketdata.tables import INPUT_TABLES
from index_pipeline.records import tables
from index_pipeline.review.approval import OFFICIAL, UNCHANGED
from index_pipeline.review.holds import NOT_HELD
from index_pipeline.review.sharing import same_assets
from index_pipeline.rulebooks.catalogue import Catalogue
from index_pipeline.rulebooks.identity import node_identities
from index_pipeline.rulebooks.needs import carry_markets
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.tables import CARRY, CMFI, LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES
from index_pipeline.stages.named import instruments_held, named_children, owned_nodes, series_read
from index_pipeline.stages.staging import INSPECTED, PANDERA, PLAUSIBLE, TARGETS, UNITS
from index_pipeline.version import code_version

Years = dg.TimeWindowPartitionsDefinition

ON_TIME = "closed_on_time"
_KINDS = {"python", "duckdb"}
_GROUPS = {"strategy": "strategies", "sub_index": "sub_indices"}
# These grow every day. Without years of their own, each new day would make all earlier years look stale.
_GROWING_INPUTS = ("futures_prices", "observations")
_CURVES = ["futures_prices", "futures_contracts", "holidays", "decisions"]
_SETTLE, _LAST_TRADE = ("futures_prices", "settle"), ("futures_contracts", "last_trade")
_ROLL_LINEAGE = {
    **{name: [_SETTLE, ("decisions", "value")] for name in ("level", "price", "exit_price", "cost_rate")},
    "contract": [("futures_contracts", name) for name in ("last_trade", "first_notice", "roll_date")],
    "date": [("futures_prices", "date"), ("holidays", "date")],
}
# The table, its group, what it reads, and where its columns come from.
_SERIES = (
    (LOCAL_ROLL_INDICES, "roll_indices", _CURVES, _ROLL_LINEAGE),
    (TRADED_ROLL_INDICES, "roll_indices", _CURVES, _ROLL_LINEAGE),
    (CMFI, "cmfi_and_carry", _CURVES[:2], {name: [_SETTLE, _LAST_TRADE] for name in ("cmfi_1m", "cmfi_13m")}),
    (
        CARRY,
        "cmfi_and_carry",
        ["cmfi", "observations"],
        {"carry": [("cmfi", "cmfi_1m"), ("cmfi", "cmfi_13m"), ("observations", "value")]},
    ),
)
# The column that an index reads of each table. Of another index it reads the unrounded level.
_READ_COLUMN = {
    "local_roll_indices": "level",
    "traded_roll_indices": "level",
    "carry": "carry",
    "observations": "value",
}


def dagster_name(name: str) -> str:
    return name.replace(".", "_")


def asset_key(name: str, prefix: str) -> dg.AssetKey:
    """`prefix` is the home's, and may be empty."""
    return dg.AssetKey([prefix, dagster_name(name)] if prefix else dagster_name(name))


def name_of(spec: dg.AssetSpec) -> str:
    """The table's name, or the index's id with its dots."""
    return str(spec.metadata.get("index", spec.key.path[-1]))


def column_lineage(sources: dict[str, list[tuple[str, str]]], prefix: str) -> dict[str, Any]:
    deps = {
        column: [dg.TableColumnDep(asset_key(asset, prefix), name) for asset, name in origins]
        for column, origins in sources.items()
    }
    return {"dagster/column_lineage": dg.TableColumnLineage(deps)}


def _series_markets(table: str, rulebook: Rulebook) -> Iterable[str]:
    if table == LOCAL_ROLL_INDICES.name:
        stand_ins = (getattr(component, "stand_in_market", None) for component in rulebook.components.values())
        return [*(need.market for need in rulebook.required(LocalRollIndex)), *filter(None, stand_ins)]
    if table == TRADED_ROLL_INDICES.name:
        return [market.id for market in rulebook.futures.values()]
    carried = carry_markets(rulebook)
    return [name for name in carried if table == CARRY.name or carried[name].asset_class == "CO"]


@cache
def _columns(read: tuple[tuple[str, str], ...], prefix: str) -> dict[str, Any]:
    lineage = {column: list(read) for column in ("unrounded", "level", "profit", "cost", "exposure")}
    return table_metadata(tables.NODE_DAYS) | column_lineage(lineage, prefix)


def _index_specs(
    whole: Rulebook, years: Years, same: Mapping[str, str], groups: dict[str, str], prefix: str
) -> Iterator[dg.AssetSpec]:
    """`same` are the indices that are others' assets. `groups` gets the rulebook of each asset."""
    rulebook = whole.on(date.today())
    identities = node_identities(rulebook) | dict.fromkeys(rulebook.published, whole.hash)
    family = next((groups[same[name]] for name in rulebook.named if name in same), None)
    for name in (name for name in rulebook.named if name not in same):
        node, nodes, is_top = rulebook.nodes[name], owned_nodes(rulebook, name), name == rulebook.id
        series = [table.name for table in series_read(rulebook, nodes)]
        # Fixings reach every index. The edge is drawn only where no other one leads to them.
        observed = ["observations"] if instruments_held(rulebook, nodes) and "carry" not in series else []
        upstream = [*series, *observed, *(same.get(child, child) for child in named_children(rulebook, name))]
        read = [(asset, _READ_COLUMN.get(asset, "unrounded")) for asset in upstream]
        summary = f"{rulebook.name}. {rulebook.description}" if is_top and rulebook.name else node.description
        layer = "index" if is_top else _GROUPS.get(node.stage or "", "sub_indices")
        groups[name] = dagster_name(rulebook.id)
        yield dg.AssetSpec(
            asset_key(name, prefix),
            deps=[asset_key(asset, prefix) for asset in upstream],
            description=summary or f"{name}, a {node.kind.replace('_', ' ')}.",
            group_name=f"{family}_variants" if family else f"{groups[name]}_{layer}",
            code_version=f"{code_version()} {identities[name]}",
            kinds=_KINDS,
            metadata=_columns(tuple(read), prefix)
            | {
                "index": name,
                "holds": ", ".join(nodes),
                "markets": ", ".join(instruments_held(rulebook, list(rulebook.below(name)))),
            },
            partitions_def=years,
            skippable=True,
        )


def asset_specs(catalogue: Catalogue, years: Years, prefix: str) -> list[dg.AssetSpec]:
    """Each comes after those that it reads."""
    rulebooks, same, groups = catalogue.rulebooks.values(), same_assets(catalogue), dict[str, str]()
    inputs = [
        dg.AssetSpec(
            asset_key(name, prefix),
            description=table.description,
            group_name="raw_inputs",
            code_version=code_version(),
            kinds=_KINDS,
            metadata=table_metadata(table) | {"dagster/table_name": f"{name}_versions"},
            partitions_def=years if name in _GROWING_INPUTS else None,
            skippable=True,
        )
        for name, table in INPUT_TABLES.items()
    ]
    series = [
        dg.AssetSpec(
            asset_key(table.name, prefix),
            deps=[asset_key(name, prefix) for name in deps],
            description=table.description,
            group_name=group,
            code_version=code_version(),
            kinds=_KINDS,
            metadata=table_metadata(table)
            | column_lineage(lineage, prefix)
            | {"markets": ", ".join(sorted({m for book in rulebooks for m in _series_markets(table.name, book)}))},
            partitions_def=years,
            skippable=True,
        )
        for table, group, deps, lineage in _SERIES
    ]
    indices = (spec for rulebook in rulebooks for spec in _index_specs(rulebook, years, same, groups, prefix))
    return [*inputs, *series, *indices]


def check_specs(catalogue: Catalogue, prefix: str) -> list[dg.AssetCheckSpec]:
    def check(name: str, asset: str, description: str, *, blocking: bool = True) -> dg.AssetCheckSpec:
        return dg.AssetCheckSpec(name, asset=asset_key(asset, prefix), blocking=blocking, description=description)

    typed = "Types, unique keys, finite values"
    found = [check(PANDERA, name, f"{typed}.") for name in (*INPUT_TABLES, CMFI.name, CARRY.name)]
    for table in (LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES):
        found.append(check(PANDERA, table.name, f"{typed}, no missing day, a level that follows the held contract."))
    for name in INSPECTED:
        found.append(check(UNITS, name, "No wrong unit, no inverted FX, no shifted dates."))
        found.append(check(PLAUSIBLE, name, "Spikes, frozen prices, gaps, closed days.", blocking=False))
    found.append(check(TARGETS, "decisions", "Each decision can have an effect."))
    for rulebook in catalogue.rulebooks.values():
        meaning = f"{typed}, no missing day, parts that sum to the change, the invariants of each kind of node."
        found += [
            check(PANDERA, name, meaning)
            for name in rulebook.on(date.today()).named
            if name not in same_assets(catalogue)
        ]
        found.append(check(UNCHANGED, rulebook.id, "Or restated with a reason."))
        found.append(check(NOT_HELD, rulebook.id, "No new day rests on a doubtful input that is not confirmed."))
        found.append(check(ON_TIME, rulebook.id, "No close lacks its level past its due time.", blocking=False))
        found.append(check(OFFICIAL, rulebook.id, "Returns agree with official_levels, if given.", blocking=False))
    return found
