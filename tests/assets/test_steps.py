"""The graph that Dagster shows is the program that runs."""

import subprocess
import sys
from datetime import timedelta

import dagster as dg
import duckdb
import pytest

from index_pipeline.close.days import day_to_close
from index_pipeline.home.sent import is_complete
from tests.assets.jobs import (
    MINI,
    RAW,
    YEAR_TAGS,
    checks,
    close_job,
    definitions,
    failure,
    last_run,
    materialise,
    materialised,
    steps,
)
from tests.helpers import ROOT, all_levels, cli, ok, save
from tests.small import small_home

SHARED_STEPS = ["inputs", "carry", "cmfi", "local_roll_indices", "traded_roll_indices"]
CARRY_BOOK = """
id = "CARRIED"
first_day = 1996-01-02
[nodes."CARRIED.BOOK"]
kind = "book"
stage = "strategy"
markets = ["CL", "GC", "TY"]
signal = "carry"
[nodes.CARRIED]
kind = "risk_control"
child = "CARRIED.BOOK"
target = "5%"
cap = 2
"""


@pytest.mark.system
def test_each_stage_in_a_process_of_its_own_gives_the_levels_of_a_single_run(demo, tmp_path):
    prices, observations = (demo.tables[name].query("date < '1998'") for name in ("futures_prices", "observations"))
    data = type(demo)({"futures_prices": prices.query("market in ('CL', 'GC', 'TY')"), "observations": observations})
    for home in (single := tmp_path / "single", staged := tmp_path / "staged"):
        save(data, home / "inbox")
        (home / "rulebooks").mkdir()
        (home / "rulebooks" / "carried.toml").write_text(CARRY_BOOK)
    ok(single, "run", "--index", "CARRIED")
    code = """import sys; from tests.assets.jobs import *
result = materialise(sys.argv[1], sys.argv[2:], "1997", "1998")
assert result.success, failure(result)
print(*steps(result))"""
    stages = [RAW, ["local_roll_indices"], ["traded_roll_indices"], ["cmfi"], ["carry"], ["CARRIED_BOOK"], ["CARRIED"]]
    for assets in stages:
        assert "There are no levels" in cli(staged, "levels").err
        ran = subprocess.run([sys.executable, "-c", code, staged, *assets], cwd=ROOT, capture_output=True, text=True)
        assert (ran.returncode, len(ran.stdout.split())) == (0, 1), ran.stderr
        for path in (staged / "inbox").iterdir():
            path.unlink()
    assert len(all_levels(single)) > 500
    assert all_levels(staged).equals(all_levels(single))
    ok(staged, "verify")


def test_a_run_of_the_command_line_has_a_step_for_each_stage_that_the_data_support(published):
    run = last_run(published)
    assert sorted(list(steps(run))[:5]) == sorted(SHARED_STEPS)
    assert list(steps(run))[5:] == ["FWUEQUIL_index", "MINI_sub_indices", "MINI_index"]
    assert list(materialised(run, "MINI")) == ["2021", "2022"]


@pytest.mark.parametrize(
    ("file", "edit", "asset", "next_asset", "advice"),
    [
        (
            "store.duckdb",
            "UPDATE futures_prices_versions SET settle = 2 * settle",
            "futures_prices",
            "traded_roll_indices",
            "Materialise futures_prices",
        ),
        (
            "store.duckdb",
            "UPDATE traded_roll_indices SET level = 'inf'",
            "traded_roll_indices",
            "MINI_BOOK",
            "Materialise traded_roll_indices",
        ),
        (
            "stages/MINI_sub_indices.duckdb",
            "UPDATE days SET level = level + 1e-9",
            "MINI_BOOK",
            "MINI",
            "Materialise the sub-indices of MINI (MINI.BOOK)",
        ),
    ],
    ids=["inputs", "series", "sub-indices"],
)
@pytest.mark.system
def test_a_spoilt_stage_fails_its_check_and_the_next_step_and_a_whole_run_puts_it_right(
    published, file, edit, asset, next_asset, advice
):
    def checked():
        return materialise(published, [], "2022", "2022", checks=[dg.AssetCheckKey(dg.AssetKey(asset), "pandera")])

    assert materialise(published, MINI, "2022", "2022").success
    before = all_levels(published)
    assert checks(checked()) == {(asset, "pandera"): True}
    with duckdb.connect(published / file) as store:
        store.execute(f"{edit} WHERE date = '2021-12-14'")
    result = checked()
    assert (checks(result), result.success) == ({(asset, "pandera"): False}, False)
    assert advice in failure(materialise(published, [next_asset], "2022", "2022"))
    assert materialise(published, MINI, "2022", "2022").success
    assert checks(checked()) == {(asset, "pandera"): True}
    assert all_levels(published).equals(before)


