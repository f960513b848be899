"""The assets of a family's named indices, and the edges between them. They follow from the rulebooks alone."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import dagster as dg

from index_pipeline.assets.specs import KINDS, Graph, dagster_name, table_metadata
from index_pipeline.engine.requirements import AdvisedWeights, Observed
from index_pipeline.records.tables import NODE_DAYS
from index_pipeline.rulebooks.families import Family
from index_pipeline.rulebooks.identity import node_identities
from index_pipeline.rulebooks.named import instruments_held, named_children, named_indices, owned_nodes
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.tables import CMFI
from index_pipeline.stages.graph import series_tables_read, tables_read_by
from index_pipeline.version import code_version

_GROUPS = {"strategy": "strategies", "sub_index": "sub_indices"}
# The column that an index reads of each table. Of another index it reads the unrounded level.
_READ_COLUMN = {
    "local_roll_indices": "level",
    "traded_roll_indices": "level",
    "carry": "carry",
    "observations": "value",
    "weights": "weight",
}


@cache
def _columns(graph: Graph, upstream: tuple[str, ...]) -> dict[str, Any]:
    read = [(asset, _READ_COLUMN.get(asset, "unrounded")) for asset in upstream]
    lineage = dict.fromkeys(("unrounded", "level", "profit", "cost", "exposure"), read)
    return table_metadata(NODE_DAYS) | graph.lineage(lineage)


def _reads(family: Family, version: Rulebook, name: str) -> list[str]:
    """Return the assets that a named index reads, itself or through its unnamed nodes."""
    nodes = owned_nodes(version, name)
    series = [table.name for table in tables_read_by(version, nodes)]
    # Fixings reach every index. The edge is drawn only where no other one leads to them.
    observes = instruments_held(version, nodes) or version.required(Observed, nodes)
    observed = ["observations"] if observes and "carry" not in series else []
    advised = ["weights"] if version.required(AdvisedWeights, nodes) else []
    return [
        *series,
        *observed,
        *advised,
        *(family.same_as.get(child, child) for child in named_children(version, name)),
    ]


def _edges(family: Family, rulebook: Rulebook) -> dict[str, list[str]]:
    """Return the upstream assets of each asset that a rulebook adds to the graph.

    Extra edges make sure that every stage which a step needs runs before that step.
    """
    versions = named_indices(rulebook)
    edges = {name: _reads(family, version, name) for name, version in versions.items() if name not in family.same_as}
    subs = family.sub_indices_of(rulebook)
    if rulebook.changes:
        # The days before a change rest on sub-indices that the present rules may no longer hold.
        edges[rulebook.id] += [name for name in subs if not any(name in read for read in edges.values())]
    if len(edges) == len(versions):
        for assets, by_sub_indices in ((subs, True), (list(edges), False)):
            drawn = {CMFI.name, *(read for name in assets for read in edges[name])}
            needed = series_tables_read([rulebook], by_sub_indices=by_sub_indices)
            for name in assets[-1:]:
                edges[name] += [table.name for table in needed if table.name not in drawn]
    return edges


def index_specs(graph: Graph, family: Family) -> Iterator[dg.AssetSpec]:
    """Yield a Dagster asset for each named index of a family, after the assets that it reads.

    An index that equals another gets no asset of its own.
    """
    for rulebook in family.rulebooks:
        is_variant = any(name in family.same_as for name in rulebook.named)
        for name, upstream in _edges(family, rulebook).items():
            version, is_top = named_indices(rulebook)[name], name == rulebook.id
            node = version.nodes[name]
            summary = f"{version.name}. {version.description}" if is_top and version.name else node.description
            layer = "index" if is_top else _GROUPS.get(node.stage or "", "sub_indices")
            identity = rulebook.hash if name in version.published else node_identities(version)[name]
            about = {
                "index": name,
                "holds": ", ".join(owned_nodes(version, name)),
                "markets": ", ".join(instruments_held(version, list(version.below(name)))),
            }
            yield dg.AssetSpec(
                graph.key(name),
                deps=[graph.key(asset) for asset in upstream],
                description=summary or f"{name}, a {node.kind.replace('_', ' ')}.",
                group_name=dagster_name(f"{family.id}_variants" if is_variant else f"{rulebook.id}_{layer}"),
                code_version=f"{code_version()} {identity}",
                kinds=KINDS,
                metadata=_columns(graph, tuple(upstream)) | about,
                partitions_def=graph.years,
                skippable=True,
            )
