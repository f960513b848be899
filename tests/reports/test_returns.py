"""Factsheets' returns, in place of levels."""

import re

import numpy as np
import pandas as pd
import pytest

from index_pipeline import IndexPipelineError, calculate, load_market_data
from index_pipeline.common.arrays import month_name
from index_pipeline.ingest.reading.mapping import FileMapping
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.returns import read_official
from index_pipeline.marketdata.series import Series
from tests.helpers import cli, ok
from tests.small import small_home

NAMES = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
MONTHLY = {
    "list": "month,return_percent\n2023-11,1.2\n2023-12,-0.5\n2024-01,0.3",
    "newest first, with a title": "My index\n\nMonat;Rendite\n01/2024;0,3%\n12/2023;-0,5%\n11/2023;1,2%",
    "names and fractions": "Period,Performance\nNov-23,0.012\nDec-23,-0.005\n2023,0.07\nJan 2024,0.003",
    "month-ends": "date,X,benchmark\n2023-11-30,1.2,3\n2023-12-29,-0.5,-4\n2024-01-31,0.3,1",
    "returns first": "return_percent,month\n1.2,2023-11\n-0.5,2023-12\n0.3,2024-01",
    "two columns": "Year,Month,Return %\n2023,11,1.2\n2023,12,(0.5)\n2024,1,0.3",
    "years by months": f"Year,{NAMES},YTD\n2024,0.3%{',' * 12}0.3%\n2023{',-' * 10},1.2%,-0.5%,0.7%",
}
YEARLY = {
    "list": "year,return\n2021,12.0\n2022,-5.0\n2023,3.1",
    "row": "Calendar years,,,\n,2021,2022,2023\nIndex,12.0%,-5.0%,3.1%",
    "year-ends": "Date,Return\n31.12.2021,0.12\n30.12.2022,-0.05\n29.12.2023,0.031",
}


def read(tmp_path, text):
    (tmp_path / "file.csv").write_text(text)
    return read_official(tmp_path / "file.csv", "X", FileMapping(), ReadOptions(), [])


@pytest.mark.parametrize("layout", MONTHLY)
def test_months(layout, tmp_path):
    found = read(tmp_path, MONTHLY[layout])
    assert [*map(month_name, found.first_months)] == ["2023-11", "2023-12", "2024-01"]
    assert (found.months_each, *found.values, found.rounding) == pytest.approx((1, 0.012, -0.005, 0.003, 0.0005))


@pytest.mark.parametrize("layout", YEARLY)
def test_years(layout, tmp_path):
    found = read(tmp_path, YEARLY[layout])
    assert [*map(month_name, found.first_months)] == ["2021-01", "2022-01", "2023-01"]
    assert (found.months_each, *found.values) == pytest.approx((12, 0.12, -0.05, 0.031))


@pytest.mark.parametrize("more", ["Total Return", "Level,Return"])
def test_monthly_levels_stay_levels(more, tmp_path):
    rows = [
        f"{day},{level}{',-1' * (',' in more)}"
        for day, level in (("2023-11-30", 95), ("2023-12-29", 94), ("2024-01-31", 93))
    ]
    found = read(tmp_path, "\n".join([f"Date,{more}", *rows]))
    assert isinstance(found, Series)
    assert list(found.values) == [95, 94, 93]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MONTHLY["list"] + "\n2023-12,0.5", "line 5: 2023-12 has two returns"),
        (MONTHLY["month-ends"].replace("X", "Y"), "--column"),
    ],
)
def test_what_is_unclear_is_refused(text, message, tmp_path):
    with pytest.raises(IndexPipelineError, match=message):
        read(tmp_path, text)


def test_reconcile_and_fit_take_them(tmp_path):
    home = small_home(tmp_path, last="2022-12-15")
    ok(home, "run")

    def factsheet(drag=0.0, **settings):
        result = calculate(load_market_data(home / "inbox"), "MINI", rulebooks=home / "rulebooks", settings=settings)
        level = result.published.set_index("date")["level"]
        months = level.groupby(level.index.strftime("%Y-%m")).last().pct_change().dropna() * 100
        pd.DataFrame({"return %": np.round(months - drag, 2)}).rename_axis("month").to_csv(tmp_path / "sheet.csv")
        return tmp_path / "sheet.csv"

    told = ok(home, "reconcile", "MINI", factsheet()).out
    assert "agrees with the official returns, within rounding" in told
    assert "1 of the file's months are not whole" in told
    ran = cli(home, "reconcile", "MINI", factsheet(drag=0.1))
    assert (ran.code, bool(re.search(r"the file's returns lose 1[12]\d bp a year", ran.out))) == (1, True)
    assert "lag = 2 (changed): settled" in ok(home, "fit", "MINI", factsheet(lag=2), "--set", "lag=1,2,3").out


@pytest.mark.parametrize(("header", "column"), [("date,level,close", []), ("date,my_col,close", ["My Col"])])
def test_which_column_has_the_levels(header, column, tmp_path):
    (tmp_path / "file.csv").write_text(f"{header}\n2024-01-02,101,7\n2024-01-03,102,8\n")
    found = read_official(tmp_path / "file.csv", "X", FileMapping(value_column=column), ReadOptions(), [])
    assert found.values.tolist() == [101, 102]
