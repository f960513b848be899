import numpy as np
import pandas as pd
import pytest

from index_pipeline import load_market_data
from index_pipeline.common.arrays import as_days, month_of
from index_pipeline.ingest.reading.folder import merge, read_parts
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.marketdata.calendars import Calendars
from index_pipeline.marketdata.expiry import contract_dates
from index_pipeline.marketdata.markets import builtin_markets
from index_pipeline.marketdata.tables import INPUT_TABLES
from tests.helpers import SHARED, cli, needs, ok

VENDOR = SHARED / "vendor-files"

# A file's name, its made-up content, and the rows that it must give.
MADE_UP = [
    (
        "Day_BUND_20210600.csv",
        "Time,Open,Close,Volume\n2021-03-15T05:00:00+0000,1,171.5,0\n",
        ["2021-03-15,RX,2021-06,171.5"],
    ),
    (
        "CME-6EM2021.csv",
        "Date,Last,Settle\n2021-03-16,9,1.2\n2021-03-15,9,1.1\n",
        ["2021-03-15,EC,2021-06,1.1", "2021-03-16,EC,2021-06,1.2"],
    ),
    ("znm21.csv", "Date,Close\n2021-03-15,131.5\n", ["2021-03-15,TY,2021-06,131.5"]),
    (
        "nymex.csv",
        "PRODUCT SYMBOL,CONTRACT MONTH,CONTRACT YEAR,PRODUCT DESCRIPTION,SETTLE,TRADEDATE\n"
        "RB,05,2021,Rbob Gasoline,2.1,03/15/2021\nNQ,06,2021,Some Gas Basis,-.1,03/15/2021\n"
        "ZZ,06,2021,Other,CAB,03/15/2021\n",
        ["2021-03-15,XB,2021-05,2.1"],
    ),
    (
        "wide.csv",
        ",CL_2020K,CL_2020M\n2020-04-20,-30.5,21\n2020-04-22,,14\n",
        ["2020-04-20,CL,2020-05,-30.5", "2020-04-20,CL,2020-06,21.0", "2020-04-22,CL,2020-06,14.0"],
    ),
    (
        "GILT.csv",
        "DATETIME,CARRY,CARRY_CONTRACT,PRICE,PRICE_CONTRACT,FORWARD,FORWARD_CONTRACT\n"
        "2021-03-15 23:00:00,,20210900,128,20210600,,20210900\n"
        "2021-03-15 09:00:00,126,20210900,127,20210600,126,20210900\n",
        ["2021-03-15,G,2021-06,128.0", "2021-03-15,G,2021-09,126.0"],
    ),
    (
        "curve.csv",
        "Copper CME (HG) -- Futures Curve\nDate,F1,F2\n2021-03-29,400.5,401\n2021-03-30,402,0\n",
        ["2021-03-29,HG,2021-03,4.005", "2021-03-29,HG,2021-05,4.01", "2021-03-30,HG,2021-05,4.02"],
    ),
    (
        "dates.csv",
        "Ticker,LAST_TRADEABLE_DT,FUT_NOTICE_FIRST\nXBK21 Comdty,2021-04-30,2021-05-04\n"
        "XBM21 Comdty,2021-06-15,2021-06-15\nXBN21 Comdty,,\n",
        ["XB,2021-05,2021-04-30,2021-05-04,"],
    ),
    (
        "blocks.csv",
        "VIX Index,3/12/2021,20,,GX1 Index,3/11/2021,14500,,LMAHDS03 Comdty,3/1/2021,5\n"
        ",3/15/2021,21,,,,,,,3/2/2021,6\n",
        ["2021-03-11,GX,2021-03,14500.0", "2021-03-12,VIX,close,20.0", "2021-03-15,VIX,close,21.0"],
    ),
    (
        "bbg.csv",
        "Security,LUATTRUU Index,\n,,\nDate,PX_LAST,VOLATILITY_30D\n3/15/2021,2400,3\n",
        ["2021-03-15,LUATTRUU,close,2400.0"],
    ),
    (
        "points.csv",
        "EUR1M Curncy - Date,EUR1M Curncy - Last Price,JPY3M Curncy -  Date,JPY3M Curncy - Last Price\n"
        "2021-03-15,7.5,2021-03-12,-9\n",
        ["2021-03-15,EURUSD,points_1m,7.5", "2021-03-12,USDJPY,points_3m,-9.0"],
    ),
    (
        "hist.csv",
        "Date,USD,JPY,CYP,\n2021-03-15,1.19,130,N/A,\n",
        ["2021-03-15,EURJPY,spot,130.0", "2021-03-15,EURUSD,spot,1.19"],
    ),
    (
        "api.csv",
        "KEY,FREQ,TIME_PERIOD,OBS_VALUE\nEST.B.EU000A2X2A25.WT,B,2021-03-15,-0.5\n",
        ["2021-03-15,ESTR,rate,-0.5"],
    ),
    ("VIX_History.csv", "DATE,OPEN,CLOSE\n03/15/2021,1,20.5\n", ["2021-03-15,VIX,close,20.5"]),
    ("old-fred.csv", "DATE,DGS1\n2021-03-12,.\n2021-03-15,0.3\n", ["2021-03-15,USD,rate_1y,0.3"]),
    (
        "webstat.csv",
        "Titre :;Taux\nCode s\u00e9rie :;ESTR.B.EU000A2X2A25.WT\nUnit\u00e9 :;Pourcent\n"
        "2021-03-15;1,933\n2021-03-14;-\n",
        ["2021-03-15,ESTR,rate,1.933"],
    ),
    ("rates.csv", "Date;TT;EONIA\n15-3-2021;1686;-0.451\n", ["2021-03-15,EONIA,rate,-0.451"]),
    (
        "yahoo-TRSY.csv",
        "Date,Close,AdjClose,Dividends\n2021-03-15,100,90,0.0\n2021-03-16,99,90,0.5\n",
        ["2021-03-16,TRSY,dividend,0.5", "2021-03-15,TRSY,nav,100.0", "2021-03-16,TRSY,nav,99.0"],
    ),
    (
        "Germany 10-Year Bond Yield.csv",
        "Date,Price,Open,Change %\n03/15/2021,-0.33,1,1%\n03/14/2021,-0.3,1,1%\n",
        ["2021-03-15,DE,yield_10y,-0.33"],
    ),
    ("own.csv", "date,market,contract,settle\n2021-03-15,FGBL,M21,171\n", ["2021-03-15,RX,2021-06,171.0"]),
]


