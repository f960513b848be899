"""Files that look like one thing and hold another."""

import pytest

from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.marketdata.quality import blocking_findings
from tests.helpers import market_data, ok
from tests.marketdata.test_vendors import lines, written

BAR = "Date,Last\n2024-02-13,{}\n"


@pytest.mark.parametrize(
    ("name", "text", "options", "rows"),
    [
        ("CBOT-UBH2024.csv", BAR.format(125), "--market UB", ["UB,2024-03,125.0"]),
        ("NQH2024.csv", "time,close\n2024-02-12T17:00:00-06:00,17700\n", "--shift-days 1", ["NQ,2024-03,17700.0"]),
        ("GAS_US.csv", "DATETIME,PRICE,PRICE_CONTRACT\n2024-02-13,1.7,20240400\n", "", ["NG,2024-04,1.7"]),
        ("ISF.csv", "Date,Close,NAV,Dividend\n2024-02-13,9,7.5,0.1\n", "", ["ISF,dividend,0.1", "ISF,nav,7.5"]),
        (
            "fx.csv",
            "Date,GBP1M Curncy,GBPUSD Curncy\n2024-02-13,1.261,1.26\n",
            "",
            ["GBPUSD,forward_1m,1.261", "GBPUSD,spot,1.26"],
        ),
        (
            "fx.csv",
            "Date,GBP1M Curncy,GBPUSD Curncy\n2024-02-13,2.5,1.26\n",
            "",
            ["GBPUSD,points_1m,2.5", "GBPUSD,spot,1.26"],
        ),
        ("curve.csv", "Date,CLc1\n2024-02-13,77.5\n", "", ["CL,2024-03,77.5"]),
    ],
)
def test_what_is_read(tmp_path, name, text, options, rows):
    ok(tmp_path / "home", "import", written(tmp_path, name, text), *options.split())
    assert sorted(lines(tmp_path / "home")) == [f"2024-02-13,{row}" for row in rows]


def test_a_contract_from_before_the_calendars_does_not_stop_the_others(tmp_path):
    files = (
        written(tmp_path, "TYH1994.csv", "Date,Last\n1993-12-14,113\n"),
        written(tmp_path, "TYH2024.csv", BAR.format(110)),
    )
    assert "before the calendars begin" in ok(tmp_path / "home", "import", *files).out
    assert lines(tmp_path / "home") == ["2024-02-13,TY,2024-03,110.0"]


@pytest.mark.parametrize(("settle", "blocks"), [(45_000, False), (1_800_000, True)])
def test_a_rising_market_is_no_wrong_unit(settle, blocks):
    data = market_data(futures_prices=[("2030-02-13", "NQ", "2030-03", settle)])
    assert bool(blocking_findings(data, builtin_markets())) == blocks
