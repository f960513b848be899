import os
import subprocess
import sys
from dataclasses import replace

import dagster as dg
import numpy as np
import pytest

from index_pipeline.alignment.aligned_inputs import Span
from index_pipeline.calculation.candidate import Candidate, calculate
from index_pipeline.kinds.risk_control import RiskControl
from index_pipeline.records import rows as records
from index_pipeline.records import tables
from index_pipeline.records.schemas import node_schema, series_schema, violations
from index_pipeline.rulebooks.catalogue import load_catalogue
from index_pipeline.series.cache import SeriesCache
from index_pipeline.series.rows import series_frame, series_of
from index_pipeline.series.tables import LOCAL_ROLL_INDICES
from tests.assets.jobs import RAW, checks, definitions, failure, materialise, materialised
from tests.helpers import all_levels, cli, day
from tests.small import small_home


def test_the_graph_reads_from_inputs_to_the_close_and_has_the_users_index(tmp_path):
    defs = definitions(small_home(tmp_path))
    dg.Definitions.validate_loadable(defs)
    specs = {spec.key.path[0]: spec for spec in defs.resolve_all_asset_specs()}
    parents = {name: {dep.asset_key.path[0] for dep in spec.deps} for name, spec in specs.items()}
    assert parents["VPREX5"] == {"VWRLDEQT", "GLBLMCRO"}
    assert parents["GLBLMCRO"] == {"GMATSMOM", "GMAXSMOM", "GMATSCAR", "GMAXSCAR"}
    assert parents["GMATSCAR"] == {"local_roll_indices", "traded_roll_indices", "carry"}
    assert parents["MINI"] == {"MINI_BOOK"}
    assert "MINI" in parents["daily_close"]
    assert all(spec.description and spec.metadata["dagster/column_schema"].columns for spec in specs.values())
    assert all(spec.kinds for spec in specs.values())
    assert specs["VWRLDEQT"].metadata["markets"] == "ES, FA, HC, NQ, PT, SXO, TP"
    lineage = specs["VPREX5"].metadata["dagster/column_lineage"].deps_by_column["level"]
    assert {dep.asset_key.path[0] for dep in lineage} == parents["VPREX5"]
    handbook = {key.path[0] for key in defs.resolve_job_def("FWUEQUIL").asset_layer.executable_asset_keys}
    assert handbook == {*RAW, "FWUEQUIL"}
    # "Materialize all" takes the first job by name, and it must have all that can be materialised.
    first = min(defs.resolve_all_job_defs(), key=lambda job: job.name)
    assert first.asset_layer.executable_asset_keys == defs.resolve_asset_graph().materializable_asset_keys
    assert dg.AssetKey("daily_close") not in first.asset_layer.executable_asset_keys
    schedule = defs.resolve_schedule_def("every_weekday")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("45 8 * * 1-5", "Europe/Berlin")


def test_a_backfill_ends_with_its_last_year_and_an_index_alone_takes_the_stored_inputs(tmp_path):
    home = small_home(tmp_path)
    assert materialise(home, RAW, "2021", "2021").success
    assert "There are no levels" in cli(home, "levels").err
    (home / "inbox" / "futures_prices.csv").unlink()
    assert materialise(home, ["MINI"], "2021", "2021").success
    assert all_levels(home)["date"].max() == "2021-12-30"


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
    assert not materialised(result, "MINI")
    assert set(all_levels(tmp_path)["index"]) == {"FWUEQUIL"}


def test_official_levels_in_the_inbox_are_reconciled(published):
    levels = cli(published, "levels", "MINI", "--format", "csv").frame()[["date", "index", "level"]]
    for factor, passes in ((1, True), (1.01, False)):
        levels.loc[50, "level"] = round(levels.loc[50, "level"] * factor, 2)
        levels.to_csv(published / "inbox" / "official.csv", index=False)
        result = materialise(published, [*RAW, "traded_roll_indices", "MINI_BOOK", "MINI"], "2022", "2022")
        assert result.success, failure(result)
        assert checks(result)["MINI", "matches_official_levels"] == passes


@pytest.fixture(scope="module")
def calculated(demo):
    rulebook = load_catalogue().rulebooks["VPREX5"]
    candidate = calculate(rulebook, SeriesCache(demo, day("1997-12-30")), Span(day("1997-12-30")))
    aligned, built = candidate.aligned, candidate.histories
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
    schema = node_schema(table, Candidate(aligned.rulebook, aligned, histories))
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
    schema = node_schema(
        tables.NODE_DAYS, Candidate(aligned.rulebook, aligned, histories | {node: spoil(histories[node])})
    )
    assert any(check in text and f"first at {node} " in text for text in violations(schema, frames["node_days"]))


@pytest.mark.parametrize(
    ("spoil", "check"),
    [
        (lambda rows: rows.drop(index=7), "no missing trading day"),
        (lambda rows: rows.assign(level=rows["level"] + (rows.index == 7)), "the level follows the held contract"),
    ],
)
def test_each_check_of_a_roll_index_can_fail(calculated, spoil, check):
    table = LOCAL_ROLL_INDICES
    series = series_of(table, calculated[0])
    rows, schema = series_frame(table, series, day("1997-12-30"), simulated=True), series_schema(table, series)
    assert violations(schema, rows) == []
    assert any(check in text for text in violations(schema, spoil(rows)))


@pytest.mark.parametrize("variable", ["PANDERA_VALIDATION_ENABLED=False", "PANDERA_VALIDATION_DEPTH=SCHEMA_ONLY"])
@pytest.mark.system
def test_no_environment_variable_turns_pandera_off(variable):
    code = """
from index_pipeline.records.schemas import schema, violations
from index_pipeline.marketdata.tables import OFFICIAL_LEVELS as table
print(violations(schema(table), table.frame({"date": ["2022-01-03"], "index": ["A"], "level": [float("inf")]})))"""
    environment = os.environ | dict([variable.split("=")])
    assert "finite values" in subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
