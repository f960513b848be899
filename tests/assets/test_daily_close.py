import json

import pandas as pd

from tests.helpers import changed, cli, ok, save
from tests.server import reply, serving
from tests.small import small_home, small_market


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

    (published / "settings.toml").unlink()
    save(small_market("2022-03-18"), published / "inbox")
    ok(published, "close", "2022-03-18")
    assert levels(published, "2022-03-17")["status"].to_dict() == {"FWUEQUIL": "official", "MINI": "official"}
