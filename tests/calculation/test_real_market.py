"""Against real prices and an independent program's levels, where those are at hand."""

import numpy as np
import pandas as pd
import pytest

from index_pipeline import calculate, load_market_data
from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.marketdata.quality import inspect
from tests.helpers import SHARED, all_levels, changed, cli, cut, needs, ok

pytestmark = [needs("real-market"), needs("real-market-expected")]


def assert_expected(levels):
    expected = pd.read_parquet(SHARED / "real-market-expected" / "levels.parquet")
    expected = expected.astype({"date": "datetime64[ns]"}).pivot(index="date", columns="index", values="level")
    assert sorted(levels.columns) == list(expected.columns)
    assert list(levels.index) == list(expected.index)
    for name in expected:
        np.testing.assert_allclose(
            levels[name], expected[name], rtol=1e-6 if "CBKIMVOE" in name else 1e-8, err_msg=name
        )


def test_all_126_ids_match_from_their_first_days(real):
    assert_expected(calculate(real).levels)


def test_it_runs_on_the_built_in_calendars(real):
    published = calculate(changed(real, holidays=[])).published
    assert published.groupby("index")["date"].max().astype(str).tolist() == ["2023-08-30"] * 6


@pytest.mark.long
def test_saved_by_a_german_excel_it_gives_the_same_levels(real, tmp_path):
    for name in ("futures_prices", "futures_contracts", "observations", "holidays"):
        frame = real.tables[name].rename(columns=str.title)
        options = {
            "sep": ";",
            "decimal": ",",
            "date_format": "%d.%m.%Y",
            "encoding": "cp1252",
            "lineterminator": "\r\n",
        }
        frame.to_csv(tmp_path / f"{name}.csv", index=False, **options)
    assert calculate(load_market_data(tmp_path)).levels.equals(calculate(real).levels)


def test_the_bad_print_is_flagged_and_nothing_blocks(real):
    findings = inspect(real, builtin_markets())
    assert any(finding.text.startswith("EC 2016-09 is 1.00775 on 2016-07-08") for finding in findings)
    assert not any(finding.blocks for finding in findings)


@pytest.mark.long
def test_through_dagster_with_a_correction(real, tmp_path):
    home, folder = tmp_path / "home", tmp_path / "corrected"
    ok(home, "run", "--data", SHARED / "real-market", "--to", "2023-08-30")
    stored = all_levels(home).astype({"date": "datetime64[ns]"}).pivot(index="date", columns="index", values="level")
    assert_expected(stored)
    assert np.array_equal(stored, calculate(real).levels[stored.columns], equal_nan=True)

    folder.mkdir()
    tables = {name: frame.copy() for name, frame in real.tables.items() if len(frame)}
    prices = tables["futures_prices"]
    prices.loc[
        (prices["market"] == "SXO") & (prices["contract"] == "2022-06") & (prices["date"] == "2022-05-10"), "settle"
    ] *= 1.02
    for name, frame in tables.items():
        frame.to_parquet(folder / f"{name}.parquet")
    before, moment = ok(home, "levels", "VPREX5", "--format", "csv").out, pd.Timestamp.now("UTC").isoformat()
    refused = cli(home, "run", "--data", folder, "--index", "VPREX5")
    assert refused.code == 1
    assert "the first on 2022-05-11" in refused.err
    assert "futures_prices SXO 2022-06 2022-05-10" in refused.err
    ok(home, "run", "--data", folder, "--index", "VPREX5", "--restate", "exchange correction")
    assert ok(home, "levels", "VPREX5", "--format", "csv").out != before
    assert ok(home, "levels", "VPREX5", "--format", "csv", "--as-of", moment).out == before


@pytest.mark.parametrize("when", ["2020-04-21", "2016-07-11"])
def test_wild_days_are_explained(real, when):
    parts = calculate(real, "VPREX5").explain("VPREX5", when)
    assert parts["amount"].sum() == pytest.approx(parts.attrs["change"], abs=1e-9)


@pytest.mark.parametrize("last", ["2003-06-30", "2014-03-12"])
def test_markets_that_begin_later_leave_the_past_exactly(real, last):
    whole = calculate(real).levels[:last].dropna(axis=1, how="all")
    for data in (real, cut(real, last)):
        short = calculate(data, end=last).levels
        assert len(short.columns) > 80
        pd.testing.assert_frame_equal(short.dropna(how="all"), whole[short.columns].dropna(how="all"), check_exact=True)


def test_the_local_roll_indices_match(real):
    expected = pd.read_parquet(SHARED / "real-market-expected" / "local_roll_indices.parquet")
    ours = calculate(real).series("local_roll_indices")
    both = ours.merge(expected.astype({"date": ours["date"].dtype}), on=["date", "market"], validate="one_to_one")
    assert len(both) == len(ours) > 150_000
    np.testing.assert_allclose(both["level_x"], both["level_y"], rtol=1e-12)