@pytest.mark.system
def test_a_failure_shows_at_its_stage_the_close_follows_and_the_run_can_be_resumed(published, monkeypatch):
    monkeypatch.setenv("INDEX_PIPELINE_HOME", str(published))
    job = dg.reconstructable(close_job)
    config = {"ops": {"daily_close": {"config": {"day": "2022-03-17"}}}}
    chosen = {"tags": dict.fromkeys(YEAR_TAGS, "2022"), "run_config": config}
    with dg.DagsterInstance.from_config(str(published / "dagster")) as instance:
        with monkeypatch.context() as patched:
            patched.setattr("index_pipeline.kinds.book.Book.calculate", lambda *_: 1 / 0)
            failed = dg.execute_job(job, instance, **chosen)
        ended = steps(failed)
        assert [name for name, end in ended.items() if end != "ok"] == ["MINI_sub_indices", "daily_close"]
        assert "MINI_index" not in ended
        assert "ZeroDivisionError" in ok(published, "status").out
        sent = (published / "close" / "2022-03-17" / "levels.csv").read_text()
        assert ("FWUEQUIL" in sent, "MINI" in sent) == (True, False)

        options = dg.ReexecutionOptions.from_failure(failed.run_id, instance)
        (published / "inbox" / "late.csv").write_text("calendar,date\nEUREX,2022-03-17\n")
        outdated = dg.execute_job(job, instance, reexecution_options=options, **chosen)
        assert "have changed since they were taken in. Re-execute all steps" in failure(outdated)

        for path in (published / "inbox").iterdir():
            path.unlink()
        resumed = dg.execute_job(job, instance, reexecution_options=options, **chosen)
        assert steps(resumed) == dict.fromkeys(["MINI_sub_indices", "MINI_index", "daily_close"], "ok")
    assert "MINI" in (published / "close" / "2022-03-17" / "levels.csv").read_text()


def test_a_run_without_a_partition_says_which_to_choose(published):
    result = definitions(published).resolve_job_def("history").execute_in_process(raise_on_error=False)
    assert "choose the current year" in failure(result)
    assert steps(result) == {"inputs": "failed"}


def test_the_sensor_starts_a_close_of_what_the_data_support_and_then_rests(tmp_path, monkeypatch):
    monkeypatch.setattr("index_pipeline.close.watch._SETTLED", timedelta(0))
    today = day_to_close(None, "Europe/Berlin")
    home = small_home(tmp_path, str(today), str(today - timedelta(90)))
    defs = definitions(home)
    sensor = defs.resolve_sensor_def("when_inputs_arrive")
    with dg.DagsterInstance.ephemeral() as instance:
        tick = sensor(dg.build_sensor_context(instance=instance))
        (request,) = tick.run_requests
        assert {key.path[0] for key in request.asset_selection} == {*MINI, *SHARED_STEPS[1:], "FWUEQUIL"}
        job = defs.resolve_job_def(sensor.job_name).get_subset(
            asset_selection=set(request.asset_selection), asset_check_selection=set(request.asset_check_keys)
        )
        result = job.execute_in_process(request.run_config, tags=request.tags, instance=instance)
        assert list(steps(result))[-3:] == ["MINI_sub_indices", "MINI_index", "daily_close"]
        assert list(materialised(result, "daily_close")) == [str(today)]
        assert is_complete(home / "close" / str(today))
        assert not sensor(dg.build_sensor_context(instance=instance, cursor=tick.cursor)).run_requests


@pytest.mark.system
def test_a_file_in_incoming_that_supports_a_new_index_publishes_it_in_the_same_command(tmp_path):
    home = small_home(tmp_path)
    (home / "incoming").mkdir()
    (home / "inbox" / "observations.csv").rename(home / "incoming" / "observations.csv")
    ok(home, "run")
    assert {"FWUEQUIL", "MINI"} < set(all_levels(home)["index"])


def test_in_a_step_of_very_many_assets_every_year_is_materialised_and_the_latest_has_figures(published, monkeypatch):
    monkeypatch.setattr("index_pipeline.assets.step._MOST_FIGURES", 1)
    result = materialise(published, ["traded_roll_indices"], "2021", "2022")
    events = result.asset_materializations_for_node("traded_roll_indices")
    assert {event.partition: "dagster/row_count" in event.metadata for event in events} == {"2021": False, "2022": True}