def inbox(home):
    parts = read_parts(home / "inbox", ReadOptions(), [])
    return {name: merge(table, parts) for name, table in INPUT_TABLES.items()}


def lines(home):
    frames = (frame.drop(columns=["type", "currency", "adjusted"], errors="ignore") for frame in inbox(home).values())
    return [line for frame in frames for line in frame.to_csv(index=False, header=False).splitlines()]


def written(folder, name, content):
    (folder / name).write_text(content, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(("name", "content", "expected"), MADE_UP, ids=[case[0] for case in MADE_UP])
def test_each_layout(tmp_path, name, content, expected):
    ok(tmp_path / "home", "import", written(tmp_path, name, content))
    assert lines(tmp_path / "home") == expected


def test_options_settle_what_a_file_does_not_say(tmp_path):
    home, file = tmp_path / "home", written(tmp_path, "export.csv", "Date,Close\n2021-03-15,0.021\n")
    assert "Give --id and --field" in cli(home, "import", file).err
    options = ("--id", "fr", "--field", "yield_5y", "--scale", "100")
    assert "FR yield_5y" in ok(home, "import", file, *options, "--dry-run").out
    assert not (home / "inbox").exists()
    ok(home, "import", file, *options)
    contract = written(tmp_path, "K21.csv", "Date,Settle\n2021-03-15,60\n")
    assert "Give --market" in cli(home, "import", contract).err
    ok(home, "import", contract, "--market", "CO")
    assert lines(home) == ["2021-03-15,CO,2021-05,60.0", "2021-03-15,FR,yield_5y,2.1"]


def test_a_second_import_repeats_conflicts_or_replaces(tmp_path):
    home, file = tmp_path / "home", written(tmp_path, "vix.csv", "Date,Close\n2021-03-15,20\n2021-03-16,21\n")
    ok(home, "import", file)
    assert "0 new rows" in ok(home, "import", file).out
    written(tmp_path, "vix.csv", "Date,Close\n2021-03-16,22\n")
    assert "--replace" in cli(home, "import", file).err
    assert lines(home)[-1].endswith("21.0")
    ok(home, "import", file, "--replace")
    assert lines(home) == ["2021-03-15,VIX,close,20.0", "2021-03-16,VIX,close,22.0"]


def test_one_unknown_file_stops_the_whole_import(tmp_path):
    (tmp_path / "in").mkdir()
    written(tmp_path / "in", "vix.csv", "Date,Close\n2021-03-15,20\n")
    written(tmp_path / "in", "what.csv", "a,b\n1,2\n")
    assert "what.csv has no column of dates" in cli(tmp_path / "home", "import", tmp_path / "in").err
    assert not (tmp_path / "home" / "inbox").exists()


@needs("vendor-files")
@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("barchart", "2020-03-06,RX,2020-03,179.44"),
        ("quandl", "2016-11-21,CL,2016-12,47.49"),
        ("cme-nymex-settlements.csv", "2014-12-29,XB,2015-02,1.467"),
        ("wti-one-column-per-contract.csv", "2020-04-20,CL,2020-05,-37.63"),
        ("pysystemtrade-GILT.csv", "2023-08-31,G,2023-09,95.39"),
        ("bloomberg-bdh-blocks.csv", "1990-01-09,VIX,close,22.2"),
        ("bloomberg-luattruu.csv", "2024-06-07,LUATTRUU,close,2244.07"),
        ("bloomberg-forward-points.csv", "2025-09-19,USDJPY,points_1m,-47.55"),
        ("eurofxref-hist.zip", "2026-11-23,EURGBP,spot,0.83673"),
        ("ecb-api-estr.csv", "2019-10-02,ESTR,rate,-0.551"),
        ("cboe-VIX_History.csv", "1990-01-02,VIX,close,17.24"),
        ("fred-DGS10.csv", "1962-01-04,US,yield_10y,3.99"),
        ("banque-de-france-estr.csv", "2026-01-28,ESTR,rate,1.933"),
        ("eonia-semicolons.csv", "1999-01-05,EONIA,rate,3.2"),
        ("yahoo-IEF.csv", "2026-05-01,IEF,dividend,0.312"),
        ("investing-germany-10y.csv", "2024-04-11,DE,yield_10y,2.4585"),
    ],
)
def test_real_files(tmp_path, name, line):
    ok(tmp_path, "import", VENDOR / name)
    assert line in lines(tmp_path)


