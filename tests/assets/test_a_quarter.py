"""A small home lives through a quarter, across New Year."""

import json
import re
import subprocess

import pandas as pd
import pytest

from tests.helpers import ROOT, changed, cli, ok, save, weekdays
from tests.server import reply, serving
from tests.small import RULEBOOK, small_home, small_market

pytestmark = pytest.mark.system

CHANGE = '\n[[changes]]\neffective = 2022-02-08\nreason = "Higher target"\nsettings = { target = "7%" }\n'


@pytest.mark.long
def test_every_due_day_gets_exactly_one_first_close(tmp_path):
    home, factors, sent = small_home(tmp_path / "home"), {}, {}
    rules = home / "rulebooks" / "mini.toml"
    rules.write_text(RULEBOOK.replace("2022-03-01", "2021-11-15"))

    def deliver(last, rx_through=None):
        data = small_market(last)
        prices = data.tables["futures_prices"].copy()
        for (first, until), factor in factors.items():
            prices.loc[(prices["market"] == "GX") & prices["date"].between(first, until), "settle"] *= factor
        save(
            changed(data, futures_prices=prices[(prices["market"] != "RX") | (prices["date"] <= (rx_through or last))]),
            home / "inbox",
        )

    def close(day, code=0, alert=None, **delivery):
        deliver(day, **delivery)
        told, ran = len(seen), cli(home, "close", day)
        assert ran.code == code, ran.err
        assert [alert in json.loads(body)["text"] for _, _, body in seen[told:]] == [True] * bool(alert)
        for path in (home / "close").glob("*/levels.csv"):
            assert path.read_text().startswith(sent.get(path, ""))
            sent[path] = path.read_text()

    with serving(reply()) as (address, seen):
        (home / "settings.toml").write_text(f'[schedule]\nwebhook = "{address}"')
        close("2021-12-01")
        close("2021-12-03", 1, "waits for RX", rx_through="2021-12-01")
        close("2021-12-06", 1, rx_through="2021-12-01")
        close("2021-12-07", 0, "recovered")
        factors["2021-12-20", "2030"] = 0.75
        close("2021-12-21", 1, "MINI is held on 2021-12-21")
        ok(home, "confirm", "2021-12-20", "GX", "--reason", "a crash")
        close("2021-12-22", 0, "recovered")
        # A failed day, then a holiday of MINI, and then nothing runs for a while.
        close("2021-12-30", 1, "waits for RX", rx_through="2021-12-28")
        close("2021-12-31", 1, rx_through="2021-12-28")
        close("2022-01-14", 0, "recovered")
        for day, flag in (
            ("2022-01-14", "--restate"),
            ("2022-01-21", "--carry-on"),
            ("2022-01-28", "--correct-forward"),
        ):
            wrong = str((pd.Timestamp(day) - pd.Timedelta(days=1)).date())
            factors[wrong, wrong] = 1.02
            deliver(day)
            assert cli(home, "run").code == 1
            ok(home, "run", flag, "the exchange's correction")
            close(str((pd.Timestamp(day) + pd.Timedelta(days=7)).date()))
        rules.write_text(rules.read_text() + CHANGE)
        close("2022-02-11")
        rules.unlink()
        close("2022-02-15", 1, "its rulebook is gone")
        ok(home, "decide", "discontinue", "2022-02-14", "MINI", "--reason", "no investors")
        close("2022-02-28", 0, "recovered")

    days = weekdays("2021-12-01", "2022-02-28")
    manifests = {day: json.loads((home / "close" / day / "close.json").read_text()) for day in days}
    assert all(manifest["complete"] for manifest in manifests.values())
    assert not list((home / "close").glob("*/revision-*"))
    out = pd.concat(pd.read_csv(path) for path in sorted(sent))
    due = ok(home, "levels", "--from", days[0], "--format", "csv").frame()
    assert sorted(zip(out["index"], out["date"], strict=True)) == sorted(zip(due["index"], due["date"], strict=True))
    assert (manifests["2022-02-15"]["indices"]["MINI"], due.query("index == 'MINI'")["date"].max()) == (
        "discontinued",
        "2022-02-14",
    )
    assert set(ok(home, "restatements", "--format", "csv").frame()["kind"]) == {
        "correction",
        "carry-on",
        "correct-forward",
    }
    ok(home, "verify")


def test_the_next_trades_are_those_that_then_happen(published):
    ok(published, "close", "2022-03-15")
    # The day on which GX rolls, and one with a new exposure.
    ahead = ok(published, "positions", "MINI", "2022-03-15", "--next", "--format", "csv").frame()
    filed = pd.read_csv(published / "close" / "2022-03-15" / "pro_forma.csv")
    real = ok(published, "positions", "MINI", "2022-03-16", "--format", "csv").frame()
    assert len(real) == 3
    for rows in (ahead, filed.query("index == 'MINI'")):
        assert rows[["date", "contract"]].to_numpy().tolist() == real[["date", "contract"]].to_numpy().tolist()
        assert rows["trade_units"].tolist() == pytest.approx(real["trade_units"].tolist(), rel=1e-12)
    assert filed.groupby("index")["status"].first().to_dict() == {
        "FWUEQUIL": "pro-forma, estimated",
        "MINI": "pro-forma",
    }
    assert "pro-forma" in ok(published, "positions", "MINI", "--next").out


def test_the_documented_backup_restores_a_home(published, tmp_path):
    for folder in ("exports", "reports", "work"):
        (published / "inbox" / folder).mkdir()
        (published / "inbox" / folder / "README.md").write_text("Mine")
    commands = re.findall(
        "^(?:tar|mkdir restored) .*", (ROOT / "docs" / "how-to" / "operations.md").read_text(), re.MULTILINE
    )
    subprocess.run(
        ["sh", "-ec", "\n".join([f"INDEX_PIPELINE_HOME='{published}'", *commands])], cwd=tmp_path, check=True
    )
    restored = tmp_path / "restored"
    assert len(list((restored / "inbox").glob("*/README.md"))) == 3
    assert not (restored / "reports").exists()
    ok(restored, "verify")
    assert "2022-03-31" in ok(restored, "run").out
