"""The assets that all rulebooks share: raw inputs, roll indices, CMFIs and carry."""

import dagster as dg

from assets.metadata import table_metadata
from assets.steps import Results, materialise
from index_pipeline.calculation import tables
from index_pipeline.marketdata.tables import INPUT_TABLES, Table
from index_pipeline.pipeline.inputs import INSPECTED, PLAUSIBLE, TARGETS, UNITS, take_in
from index_pipeline.pipeline.series import calculate_series
from index_pipeline.pipeline.step import PANDERA

_CURVES = ["futures_prices", "futures_contracts", "holidays", "decisions"]
_SERIES = (
    (tables.LOCAL_ROLL_INDICES, "roll_indices", _CURVES, "levels above zero, no missing trading day"),
    (tables.TRADED_ROLL_INDICES, "roll_indices", _CURVES, "levels above zero, no missing trading day"),
    (tables.CMFI, "cmfi_and_carry", _CURVES[:2], ""),
    (tables.CARRY, "cmfi_and_carry", ["cmfi", "observations"], ""),
)


def pandera_spec(asset: dg.AssetKey, meaning: str = "") -> dg.AssetCheckSpec:
    description = f"Types, unique keys, finite values{meaning and ', '}{meaning}."
    return dg.AssetCheckSpec(PANDERA, asset=asset, blocking=True, description=description)


def raw_inputs() -> dg.AssetsDefinition:
    """Not partitioned: a folder is taken in whole, because any row of it may have been corrected."""
    checks = [pandera_spec(dg.AssetKey(name)) for name in INPUT_TABLES]
    for name in INSPECTED:
        checks += [
            dg.AssetCheckSpec(UNITS, asset=name, blocking=True, description="No wrong unit, no inverted FX."),
            dg.AssetCheckSpec(PLAUSIBLE, asset=name, description="Spikes, frozen prices, gaps, closed days."),
        ]
    checks.append(dg.AssetCheckSpec(TARGETS, asset="decisions", blocking=True, description="Each id is known."))

    @dg.multi_asset(
        name="raw_inputs",
        specs=[
            dg.AssetSpec(name, description=table.description, group_name="raw_inputs", metadata=table_metadata(table))
            for name, table in INPUT_TABLES.items()
        ],
        check_specs=checks,
        can_subset=True,
        required_resource_keys={"calculation"},
    )
    def inputs(context: dg.AssetExecutionContext) -> Results:
        yield from materialise(context, take_in)

    return inputs


def _series(
    table: Table, group: str, deps: list[str], meaning: str, years: dg.PartitionsDefinition[str]
) -> dg.AssetsDefinition:
    spec = dg.AssetSpec(
        table.name,
        deps=deps,
        description=table.description,
        group_name=group,
        metadata=table_metadata(table),
        partitions_def=years,
    )

    @dg.multi_asset(
        name=table.name,
        specs=[spec],
        check_specs=[pandera_spec(spec.key, meaning)],
        can_subset=True,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={"calculation"},
    )
    def series(context: dg.AssetExecutionContext) -> Results:
        yield from materialise(context, lambda run: calculate_series(run, table))

    return series


def shared_series(years: dg.PartitionsDefinition[str]) -> list[dg.AssetsDefinition]:
    return [_series(*definition, years) for definition in _SERIES]