@needs("vendor-files")
@needs("real-market")
def test_the_metal_generics_give_the_real_prices(tmp_path, real):
    ok(tmp_path, "import", VENDOR / "bloomberg-metal-generics.xlsx")
    metals = real.tables["futures_prices"].query("market in ['GC', 'SI', 'HG', 'PL']")
    both = pd.merge(
        metals, load_market_data(tmp_path / "inbox").tables["futures_prices"], "left", ["date", "market", "contract"]
    )
    assert len(both) > 150_000
    np.testing.assert_allclose(both["settle_y"], both["settle_x"], rtol=1e-12)


@needs("vendor-files")
def test_the_expiry_rules_against_the_real_dates(tmp_path):
    assert "XB 2005-02" in ok(tmp_path, "import", VENDOR / "bloomberg-contract-dates.xlsx").out
    for name, rows in inbox(tmp_path)["futures_contracts"].groupby("market"):
        market, months = builtin_markets()[name], month_of(rows["contract"].tolist())
        held = np.isin(months % 12, market.held_months)
        last, _ = contract_dates(market, months[held], Calendars())
        assert (last != as_days(rows["last_trade"])[held]).sum() == 0, name


def test_local_midnights_in_utc_are_noticed_and_can_be_shifted(tmp_path):
    rows = "".join(f"2021-03-{day}T23:00:00Z,{day}\n" for day in range(14, 19))
    file = written(tmp_path, "VIX.csv", f"Date,Close\n{rows}")
    assert "--shift-days 1" in cli(tmp_path / "home", "import", file).err
    assert "Warning" not in ok(tmp_path / "home", "import", file, "--shift-days", "1").out
    assert lines(tmp_path / "home")[0] == "2021-03-15,VIX,close,14.0"


@pytest.mark.parametrize(
    ("text", "settle"),
    [("110'165", 110.515625), ("110-16+", 110.515625), ("110-167", 110.5234375), ("110'31", 110.96875)],
)
def test_treasury_prices_in_32nds(tmp_path, text, settle):
    own = written(
        tmp_path, "own.csv", f"date,market,contract,settle\n2021-03-15,ZN,2021-06,{text}\n2021-03-15,GX,2021-06,14'165"
    )
    ok(tmp_path / "home", "import", own, written(tmp_path, "ZNM21.csv", f"Date,Settle\n2021-03-16,{text}"))
    assert [float(line.split(",")[-1]) for line in lines(tmp_path / "home")] == [14165, settle, settle]


@pytest.mark.parametrize(("market", "anchor", "early"), [("NG", 0, 0), ("NG", 0, 5), ("HO", 0, 8), ("HG", 1, 1)])
def test_the_day_on_which_generics_roll_is_found_from_their_prices(tmp_path, demo, market, anchor, early):
    terms, prices = (
        builtin_markets()[market],
        demo.tables["futures_prices"].query("market == @market and date > '2006'"),
    )
    months = month_of(prices["contract"].astype(str).tolist())
    last_shown = demo.calendars["CME"].shift(contract_dates(terms, months, demo.calendars)[anchor], -early, "backward")
    shown = prices[prices["date"].to_numpy() <= last_shown].sort_values(["date", "contract"])
    shown = shown.assign(nth=shown.groupby("date").cumcount() + 1).query("nth <= 4")
    shown.pivot(index="date", columns="nth", values="settle").add_prefix("F").to_csv(tmp_path / "curve.csv")
    out = ok(tmp_path / "home", "import", tmp_path / "curve.csv", "--market", market).out
    assert (f"{early} trading days before" in out) == bool(early)
    assert sorted(lines(tmp_path / "home")) == sorted(
        shown.drop(columns="nth").to_csv(index=False, header=False).splitlines()
    )
