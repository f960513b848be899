import shlex

import numpy as np
import pandas as pd
import pytest

from index_pipeline import calculate
from index_pipeline.common.arrays import as_days
from index_pipeline.ingest.reading.levels import read_levels
from index_pipeline.ingest.reading.mapping import FileMapping
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.marketdata.series import Series
from index_pipeline.reports.reconcile import reconcile
from tests.helpers import changed, cli, ok


@pytest.fixture(scope="module", params=["VPREX5", "CBKIMVOE"])
def ours(request, demo_result):
    return demo_result.levels[request.param].dropna()["2002-03":]


def against(result, levels, base=137.0):
    rounded = (levels / levels.iloc[0] * base).round(2)
    return reconcile(result._records, levels.name, Series(as_days(rounded.index), rounded.to_numpy()), 1e-4)


def kinds(found):
    assert not found.passed
    return [cause.kind for cause in found.causes]


@pytest.mark.parametrize("base", [10, 100, 1234.5])
def test_our_own_rounded_and_rescaled_levels_pass(demo_result, ours, base):
    published = demo_result.published.query("index == @ours.name").set_index("date")["level"].rename(ours.name)
    for levels in (ours, published, ours.groupby(ours.index.to_period("M")).tail(1)):
        found = against(demo_result, levels, base)
        assert (found.passed, found.first_difference, found.causes) == (True, None, [])


@pytest.mark.parametrize(
    "shift", [lambda s: s.shift().dropna(), lambda s: s.shift(-1).dropna(), lambda s: s.shift(freq="B")]
)
def test_a_shift_of_one_day(demo_result, ours, shift):
    assert kinds(against(demo_result, shift(ours))) == ["date shift"]


def test_a_fee_of_50_basis_points(demo_result, ours):
    found = against(demo_result, ours * np.exp(-0.005 * (ours.index - ours.index[0]).days.to_numpy() / 365.25))
    assert kinds(found) == ["steady drag"]
    assert "lose 50 bp a year" in found.causes[0].text


def test_a_missing_day(demo_result, ours):
    found = against(demo_result, ours.drop(pd.Timestamp("2005-07-12")))
    assert (kinds(found), str(found.first_difference)) == (["calendar"], "2005-07-12")


def test_an_exposure_that_is_off(demo_result, ours):
    found = against(demo_result, (1 + 1.1 * ours.pct_change().fillna(0)).cumprod())
    assert kinds(found)[0] == "exposure factor"
    assert "1.100 times" in found.causes[0].text


def test_another_index_gets_no_cause(demo_result, ours):
    other = against(demo_result, demo_result.levels["CSEAMTM5"].dropna().rename(ours.name))
    noise = np.exp(np.random.RandomState(1).normal(0, 0.003, len(ours)).cumsum())
    unknown = against(demo_result, pd.Series(noise, ours.index, name=ours.name))
    assert (kinds(other), kinds(unknown), unknown.worst_days) == ([], [], [])
    assert "its returns are those of CSEAMTM5" in other.verdict
    assert f"does not hold {ours.name}: its returns have a correlation of only" in unknown.verdict


@pytest.mark.parametrize("wrong_side", ["theirs", "ours"])
@pytest.mark.parametrize("factor", [1.02, 0.9])
def test_one_wrong_price(demo, demo_result, wrong_side, factor):
    prices = demo.tables["futures_prices"].copy()
    prices.loc[(prices["market"] == "ES") & (prices["date"] == "2005-07-12"), "settle"] *= factor
    results = [demo_result, calculate(changed(demo, futures_prices=prices), "VPREX5")]
    mine, other = results if wrong_side == "theirs" else results[::-1]
    found = against(mine, other.levels["VPREX5"].dropna())
    assert (kinds(found), str(found.first_difference)) == (["one market's price"], "2005-07-13")
    assert found.worst_days[0].cause == "one market's price"
    if wrong_side == "ours" and factor == 0.9:
        assert "That fits ES" in found.causes[0].text


@pytest.mark.parametrize(
    "content",
    [
        "date,level\n2021-03-15,1100.5\n2021-03-16,1101\n",
        "date,index,level,status\n2021-03-15,X,1,a\n2021-03-15,VPREX5,1100.5,a\n2021-03-16,VPREX5,1101,a\n",
        "Indexstand\n\nDatum;Schlusskurs\n16.03.2021;1.101,00\n15.03.2021;1.100,50\n",
        "Security,VPREX5 Index,\nStart Date,3/15/2021,\nDate,PX_LAST,VOLUME\n3/15/2021,1100.5,1\n3/16/2021,1101,2\n",
        ",OTHER,VPREX5\n2021-03-15,1,1100.5\n2021-03-16,2,1101\n",
        "2021-03-15,1100.5\n2021-03-16,1101\n",
    ],
)
def test_levels_in_any_form(tmp_path, content):
    (tmp_path / "levels.csv").write_text(content)
    levels = read_levels(tmp_path / "levels.csv", "VPREX5", FileMapping(), ReadOptions(), [])
    assert (levels.dates.astype(str).tolist(), levels.values.tolist()) == (["2021-03-15", "2021-03-16"], [1100.5, 1101])


def test_a_refusal_ends_with_a_command_that_works(published):
    levels = ok(published, "levels", "MINI", "--format", "csv").frame()
    levels.assign(ours=levels["level"], theirs=levels["level"] * 3)[["date", "ours", "theirs"]].to_csv(
        published / "x.csv"
    )
    refusal = cli(published, "reconcile", "MINI", published / "x.csv").err
    assert "3 ours (numbers)" in refusal
    assert "agrees" in ok(published, *shlex.split(refusal.splitlines()[-1])[1:]).out
