from dataclasses import replace

import dagster as dg
import numpy as np
import pytest

from assets.build import HISTORY_JOB, QUIET, build_defs
from index_pipeline.calculation import records, tables
from index_pipeline.calculation.aligned_inputs import Span, align_inputs
from index_pipeline.calculation.schemas import node_schema, violations
from index_pipeline.calculation.series_cache import SeriesCache
from index_pipeline.calculation.tree import build_nodes
from index_pipeline.home import Home
from index_pipeline.kinds.risk_control import RiskControl
from index_pipeline.rulebooks.catalogue import load_catalogue
from tests.helpers import all_levels, cli, day
from tests.small import edit_price, small_home

RAW = ["futures_prices", "futures_contracts", "observations", "holidays", "decisions", "official_levels"]


def materialise(home, names, first, last):
    """As the UI would."""
    tags = {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}
    job = build_defs(Home(home)).resolve_job_def(HISTORY_JOB)
    return job.execute_in_process(QUIET, asset_selection=list(map(dg.AssetKey, names)), tags=tags, raise_on_error=False)


def failure(result):
    return result.get_step_failure_events()[0].step_failure_data.user_failure_data.description


def test_the_graph_reads_from_inputs_to_the_close_and_has_the_users_index(tmp_path):
    definitions = build_defs(Home(small_home(tmp_path)))
    dg.Definitions.validate_loadable(definitions)
    specs = {spec.key.path[0]: spec for spec in definitions.resolve_all_asset_specs()}
    parents = {name: {dep.asset_key.path[0] for dep in spec.deps} for name, spec in specs.items()}
    assert parents["VPREX5"] == {"VWRLDEQT", "GLBLMCRO"}
    assert parents["GLBLMCRO"] == {"GMATSMOM", "GMAXSMOM", "GMATSCAR", "GMAXSCAR"}
    assert parents["GMATSCAR"] == {"local_roll_indices", "traded_roll_indices", "carry"}
    assert parents["MINI"] == {"MINI_BOOK"}
    assert "MINI" in parents["daily_close"]
    assert all(spec.description and spec.metadata["dagster/column_schema"].columns for spec in specs.values())
    schedule = definitions.resolve_schedule_def("every_weekday")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("45 8 * * 1-5", "Europe/Berlin")


def test_assets_can_be_materialised_apart_and_never_mix_histories(tmp_path):
    home = small_home(tmp_path)
    assert materialise(home, [*RAW, "traded_roll_indices", "MINI_BOOK"], "2021", "2021").success
    assert not (home / "store.duckdb").exists()
    assert "MINI.BOOK is materialised through 2021-12-30" in failure(materialise(home, ["MINI"], "2022", "2022"))
    result = materialise(home, ["MINI"], "2021", "2021")
    metadata = result.asset_materializations_for_node("MINI")[0].metadata
    assert (metadata["last date"].value, metadata["last level"].value > 0, "svg" in metadata["chart"].value) == (
        "2021-12-30",
        True,
        True,
    )
    assert all_levels(home)["date"].max() == "2021-12-30"
    edit_price(home, "2021-10-05", "GX", "2022-03", 1.01)
    materialise(home, RAW, "2021", "2021")
    assert "comes from other inputs" in failure(materialise(home, ["MINI"], "2021", "2021"))


def test_a_failed_check_shows_and_blocks_and_other_indices_go_on(tmp_path, monkeypatch):
    real = RiskControl.calculate

    def too_high(*arguments):
        history = real(*arguments)
        return replace(history, exposure=history.exposure + 9)

    monkeypatch.setattr(RiskControl, "calculate", too_high)
    result = materialise(
        small_home(tmp_path), [*RAW, "traded_roll_indices", "MINI_BOOK", "MINI", "FWUEQUIL"], "2021", "2022"
    )
    failed = [
        check for check in result.get_asset_check_evaluations() if not check.passed and check.severity.name == "ERROR"
    ]
    assert [(check.asset_key.path[0], check.check_name) for check in failed] == [("MINI", "pandera")]
    assert "exposure within its cap" in failure(result)
    assert not result.asset_materializations_for_node("MINI")
    assert set(all_levels(tmp_path)["index"]) == {"FWUEQUIL"}


def test_official_levels_in_the_inbox_are_reconciled(published):
    levels = cli(published, "levels", "MINI", "--format", "csv").frame()[["date", "index", "level"]]
    for factor, passes in ((1, True), (1.01, False)):
        levels.loc[50, "level"] = round(levels.loc[50, "level"] * factor, 2)
        levels.to_csv(published / "inbox" / "official.csv", index=False)
        result = materialise(published, [*RAW, "traded_roll_indices", "MINI_BOOK", "MINI"], "2022", "2022")
        checks = {check.check_name: check.passed for check in result.get_asset_check_evaluations()}
        assert result.success, failure(result)
        assert checks["matches_official_levels"] == passes


@pytest.fixture(scope="module")
def calculated(demo):
    rulebook = load_catalogue().rulebooks["VPREX5"]
    aligned = align_inputs(rulebook, SeriesCache(demo, day("1997-12-30")), Span(day("1997-12-30")))
    built = build_nodes(aligned, rulebook.order)
    own = {name: built[name] for name in ("VPREX5.BASKET", "VPREX5")}
    return aligned, own, {table.name: records.node_frame(table, aligned, own) for table in tables.NODE_TABLES}


@pytest.mark.parametrize(
    ("table", "spoil", "check"),
    [
        (tables.NODE_DAYS, lambda rows: rows.drop(index=7), "no missing calculation day"),
        (tables.NODE_DAYS, lambda rows: rows.iloc[:-1], "no missing calculation day"),
        (tables.NODE_DAYS, lambda rows: rows.assign(profit=rows["profit"] * 1.001), "sum to the change"),
        (tables.NODE_DAYS, lambda rows: rows.assign(leverage=float("inf")), "finite values"),
        (tables.NODE_DAYS, lambda rows: rows.assign(leverage=float("nan")), "not_nullable"),
        (tables.POSITIONS, lambda rows: rows.iloc[[0, 0]].reset_index(drop=True), "uniqueness"),
    ],
)
def test_each_check_can_fail(calculated, table, spoil, check):
    aligned, histories, frames = calculated
    schema = node_schema(table, aligned, histories)
    assert violations(schema, frames[table.name]) == []
    assert any(check in text for text in violations(schema, spoil(frames[table.name])))


@pytest.mark.parametrize(
    ("node", "spoil", "check"),
    [
        ("VPREX5", lambda h: replace(h, exposure=h.exposure + 2), "exposure within its cap"),
        ("VPREX5", lambda h: replace(h, exposure=np.full(len(h.level), 2.0)), "look-through leverage"),
        (
            "VPREX5.BASKET",
            lambda h: replace(h, rebalancings=replace(h.rebalancings, weight=h.rebalancings.weight * 0.99)),
            "weights sum",
        ),
    ],
)
def test_each_invariant_of_a_kind_can_fail(calculated, node, spoil, check):
    aligned, histories, frames = calculated
    schema = node_schema(tables.NODE_DAYS, aligned, histories | {node: spoil(histories[node])})
    assert any(check in text and f"first at {node} " in text for text in violations(schema, frames["node_days"]))
