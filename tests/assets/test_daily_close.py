import json

import dagster as dg
import pandas as pd
import pytest

from tests.assets.jobs import definitions
from tests.helpers import changed, cli, ok, save
from tests.server import reply, serving
from tests.small import edit_price, small_home, small_market

pytestmark = pytest.mark.system


def levels(home, day):
    return pd.read_csv(home / "close" / day / "levels.csv").set_index("index")


def manifest(home, day):
    return json.loads((home / "close" / day / "close.json").read_text())


def test_a_close_then_a_catch_up_across_new_year_and_its_holidays(tmp_path):
    home = small_home(tmp_path, "2021-12-29")
    ok(home, "close", "2021-12-29")
    assert levels(home, "2021-12-29")["date"].to_dict() == {"FWUEQUIL": "2021-12-29", "MINI": "2021-12-29"}
    composition = pd.read_csv(home / "close" / "2021-12-29" / "composition.csv")
    assert composition["instrument"].tolist() == ["FWU_BOND", "FWU_EQUITY", "GX", "RX"]
    save(small_market("2022-01-04"), home / "inbox")
    ok(home, "close", "2022-01-04")
    assert sorted(path.name[5:] for path in (home / "close").iterdir()) == ["01-03", "01-04", "12-29", "12-30", "12-31"]
    assert manifest(home, "2021-12-31")["complete"]
    assert manifest(home, "2021-12-31")["indices"]["MINI"] == "holiday"
    assert not (home / "close" / "2021-12-31" / "levels.csv").exists()
    exported = pd.read_parquet(home / "exports" / "levels.parquet").query("index == 'FWUEQUIL'")
    assert exported["level"].iloc[-1] == levels(home, "2022-01-04")["level"]["FWUEQUIL"]


def test_late_data_get_bounded_retries_then_a_named_failure_and_an_alert(published):
    data = small_market("2022-03-17")
    prices = data.tables["futures_prices"].query("market != 'RX' or date < '2022-03-16'")
    save(changed(data, futures_prices=prices), published / "inbox")
    with serving(reply()) as (address, seen):
        feed = f'[download]\nsources = []\nretries = 0\n[download.feeds.desk]\nurl = "{address}/feed"'
        (published / "settings.toml").write_text(
            f'[schedule]\nretry_seconds = 0\ndownload = true\nwebhook = "{address}/hook"\n{feed}'
        )
        failed = cli(published, "close", "2022-03-17", "--retries", "1")
    assert failed.code == 1
    assert "MINI has no level for 2022-03-17. 2022-03-17 waits for RX futures (last 2022-03-15)" in failed.err
    assert [path for path, _, _ in seen] == ["/feed", "/feed", "/hook"]
    assert "RX futures" in json.loads(seen[-1][2])["text"]
    assert list(levels(published, "2022-03-17").index) == ["FWUEQUIL"]
    assert "waits for RX futures" in ok(published, "status").out

    sent = (published / "close" / "2022-03-17" / "levels.csv").read_text()
    (published / "settings.toml").unlink()
    save(small_market("2022-03-18"), published / "inbox")
    ok(published, "close", "2022-03-18")
    assert levels(published, "2022-03-17")["status"].to_dict() == {"FWUEQUIL": "official", "MINI": "official"}
    assert (published / "close" / "2022-03-17" / "levels.csv").read_text().startswith(sent)
    assert not list((published / "close").glob("*/revision-*"))


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.*")}


def test_closing_again_leaves_what_went_out_and_a_changed_close_is_a_revision(published):
    folder = published / "close" / "2022-03-15"
    ok(published, "close", "2022-03-15")
    first = files(folder)
    edit_price(published, "2022-03-14", "GX", "2022-03", 1.02)
    assert cli(published, "close", "2022-03-15").code == 1
    assert files(folder) == first
    ok(published, "run", "--restate", "a corrected settlement")
    for _ in range(2):
        assert ok(published, "close", "2022-03-15").out.strip().endswith("revision-2")
    revised = files(folder / "revision-2")
    assert files(folder) == first | {f"revision-2/{name}": content for name, content in revised.items()}
    assert json.loads(revised["close.json"])["revision"] == 2
    assert (
        levels(published, "2022-03-15/revision-2")["level"]["MINI"] != levels(published, "2022-03-15")["level"]["MINI"]
    )


def test_a_close_is_one_run_that_also_reports_the_calculation(published):
    ok(published, "close", "2022-03-17")
    with dg.DagsterInstance.from_config(str(published / "dagster")) as instance:
        close, earlier = instance.get_runs()
        assert (close.job_name, earlier.job_name) == ("close_the_day", "bring_up_to_date")
        assert instance.get_latest_materialization_event(dg.AssetKey("MINI")).run_id == close.run_id
    # "Open in Launchpad" keeps a run's configuration.
    assert definitions(published).resolve_job_def("close_the_day").execute_in_process(close.run_config).success
    assert [path.name for path in (published / "close").iterdir()] == ["2022-03-17"]


def test_a_hold_on_a_later_day_is_told_and_leaves_the_close_complete(published):
    edit_price(published, "2022-03-22", "GX", "2022-06", 1.3)
    assert "MINI is held on 2022-03-23" in ok(published, "close", "2022-03-22").err
    assert manifest(published, "2022-03-22")["complete"]


def test_a_wrong_unit_in_an_input_of_an_unsupported_index_stops_nothing(published):
    (published / "inbox" / "copper.csv").write_text("date,market,contract,settle\n2022-03-15,HG,2022-05,450")
    assert "--scale HG=0.01" in ok(published, "run").out
