from dataclasses import replace

import dagster as dg
import pytest

from index_pipeline.kinds.risk_control import RiskControl
from tests.assets.jobs import RAW, checks, definitions, failure, materialise, materialised
from tests.helpers import all_levels, cli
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
    history = defs.resolve_job_def("history")
    calculated = defs.resolve_asset_graph().materializable_asset_keys - {dg.AssetKey("delivery")}
    assert (history.asset_layer.executable_asset_keys, parents["delivery"]) == (calculated, {"daily_close"})
    assert dg.AssetKey("daily_close") not in history.asset_layer.executable_asset_keys
    families = ["VPREX5", "MFSTIPVC", "CBKIMVOE", "MINI"]
    assert {node.name for node in history.nodes} == {
        *("inputs", "local_roll_indices", "traded_roll_indices", "cmfi", "carry"),
        *(f"{name}_sub_indices" for name in families),
        *(f"{name}_index" for name in (*families, "FWUEQUIL", "CSEAMTM5")),
    }
    schedule = defs.resolve_schedule_def("every_weekday")
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("45 8 * * 1-5", "Europe/Berlin")


@pytest.mark.system
def test_a_backfill_ends_with_its_last_year_and_later_stages_take_the_stored_inputs(tmp_path):
    home = small_home(tmp_path)
    assert materialise(home, RAW, "2021", "2021").success
    assert "There are no levels" in cli(home, "levels").err
    (home / "inbox" / "futures_prices.csv").unlink()
    assert materialise(home, ["traded_roll_indices", "MINI_BOOK", "MINI"], "2021", "2021").success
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
