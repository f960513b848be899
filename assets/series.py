"""The steps that all rulebooks share: local and traded roll indices, CMFIs, and carry. Each makes one table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import dagster as dg

from index_pipeline.assets.figures import Figures, table_figures
from index_pipeline.assets.specs import TYPED, Graph, Lineage
from index_pipeline.assets.step import step
from index_pipeline.engine.requirements import LocalRollIndex
from index_pipeline.ledger.sync import Target
from index_pipeline.marketdata.tables import Table
from index_pipeline.review.checks import PANDERA
from index_pipeline.rulebooks.families import Family
from index_pipeline.rulebooks.needs import carry_markets
from index_pipeline.rulebooks.rulebook import Rulebook
from index_pipeline.series.tables import CARRY, CMFI, LOCAL_ROLL_INDICES, TRADED_ROLL_INDICES
from index_pipeline.stages.run import Made, Run
from index_pipeline.stages.series import CURVE_INPUTS, check_stored_series, make_series


class _SeriesAsset(NamedTuple):
    table: Table
    group: str
    deps: Sequence[str]
    lineage: Lineage
    # What its check makes sure of, besides types and keys.
    meaning: str


_SETTLE, _LAST_TRADE = ("futures_prices", "settle"), ("futures_contracts", "last_trade")
_ROLL_LINEAGE = {
    **{name: [_SETTLE, ("decisions", "value")] for name in ("level", "price", "exit_price", "cost_rate")},
    "contract": [("futures_contracts", name) for name in ("last_trade", "first_notice", "roll_date")],
    "date": [("futures_prices", "date"), ("holidays", "date")],
}
_ROLL_MEANING = "no missing day, a level that follows the held contract"
_ASSETS = (
    _SeriesAsset(LOCAL_ROLL_INDICES, "roll_indices", CURVE_INPUTS, _ROLL_LINEAGE, _ROLL_MEANING),
    _SeriesAsset(TRADED_ROLL_INDICES, "roll_indices", CURVE_INPUTS, _ROLL_LINEAGE, _ROLL_MEANING),
    _SeriesAsset(
        CMFI,
        "cmfi_and_carry",
        CURVE_INPUTS,
        {"cmfi_1m": [_SETTLE, _LAST_TRADE], "cmfi_13m": [_SETTLE, _LAST_TRADE]},
        "each CMFI between the prices of its two contracts, and flagged exactly beyond the curve's ends",
    ),
    _SeriesAsset(
        CARRY,
        "cmfi_and_carry",
        ["cmfi", "observations"],
        {"carry": [("cmfi", "cmfi_1m"), ("cmfi", "cmfi_13m"), ("observations", "value")]},
        "a carry and a date that follow from the stored CMFIs, rates and yields",
    ),
)


def _markets(table: Table, rulebook: Rulebook) -> Iterable[str]:
    """Return the markets whose series in `table` a rulebook may read."""
    if table is LOCAL_ROLL_INDICES:
        stand_ins = (component.stand_in_market for component in rulebook.components.values())
        return [*(need.market for need in rulebook.required(LocalRollIndex)), *filter(None, stand_ins)]
    if table is TRADED_ROLL_INDICES:
        return [market.id for market in rulebook.futures.values()]
    return [name for name, market in carry_markets(rulebook).items() if table is CARRY or market.asset_class == "CO"]


def _series_step(graph: Graph, asset: _SeriesAsset, rulebooks: Iterable[Rulebook]) -> dg.AssetsDefinition:
    table = asset.table
    markets = sorted({market for rulebook in rulebooks for market in _markets(table, rulebook)})
    metadata = graph.lineage(asset.lineage) | {"markets": ", ".join(markets)}

    def figures(run: Run, made: Mapping[str, Made], years: Sequence[str]) -> Figures:
        with run.store() as store:
            for name in made:
                yield name, table_figures(store.connection, Target(name, table), made[name], years)

    return step(
        table.name,
        graph,
        [graph.table_spec(table, asset.group, asset.deps, metadata)],
        [graph.check(PANDERA, table.name, f"{TYPED}, {asset.meaning}.")],
        make=lambda pipeline, _: pipeline.run.attempt(lambda: make_series(pipeline.run, table)),
        check_stored=lambda run, _: check_stored_series(run, table),
        figures_of=figures,
    )


def series_steps(graph: Graph, families: Sequence[Family]) -> list[dg.AssetsDefinition]:
    rulebooks = [rulebook for family in families for rulebook in family.unlike_readers]
    return [_series_step(graph, asset, rulebooks) for asset in _ASSETS]
