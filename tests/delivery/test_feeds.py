"""A vendor's folder as a feed."""

import os
import time
from unittest import mock

import dagster as dg
import pandas as pd
import pytest

from tests.assets.jobs import definitions
from tests.helpers import cli, ok


@pytest.fixture
def vendor(home, tmp_path, monkeypatch):
    monkeypatch.setattr("index_pipeline.ingest.vendor_folder._QUIET_SECONDS", 0)
    (folder := tmp_path / "vendor").mkdir()
    feed = f'[download.feeds.desk]\nurl = "{folder.as_uri()}/nav_*"\nid = "FUNDA"'
    (home / "settings.toml").write_text(f"[download]\nsources = []\n{feed}")
    return folder


def drop(path, text, seconds=None):
    path.write_text(f"Date,NAV\n{text}")
    if seconds:
        os.utime(path, (seconds, seconds))


def downloaded(home):
    return pd.read_parquet(home / "inbox" / "downloaded" / "observations.parquet")["value"].tolist()


def test_the_file_that_changed_last_wins_and_none_is_read_twice(home, vendor):
    assert "no file fits the pattern nav_*" in ok(home, "download").out
    drop(vendor / "NAV_b.csv", "2024-06-14,80.1\n", 1_000)
    drop(vendor / "nav_a.csv", "2024-06-14,80.2\n2024-06-17,80.3\n", 2_000)
    ok(home, "download")
    assert downloaded(home) == [80.2, 80.3]
    assert "no new file" in ok(home, "download").out
    drop(vendor / "NAV_b.csv", "2024-06-14,80.15\n")
    assert "took in NAV_b.csv: 0 new rows, 1 revised" in ok(home, "download").out
    assert downloaded(home) == [80.15, 80.3]
    drop(vendor / "nav_late.csv", "2024-06-14,80.0\n2024-06-18,80.4\n", 500)
    ok(home, "download")
    assert downloaded(home) == [80.15, 80.3, 80.4]


def test_a_half_written_file_waits(home, vendor):
    drop(vendor / "nav_1.csv.part", "2024-06-14,8\n")
    # The vendor's clock is an hour behind ours.
    drop(vendor / "nav_2.csv", "2024-06-17,80.", time.time() - 3600)
    drop(vendor / "nav_3.csv", "2024-06-18,80.3\n")
    with mock.patch("time.sleep", lambda _: drop(vendor / "nav_3.csv", "2024-06-18,80.3\n2024-06-19,80.4\n")):
        assert "Left for the next time: nav_2.csv, nav_3.csv." in ok(home, "download").out
    drop(vendor / "nav_2.csv", "2024-06-17,80.25")
    ok(home, "download")
    assert downloaded(home) == [80.3, 80.4]
    with mock.patch("index_pipeline.ingest.vendor_folder._SECONDS_WITHOUT_A_LINE_BREAK", 0):
        ok(home, "download")
    assert downloaded(home) == [80.25, 80.3, 80.4]


def test_a_refused_file_holds_back_no_other_and_is_named_until_it_is_right(home, vendor):
    drop(vendor / "nav_1.csv", "2024-06-14,eighty\n")
    drop(vendor / "nav_2.csv", "2024-06-17,80.2\n")
    for _ in range(2):
        refused = cli(home, "download")
        assert (refused.code, "nav_1.csv was refused" in refused.out, downloaded(home)) == (1, True, [80.2])
    drop(vendor / "nav_1.csv", "2024-06-14,80.1\n")
    ok(home, "download")
    assert downloaded(home) == [80.1, 80.2]


@pytest.mark.system
def test_a_new_home_waits_for_its_first_download_and_does_not_simulate(tmp_path):
    feed = f'[download.feeds.desk]\nurl = "{tmp_path.as_uri()}/nav_*"'
    (tmp_path / "settings.toml").write_text(f"[schedule]\ndownload = true\n[download]\nsources = []\n{feed}")
    loaded = definitions(tmp_path)
    os.utime(tmp_path / "settings.toml", (1_000, 1_000))
    context = dg.build_sensor_context(dg.DagsterInstance.ephemeral(), definitions=loaded)
    assert loaded.resolve_sensor_def("when_inputs_arrive").evaluate_tick(context).run_requests
    assert "The downloads have brought no data yet" in cli(tmp_path, "close", "2024-06-13").err
    assert not (tmp_path / "store.duckdb").exists()


def test_a_file_that_cannot_be_read_holds_back_no_other(home, vendor):
    (vendor / "nav_latest.csv").symlink_to(vendor / "gone.csv")
    drop(vendor / "nav_1.csv", "2024-06-14,80.1\n")
    refused = cli(home, "download")
    assert (refused.code, "not readable: nav_latest.csv" in refused.out, downloaded(home)) == (1, True, [80.1])


def test_a_refused_file_has_the_newer_ones_read_again_only_once_it_comes_in(home, vendor):
    drop(vendor / "nav_1.csv", "03/06/2025,80.1\n", 1_000)
    drop(vendor / "nav_2.csv", "2025-06-03,80.2\n", 2_000)
    assert "nav_1.csv was refused" in cli(home, "download").out
    assert "took in" not in cli(home, "download").out
    with (home / "settings.toml").open("a") as settings:
        settings.write('\n[reading]\ndate_order = "dmy"')
    ok(home, "download")
    assert downloaded(home) == [80.2]
