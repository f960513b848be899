"""Saved mappings, the folder that runs take in, and an inbox of many daily files."""

import shlex

import pandas as pd
import pytest

from index_pipeline import IndexPipelineError, load_market_data
from tests.helpers import cli, ok
from tests.marketdata.test_vendors import lines, written
from tests.small import small_home, small_market

OPTIONS = ("--symbol-column", "Produkt", "--value-column", "Tagesendwert", "--market", "DAXF=GX")


def delivery(folder, day, name=None):
    rows = small_market().tables["futures_prices"].loc[lambda prices: prices["date"] == day]
    rows = rows.assign(market=rows["market"].map({"GX": "DAXF", "RX": "FGBL"}))
    rows.columns = ["Datum", "Produkt", "Verfall", "Tagesendwert"]
    return written(folder, name or f"Eurex_{day}.csv", rows.to_csv(index=False, sep=";", decimal=","))


@pytest.fixture
def home(tmp_path):
    home = small_home(tmp_path / "home", last="2022-03-15")
    ok(home, "import", delivery(tmp_path, "2022-03-16"), *OPTIONS, "--save", "eurex_*.csv")
    return home


def last_day(home):
    return ok(home, "levels", "MINI", "--format", "csv").frame()["date"].max()


def test_a_dropped_file_is_taken_in_by_its_mapping_and_a_refused_one_holds_back_no_other(home):
    for day in ("2022-03-17", "2022-03-18"):
        delivery(home / "incoming", day)
    written(home / "incoming", "VIX of oil.csv", "Date,Close\n2022-03-17,40\n")
    delivery(home / "incoming", "2022-03-21", "Eurex_2022-03-21.csv.part")
    assert "does not take in" in ok(home, "run", "--index", "MINI", "--dry-run").err
    ran = cli(home, "run", "--index", "MINI")
    assert (ran.code, last_day(home)) == (1, "2022-03-21")
    assert "VIX of oil.csv was not taken in" in ran.err
    assert sorted(path.name for path in (home / "received").glob("*/*")) == [f"Eurex_2022-03-{d}.csv" for d in (17, 18)]
    ok(home, *shlex.split(ran.err.splitlines()[-1])[1:])
    (home / "incoming" / "VIX of oil.csv").unlink()
    delivery(home / "incoming", "2022-03-18")
    assert "0 new rows" in ok(home, "run", "--index", "MINI").err


def test_a_dropped_revision_is_refused_unless_its_mapping_replaces(home, tmp_path):
    file = delivery(home / "incoming", "2022-03-16")
    file.write_text(file.read_text().replace("\n", "1\n", 2).replace("wert1", "wert"))
    before = lines(home)
    assert "conflicting duplicates" in cli(home, "run", "--index", "MINI", "--to", "2022-03-15").err
    assert lines(home) == before
    ok(home, "import", tmp_path / file.name, *OPTIONS, "--replace", "--save", "eurex_*.csv")
    assert "1 changed" in ok(home, "run", "--index", "MINI", "--to", "2022-03-15").err


def test_a_mapping_must_fit_its_file_and_be_sound(home, tmp_path):
    file = delivery(tmp_path, "2022-03-17")
    assert "does not fit" in cli(home, "import", file, *OPTIONS, "--save", "cme_*").err
    assert "4 new rows" in ok(home, "import", file).out
    (home / "mappings.toml").write_text('["*"]\nmarket = "GX"\n')
    assert "mappings.toml" in cli(home, "import", file).err


def daily_files(folder, save):
    prices = small_market().tables["futures_prices"].astype({"market": "str", "contract": "str"})
    for day, rows in prices.groupby("date"):
        save(rows, folder / f"{day.date()}.dat")
    return prices


@pytest.mark.parametrize(
    "save",
    [
        lambda rows, path: rows.to_parquet(path, index=False),
        lambda rows, path: path.write_text(f"Made on {path.stem}\n\n{rows.to_csv(index=False, sep=';', decimal=',')}"),
    ],
    ids=["parquet", "csv"],
)
def test_daily_files_are_read_together_and_give_the_same_rows(tmp_path, monkeypatch, save):
    prices = daily_files(tmp_path, save)
    monkeypatch.setattr("index_pipeline.ingest.reading.folder.sheets_of", None)
    found = load_market_data(tmp_path).tables["futures_prices"].astype({"market": "str", "contract": "str"})
    pd.testing.assert_frame_equal(*(f.sort_values(list(f), ignore_index=True) for f in (found, prices)))


def test_a_fault_among_daily_files_names_its_own_file_and_line(tmp_path):
    daily_files(tmp_path, lambda rows, path: rows.to_csv(path, index=False))
    for line, message in (
        ("2022-01-05,GX,2022-03,x", r"^2022-02-01\.dat, line 6: 'x' is not a number"),
        ("2022-01-05,GX,2022-03,1", r"in 2022-01-05\.dat, line 2, but 1 in 2022-02-01\.dat, line 6"),
    ):
        path = tmp_path / "2022-02-01.dat"
        path.write_text("".join([*path.read_text().splitlines(keepends=True)[:5], line]))
        with pytest.raises(IndexPipelineError, match=message):
            load_market_data(tmp_path)
