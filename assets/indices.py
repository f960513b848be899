"""One asset for each named index of a rulebook."""

import dagster as dg

from assets.market_data import pandera_spec
from assets.metadata import table_metadata
from assets.steps import Results, asset_key, materialise
from index_pipeline.calculation.tables import NODE_DAYS
from index_pipeline.pipeline.indices import (
    OFFICIAL,
    UNCHANGED,
    calculate_index,
    named_children,
    owned_nodes,
    series_read,
)
from index_pipeline.rulebooks.rulebook import Rulebook

_GROUPS = {"strategy": "strategies", "sub_index": "sub_indices"}


def upstream_of(rulebook: Rulebook, name: str) -> list[str]:
    nodes = owned_nodes(rulebook, name)
    series = [table.name for table in series_read(rulebook, nodes)]
    holds_instruments = any(member not in rulebook.nodes for node in nodes for member in rulebook.nodes[node].members)
    # Fixings reach every index. The edge is drawn only where no other one leads to them.
    observed = holds_instruments and "carry" not in series
    return [*series, *(["observations"] if observed else []), *named_children(rulebook, name)]


def index_asset(rulebook: Rulebook, name: str, years: dg.PartitionsDefinition[str]) -> dg.AssetsDefinition:
    node, key = rulebook.nodes[name], asset_key(name)
    layer = "index" if name == rulebook.id else _GROUPS.get(node.stage or "", "sub_indices")
    summary = f"{rulebook.name}. {rulebook.description}" if name == rulebook.id and rulebook.name else node.description
    checks = [
        pandera_spec(key, "no missing day, parts that sum to the change, weights that sum, exposure within its cap")
    ]
    if name == rulebook.id:
        checks += [
            dg.AssetCheckSpec(UNCHANGED, asset=key, blocking=True, description="Or restated with a reason."),
            dg.AssetCheckSpec(OFFICIAL, asset=key, description="Daily returns agree with official_levels, if given."),
        ]
    spec = dg.AssetSpec(
        key,
        deps=[asset_key(upstream) for upstream in upstream_of(rulebook, name)],
        description=summary or f"{name}, a {node.kind.replace('_', ' ')}.",
        group_name=f"{asset_key(rulebook.id).path[0]}_{layer}",
        metadata=table_metadata(NODE_DAYS) | {"index": name, "holds": ", ".join(owned_nodes(rulebook, name))},
        partitions_def=years,
        # It is skipped when the data lack this rulebook's inputs.
        skippable=True,
    )

    @dg.multi_asset(
        name=key.path[0],
        specs=[spec],
        check_specs=checks,
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={"calculation"},
    )
    def index(context: dg.AssetExecutionContext) -> Results:
        yield from materialise(context, lambda run: calculate_index(run, rulebook, name), rulebook.id)

    return index
