import json
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from index_pipeline import calculate, load_market_data
from index_pipeline.common.output import as_table, write_rows
from tests.helpers import all_levels, cli, ok, table
from tests.small import RULEBOOK


def test_stored_levels_equal_the_python_result_exactly(published):
    stored = (
        all_levels(published).astype({"date": "datetime64[ns]"}).pivot(index="date", columns="index", values="level")
    )
    result = calculate(load_market_data(published / "inbox"), end="2022-03-15", rulebooks=published / "rulebooks")
    pd.testing.assert_frame_equal(stored, result.levels[stored.columns], check_exact=True, check_names=False)


def test_run_ends_with_a_table_what_is_missing_and_the_report(published):
    out = ok(published, "run").out
    assert out.split()[:7] == ["index", "date", "level", "status", "return", "p.a.", "volatility"]
    assert "Not calculated: CBKIMVOE lacks" in out
    assert (published / "reports" / "MINI.html").exists()
    assert out.strip().endswith(str(published / "reports" / "index.html"))


def test_a_broken_rulebook_does_not_hold_back_the_others(published):
    (published / "rulebooks" / "mini.toml").write_text(RULEBOOK.replace("cap =", "cpa ="))
    failed = cli(published, "run")
    assert (failed.code, "mini.toml, key nodes.MINI.cpa" in failed.err, "FWUEQUIL  2022-03-31" in failed.out) == (
        1,
        True,
        True,
    )


@pytest.mark.system
def test_the_demo_says_simulated_and_never_mixes(tmp_path, published):
    home = tmp_path / "demo"
    assert "simulated" in ok(home, "run", "--index", "FWUEQUIL", "--to", "2008-03-31").out
    assert set(ok(home, "levels", "--format", "csv").frame()["source"]) == {"simulated"}
    assert "never mixes" in cli(home, "run", "--data", published / "inbox").err
    (published / "inbox").rename(tmp_path / "away")
    assert "never mixes" in cli(published, "run").err


def test_decisions_show_in_levels_and_status(published):
    rows = [("2022-03-17", "suspend", "MINI", "", "", None, None, "", "power cut")]
    table("decisions", rows).to_csv(published / "inbox" / "decisions.csv", index=False)
    ok(published, "run")
    row = ok(published, "levels", "MINI", "--from", "2022-03-17", "--format", "csv").frame().iloc[0]
    assert (row["level"], row["status"], row["note"].endswith("power cut")) == ("", "suspended", True)
    assert "power cut" in ok(published, "status").out
    table("decisions", [(*rows[0][:2], "MINNI", *rows[0][3:])]).to_csv(
        published / "inbox" / "decisions.csv", index=False
    )
    assert "Did you mean MINI?" in cli(published, "run").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("run", "--index", "VPREX6"), "There is no index VPREX6. Did you mean VPREX5?"),
        (("run", "--index", "CBKIMVOE"), "CBKIMVOE lacks"),
        (("run", "--data", "nowhere"), "does not exist"),
        (("run", "--from", "2022-03-01", "--to", "2022-02-01"), "is after --to"),
        (("run", "--restate", " "), "needs the reason"),
        (("levels", "MINI'; DROP TABLE runs; --"), "There are no levels of"),
        (("levels", "--from", "yesterday"), "is not a date"),
        (("levels", "--format", "xlsx"), "needs a file"),
        (("levels", "--as-of", "2001-01-01"), "Nothing had been published"),
        (("positions", "MINI", "2022-03-15", "--notional", "-1"), "above zero"),
        (("explain", "MINI", "2022-03-12"), "no Calculation Day"),
        (("close", "2022-03-12"), "has no close"),
    ],
)
def test_mistakes_get_a_message(published, arguments, message):
    failed = cli(published, *arguments)
    assert failed.code != 0
    assert message in failed.err


def test_every_format_gives_the_same_levels(published, tmp_path):
    levels = ok(published, "levels", "mini", "--format", "csv").frame()
    assert list(levels)[:4] == ["date", "index", "level", "status"]
    assert [row["level"] for row in json.loads(ok(published, "levels", "MINI", "--format", "json").out)] == levels[
        "level"
    ].tolist()
    for name, read in (("a.parquet", pd.read_parquet), ("a.xlsx", lambda path: pd.read_excel(path, engine="calamine"))):
        ok(published, "levels", "MINI", "--output", tmp_path / name)
        assert read(tmp_path / name)["level"].tolist() == levels["level"].tolist()
        assert "agrees" in ok(published, "reconcile", "MINI", tmp_path / name).out
        ok(published, "positions", "MINI", "2022-03-15", "--notional", "1e6", "--output", tmp_path / name)
        assert read(tmp_path / name)["instrument"].tolist() == ["GX", "RX"]
    levels.drop(index=20).to_csv(tmp_path / "short.csv", index=False)
    assert cli(published, "reconcile", "MINI", tmp_path / "short.csv").code == 1


def test_explain_from_the_store_as_json(published):
    found = json.loads(ok(published, "explain", "MINI.BOOK", "2022-03-02", "--format", "json").out)
    total = sum(row["profit"] for row in found["markets"]) + found["interest"] - found["cost"] - found["fee"]
    assert total == pytest.approx(found["level"] - found["previous_level"], abs=1e-9)
    assert [row["weight"] for row in found["why"][0]["weights"]] == [0.4, 0.6]


def test_check_data_and_rulebooks(published):
    out = ok(published, "check-data").out
    assert ["MINI", "yes", "2021-11-17", "2022-04-01"] in [line.split() for line in out.splitlines()]
    assert "VPREX5 lacks EURCAD spot" in out
    shown = ok(published, "rulebooks", "VPREX5").out
    assert all(part in shown for part in ("GMAXSCAR.FX", "bond_carry", "US yield_10y"))


def test_text_stays_text(tmp_path):
    texts = ["=1+1", "{=1+1}", "http://example.invalid", "\x1b[2J"]
    write_rows(tmp_path / "a.xlsx", "xlsx", ["text"], [[text] for text in texts])
    assert CalamineWorkbook.from_path(tmp_path / "a.xlsx").get_sheet_by_index(0).to_python()[1:4] == [
        [text] for text in texts[:3]
    ]
    assert b"<f" not in zipfile.ZipFile(tmp_path / "a.xlsx").read("xl/worksheets/sheet1.xml")
    assert "\x1b" not in as_table(["text"], [[text] for text in texts])


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import index_pipeline.cli.main", "numpy pandas duckdb dagster pydantic numba"),
        ("import index_pipeline.ledger.levels", "pandas dagster numba"),
        ("from index_pipeline import calculate", "dagster duckdb"),
    ],
)
@pytest.mark.system
def test_light_paths_import_nothing_heavy(code, heavy):
    loaded = subprocess.run(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], capture_output=True, text=True, check=True
    )
    assert not set(heavy.split()) & set(loaded.stdout.split())
