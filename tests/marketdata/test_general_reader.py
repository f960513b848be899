"""Layouts that no code is written for. The values are made up."""

import csv
import shlex
from datetime import date

import pandas as pd
import pytest

from tests.helpers import SHARED, cli, needs, ok
from tests.marketdata.test_reading import workbook
from tests.marketdata.test_vendors import inbox, lines

DAY = "2024-03-14"


def xml_workbook(sheets):
    def cell(value):
        return f'<Cell><Data ss:Type="{"String" if isinstance(value, str) else "Number"}">{value}</Data></Cell>'

    def row_of(values):
        return f"<Row>{''.join(map(cell, values))}</Row>"

    body = "".join(
        f'<Worksheet ss:Name="{name}"><Table>{"".join(map(row_of, rows))}</Table></Worksheet>'
        for name, rows in sheets.items()
    )
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    return f'\ufeff<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}">{body}</Workbook>'


FUND = {
    "Overview": [["S&P fund"], ["Inception", "27/Apr/2000"]],
    "Holdings": [["Name", "Price", "Effective Date"], ["A", 99.5, "01/Mar/2021"], ["B", 98.0, "01/Feb/2020"]],
    "Historical": [
        ["As Of", "Currency", "NAV", "Securities In Issue", "Net Assets", "Fund Return Series"],
        ["14/Mar/2024", "GBP", 7.5, 1000, 7500, 251.2],
    ],
    "Performance": [["Month End Date", "Monthly Total (NAV) Return"], ["29/Feb/2024", 0.45]],
    "Distributions": [["Record Date", "Ex-Date", "Total Distribution"], ["15/Mar/2024", "14/Mar/2024", 0.08]],
}
JAPANESE = (
    "\u56fd\u50b5\u91d1\u5229\u60c5\u5831,,,\n\u57fa\u6e96\u65e5,5\u5e74,10\u5e74,40\u5e74\nR6.3.14,0.37,0.78,-\n"
)
LICENSE = "START-OF-FILE\nSTART-OF-FIELDS\nPX_SETTLE\nEND-OF-FIELDS\nSTART-OF-DATA\n{}\nEND-OF-DATA\nEND-OF-FILE\n"

# A file's name, its content, the options, and the rows that it must give for DAY.
READ = [
    ("fund.xls", xml_workbook(FUND), "--id ISF", "ISF,dividend,0.08 ISF,nav,7.5"),
    ("ISF.xlsx", workbook(FUND), "", "ISF,dividend,0.08 ISF,nav,7.5"),
    ("a.xlsx", workbook(FUND), "--id ISF --sheet historical", "ISF,nav,7.5"),
    (
        "bbk.csv",
        ";BBSSY.D.REN.EUR.A620.000000WT0505.A;BBSSY.D.REN.EUR.A620.000000WT0505.A_FLAGS\n;Rendite;\nDezimalstellen;2;\n"
        "Stand vom;18.03.2024 12:22:18 Uhr;\n2024-03-14;2,41;\n2024-03-16;.;Kein Wert vorhanden\n;Quelle der Reihe;\n",
        "--id DE",
        "DE,yield_5y,2.41",
    ),
    ("boe.csv", "DATE,IUDSNPY,IUDMNPY,IUDLNPY\n14 Mar 2024,3.9,4,4.4\n", "", "GB,yield_10y,4.0 GB,yield_5y,3.9"),
    ("boe.csv", "DATE,XUDLGBD,XUDLUSS\n14 Mar 2024,0.78,1.28\n", "--id GBPUSD", "GBPUSD,spot,1.28"),
    ("boe.csv", "DATE,IUDSNPY,IUDMNPY\n14 Mar 2024,3.9,4\n", "--id GB --field yield_5y", "GB,yield_5y,3.9"),
    (
        "jgbcme.csv",
        "Interest Rate (March 2024),,,,,(Unit : %)\nDate,1Y,5Y,9Y,10Y,40Y\n2024/3/14,0.06,0.37,0.7,0.78,-\n,,,,,\n"
        '"  \u203bIf this is old, clear the cache.",,,,,\n'.encode("cp932"),
        "",
        "JP,yield_10y,0.78 JP,yield_5y,0.37 JPY,rate_1y,0.06",
    ),
    ("jgbcm.csv", JAPANESE.encode("cp932"), "", "JP,yield_10y,0.78 JP,yield_5y,0.37"),
    (
        "valet.csv",
        '"TERMS AND CONDITIONS"\n"see the site"\n\n"SERIES"\n"id","label","description"\n"V1","2 year","x"\n'
        '\n"OBSERVATIONS"\n"date","BD.CDN.2YR.DQ.YLD","BD.CDN.10YR.DQ.YLD"\n"2024-03-14","4.2","3.5"\n',
        "--id CA",
        "CA,yield_10y,3.5",
    ),
    ("rates.csv", "Date,3 Mo,2 Yr,10 Yr\n03/14/2024,5.4,4.6,4.3\n", "--field yield_10y", "US,yield_10y,4.3"),
    ("curve.csv", f"Date,2Y,5Y,10Y\n{DAY},2.9,2.4,2.3\n", "--id FR", "FR,yield_10y,2.3 FR,yield_5y,2.4"),
    ("curves.csv", f"Date,Country,5Y\n{DAY},IT,3.2\n{DAY},FR,2.7\n", "", "FR,yield_5y,2.7 IT,yield_5y,3.2"),
    (
        "PerformanceGraphExport.xlsx",
        workbook(
            {
                "Performance Graph": [
                    ["As of:", date(2024, 3, 15)],
                    [],
                    ["Effective date ", "S&P 500 Net Total Return"],
                    [date(2024, 3, 14), 9800.5],
                    [],
                    ["Source: the provider, 2024."],
                ]
            }
        ),
        "--id SPTR500N",
        "SPTR500N,close,9800.5",
    ),
    ("h.txt", "Date;Symbol;Indexvalue;\n14.03.2024;SX5T;11500.25;\n", "", "SX5T,close,11500.25"),
    ("VIX.csv", f"Date,Ticker,Close\n{DAY},SX5T,11500\n", "", "SX5T,close,11500.0"),
    (
        "rics.csv",
        f"Date,EUR=,JPY=,DE10YT=RR,.VIX\n{DAY},1.09,148,2.4,14\n",
        "",
        "DE,yield_10y,2.4 EURUSD,spot,1.09 USDJPY,spot,148.0 VIX,close,14.0",
    ),
    (
        "rics.csv",
        f"Timestamp,LCOc1,FGBLc2,FDXc1,SMc1\n{DAY},85,132,18000,335\n",
        "",
        "CO,2024-05,85.0 GX,2024-03,18000.0 RX,2024-09,132.0",
    ),
    ("bbg.csv", f"Date,SM1 Comdty,SM1 Index,G 1 Comdty\n{DAY},335,11700,99\n", "", "G,2024-03,99.0 SM,2024-03,11700.0"),
    (
        "bdh.csv",
        f",CLK24 Comdty,,VIX Index\nDates,PX_LAST,PX_SETTLE,PX_LAST\n{DAY},80,80.5,14\n",
        "",
        "CL,2024-05,80.5 VIX,close,14.0",
    ),
    (
        "blocks.csv",
        f"ESM4 Index,,,VIX Index,\nDate,PX_LAST,,Date,PX_LAST\n{DAY},5200,,{DAY},14\n",
        "",
        "ES,2024-06,5200.0 VIX,close,14.0",
    ),
    (
        "hist.out",
        LICENSE.format("START SECURITY|GCM4 Comdty|PX_SETTLE|\nGCM4 Comdty|03/14/2024|2190|\nEND SECURITY|x|x|0|"),
        "",
        "GC,2024-06,2190.0",
    ),
    (
        "many.csv",
        f"Price,Close,Close,Volume,Volume\nTicker,ISF.L,^VIX,ISF.L,^VIX\nDate,,,,\n{DAY},7.5,14,100,0\n",
        "",
        "ISF,nav,7.5 VIX,close,14.0",
    ),
    ("xts.csv", f"Index,CSPX.Open,CSPX.Close,CSPX.Volume\n{DAY},1,540,9\n", "", "CSPX,nav,540.0"),
    (
        "long.csv",
        f"ticker,date,field,value\nISF LN Equity,{DAY},PX_LAST,7.6\nISF LN Equity,{DAY},FUND_NET_ASSET_VAL,7.5\n",
        "",
        "ISF,nav,7.5",
    ),
    ("long.csv", f",Tag,Kontrakt,Close\n0,{DAY},FGBLM4,132\n1,{DAY},ZCK4,430\n", "", "RX,2024-06,132.0"),
    (
        "long.csv",
        f"Date,Root,Expiry,Settle\n{DAY},CL,2024-04-22,80.5\n{DAY},ES,2024-06-21,5200\n",
        "",
        "CL,2024-05,80.5 ES,2024-06,5200.0",
    ),
    ("long.csv", f"Date,Symbol,Strike,Settle\n{DAY},CLK4,,80.5\n{DAY},CLK4,85,1.2\n", "", "CL,2024-05,80.5"),
    (
        "long.csv",
        f"Date,Symbol,Exchange,Settle\n{DAY},UBM4,CBOT,127\n{DAY},ZBM4,CBOT,119'08\n",
        "",
        "US,2024-06,119.25",
    ),
    ("long.csv", f"Date,Symbol,Settle\n{DAY},UBM4,127\n{DAY},ZNM4,110\n", "--skip UB", "TY,2024-06,110.0"),
    ("gas.csv", f"date,contrdate,settlement\n{DAY},0524,1.8\n", "--market NG", "NG,2024-05,1.8"),
    ("Natural gas.csv", f"Date,Jun 24,Jul 24\n{DAY},2.1,2.4\n", "", "NG,2024-06,2.1 NG,2024-07,2.4"),
    ("e6m24_price-history-03-15-2024.csv", "Time,Last\n03/14/2024,1.092\n", "", "EC,2024-06,1.092"),
    ("bare.txt", "CLK24 20240314 80.5\nCLM24 20240314 80\n".replace(" ", "\t"), "", "CL,2024-05,80.5 CL,2024-06,80.0"),
    ("VIX.txt", f"Date  Close\n{DAY}   14.5\n", "", "VIX,close,14.5"),
    ("VIX.csv", "45365,14.5\n", "", "VIX,close,14.5"),
    ("VIX.csv", f"Date,Close\n{DAY},14.5\nAverage,14.5\n", "", "VIX,close,14.5"),
    ("VIX.csv", f"Date,Time,Close\n{DAY},16:15,14.5\n{DAY},9:30,13\n", "", "VIX,close,14.5"),
    ("ISF.csv", f"Date,Close,Dividends\n{DAY},7.5,0.08\n", "", "ISF,dividend,0.08 ISF,nav,7.5"),
    ("ISF.csv", f"Date,NAV (GBp),Gross dividend paid (GBp)\n{DAY},750,8\n", "", "ISF,dividend,0.08 ISF,nav,7.5"),
    ("x.csv", f"Ex-Date,Pay Date,Amount\n{DAY},2024-03-27,0.08\n", "--id ISF", "ISF,dividend,0.08"),
    ("ISF_dividends.csv", f"Date,Value\n{DAY},0.08\n", "", "ISF,dividend,0.08"),
    ("SX5EEX.csv", f"Benchmark,SX5T\nCurrency,EUR\nDate,NAV\n{DAY},50.5\n", "", "SX5EEX,nav,50.5"),
    ("Germany 10-Year Bond Yield (1).csv", f"Date,Price\n{DAY},2.4\n", "", "DE,yield_10y,2.4"),
    ("x.csv", f"Date,Price,Yield\n{DAY},98.5,2.4\n", "--id DE --field yield_10y", "DE,yield_10y,2.4"),
    (
        "x.csv",
        f"Date,A,B,C\n{DAY},2.4,2.3,9\n",
        "--id DE --field A=yield_5y --field 3=yield_10y",
        "DE,yield_10y,2.3 DE,yield_5y,2.4",
    ),
    (
        "x.csv",
        f"Date,Close,Payout\n{DAY},7.5,0.08\n",
        "--id ISF --field Payout=dividend",
        "ISF,dividend,0.08 ISF,nav,7.5",
    ),
    (
        "x.csv",
        f"Booked,Struck,Bid,Ask\n2024-03-15,{DAY},7.5,7.6\n",
        "--id ISF --date-column Struck --value-column bid",
        "ISF,nav,7.5",
    ),
    ("x.csv", f"a,b,c,d\n{DAY},x,202406,9\n", "--market SI --contract-column c --value-column d", "SI,2024-06,9.0"),
    ("x.csv", f"Date,Settle\n{DAY},80.5\n", "--market CL --contract K24", "CL,2024-05,80.5"),
    ("TPM24.csv", "time,close\n1710342000,2640\n", "--timezone Asia/Tokyo", "TP,2024-06,2640.0"),
    (
        "x.csv",
        "Date,Close,Change\n14/03/2024,2,42,0,89%\n",
        "--id DE --field yield_10y --decimal comma",
        "DE,yield_10y,2.42",
    ),
]

BAR = f"Date,Last\n{DAY},{{}}\n"
# A file's name, its content, the options, the cause, and the rows that the last command of the refusal gives.
REFUSED = [
    ("clz4_8000p_price-history.csv", BAR.format(2.5), "", "an option", "CLZ4_8000P_PRICE_HISTORY,close,2.5"),
    ("CLK24-CLM24.csv", BAR.format(0.5), "", "a spread", "CLK24_CLM24,close,0.5"),
    ("ES=F.csv", BAR.format(5000), "--market ES", "a continuous future", "ES_F,close,5000.0"),
    ("ES=F.csv", BAR.format(5000), "--id ISF", "no NAV", "ES_F,close,5000.0"),
    ("CBOT-UBH2024.csv", BAR.format(125), "", "not our UB", "CBOT_UBH2024,close,125.0"),
    ("UBM24.csv", BAR.format(125), "", "Ultra Bond", "UBM24,close,125.0"),
    ("ICE-GM2024.csv", BAR.format(880), "", "not our G", "ICE_GM2024,close,880.0"),
    ("gxm24_price-history.csv", BAR.format(135), "", "not our GX", "GXM24_PRICE_HISTORY,close,135.0"),
    ("cfh24_price-history.csv", BAR.format(7600), "", "from Barchart", "CFH24_PRICE_HISTORY,close,7600.0"),
    ("CNH24.csv", BAR.format(12100), "", "around 12100", "CNH24,close,12100.0"),
    ("SMK24.csv", BAR.format(335), "", "around 335", "SMK24,close,335.0"),
    ("VIX Futures.csv", BAR.format(15), "", "holds futures", "VIX_FUTURES,close,15.0"),
    ("VIX.csv", f"Date,Price,Price_contract\n{DAY},15,202406\n", "", "has futures contracts", "VIX_OTHER,close,15.0"),
    ("GOLD_v2.csv", BAR.format(2160), "", "V2 may be no contract", "GOLD_V2,close,2160.0"),
    ("GOLD_2024-03.csv", BAR.format(2160), "", "that of the export", "GOLD_2024_03,close,2160.0"),
    ("VIX of oil.csv", BAR.format(35), "", "only one word", "VIX,close,35.0"),
    ("US_CORN.csv", f"Date,2024-05\n{DAY},130\n", "", "only one word", "US_CORN,close,130.0"),
    ("VIX.csv", f"Date,Symbol,Close\n{DAY},VXN,18\n", "", "holds VXN", "VXN_OTHER,close,18.0"),
    ("VIX.csv", BAR.format(15), "--market ES", "--market was given", "VIX,close,15.0"),
    ("VIX.csv", BAR.format(15), "--id VXN=VIX", "nothing that was read is called VXN", "VIX,close,15.0"),
    ("VIX.csv", BAR.format(15), "--sheet Data", "no workbook", "VIX,close,15.0"),
    ("VIX.csv", BAR.format(15), "--timezone UTC", "--timezone was given", "VIX,close,15.0"),
    ("VIX.csv", BAR.format(15), "--value-column Settle", "no column 'Settle'", "VIX,close,15.0"),
    ("VIX.csv", "Date,Last\n03/14/2024,15\n", "--date-order dmy", "is not day-first", "VIX,close,15.0"),
    ("VIX.csv", BAR.format(15.5), "--decimal comma", "no decimal comma", "VIX,close,15.5"),
    ("DE_10y.csv", BAR.format("2,39"), "", "line 2: there are more cells", "DE,yield_10y,2.39"),
    ("NQM2024.csv", "time,close\n2024-03-13T17:00:00-05:00,17700\n", "", "a day early", "NQ,2024-06,17700.0"),
    ("VIX.csv", "Date,Close\n2024-03-13T23:00:00Z,15\n", "", "a day early", "VIX,close,15.0"),
    ("x.csv", f"Date,Symbol,Settle\n{DAY},UBM4,127\n{DAY},ZNM4,110\n", "", "Ultra Bond", "TY,2024-06,110.0"),
    ("x.csv", f"Date,EUR3M Curncy\n{DAY},1.0912\n", "", "outrights or points", "EURUSD,forward_3m,1.0912"),
    # What only the user can know is tried with --dry-run.
    ("K24.csv", BAR.format(80), "", "Give --market", ""),
    ("SX5T.csv", f"Date,Price Index,Total Return Index\n{DAY},4990,11500\n", "", "several columns", ""),
    ("x.csv", f"Date,A,B\n{DAY},7.5,7.6\n", "--id ISF", "several series", ""),
    ("ISF.csv", f"Date,Bid,Ask\n{DAY},7.5,7.6\n", "", "--value-column", ""),
    ("x.csv", BAR.format(2.4), "--id DE", "Give --field", ""),
    ("x.csv", f"Date,3M\n{DAY},41.5\n", "--id EURUSD", "no fields of EURUSD", ""),
    # No option mends these.
    ("VIX.csv", "Date,Last\n2024-13-13,15\n2024-03-14,16\n", "", "line 2: '2024-13-13' is not a date", ""),
    ("VIX.csv", f"Date,Last\n{DAY},15\n2024-03-15,x\n", "", "line 3: 'x' is not a number", ""),
    ("VIX.csv", f"Date,Last,Volume\n2024-03-13,15.5,0\n{DAY},1", "", "ends in the middle", ""),
    ("CLK24.csv", f"Date,Last,Settle\n{DAY},80,\n", "", "nothing that we can use", ""),
    ("hist.out", LICENSE.partition("{}")[0] + "CLK24 Comdty|0|1|20240314|8", "", "cut off", ""),
    ("what.csv", "a,b\n1,2\n", "", "no column of dates", ""),
]


def imported(folder, name, content, options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return cli(folder / "home", "import", folder / name, *shlex.split(options))


def rows(home):
    return sorted(lines(home)) if (home / "inbox").exists() else []


def commands(refusal):
    found = [shlex.split(line)[1:] for line in refusal.splitlines() if line.startswith("  index-pipeline ")]
    assert refusal.splitlines()[-1].startswith("  index-pipeline ")
    return found


@pytest.mark.parametrize(("name", "content", "options", "expected"), READ, ids=[f"{c[0]} {c[2]}" for c in READ])
def test_what_is_read(tmp_path, name, content, options, expected):
    ran = imported(tmp_path, name, content, options)
    assert (ran.err, rows(tmp_path / "home")) == ("", [f"{DAY},{row}" for row in expected.split()])


@pytest.mark.parametrize(
    ("name", "content", "options", "cause", "then"), REFUSED, ids=[f"{c[0]} {c[3]}" for c in REFUSED]
)
def test_a_refusal_shows_the_columns_and_ends_with_a_command_that_works(tmp_path, name, content, options, cause, then):
    refusal = imported(tmp_path, name, content, options).err
    assert cause in refusal
    assert f"Columns seen in {name}: 1" in refusal
    assert "--scale" not in refusal
    assert rows(tmp_path / "home") == []
    for command in commands(refusal)[:-1]:
        ok(tmp_path / "home", *command, "--dry-run")
    ok(tmp_path / "home", *commands(refusal)[-1])
    assert rows(tmp_path / "home") == [f"{DAY},{row}" for row in then.split()]


def test_the_likelier_order_of_dates_is_offered_last(tmp_path):
    refusal = imported(tmp_path, "VIX.csv", "Date,Close\n04/03/2024,15\n05/03/2024,16\n", "").err
    assert [command[3] for command in commands(refusal)] == ["mdy", "dmy"]


def prices(*values):
    return "Date,Settle\n" + "".join(f"2024-03-{11 + k},{value}\n" for k, value in enumerate(values))


def test_the_inbox_confirms_a_namesake_or_contradicts_it(tmp_path):
    imported(tmp_path, "FGBXM24.csv", prices(135, 136, 135), "")
    assert imported(tmp_path, "UBM24.csv", prices(135, 136, 135, 134), "").code == 0
    assert (
        "differ by 6% from those in the inbox"
        in imported(tmp_path, "UBM24.csv", prices(127, 128, 127), "--replace").err
    )
    imported(tmp_path, "FDAXM24.csv", prices(18000, 18100, 18200), "")
    assert "on the days around them" in imported(tmp_path, "GXU24.csv", prices(5000), "").err
    imported(tmp_path, "VIX.csv", prices(14, 15, 14), "")
    assert "far from those in the inbox" in imported(tmp_path, "VIX.csv", prices(18, 19, 18), "--replace").err


def test_no_scale_is_advised_that_would_make_another_product_fit(tmp_path):
    assert "another product" in imported(tmp_path, "CNH24.csv", BAR.format(12100), "--market CN --dry-run").err


@pytest.mark.parametrize(
    ("reason", "encoding", "is_read"),
    [
        ("B\u00f6rse geschlossen, \u00e0 cause d'une panne \u2013 5 \u20ac", "cp1252", True),
        ("\u53d6\u5f15\u6240\u306e\u969c\u5bb3", "cp932", True),
        ("\u0417\u0438\u043c\u0443 \u0411\u0443\u0434\u0430\u0441\u0435", "cp1251", False),
        ("\u043d\u0435\u0442", "cp1251", False),
        ("\u0392\u03bb\u03ac\u03b2\u03b7", "cp1253", False),
        ("B\u0142\u0105d", "cp1250", False),
        ("\u4ea4\u6613\u6240\u4f11\u5e02", "gbk", False),
    ],
)
def test_text_is_not_guessed_into_another_script(tmp_path, reason, encoding, is_read):
    content = f'date,action,id,reason\n{DAY},close,GX,"{reason}"\n'.encode(encoding)
    if not is_read:
        assert "line 2: the reason is in an encoding" in imported(tmp_path, "d.csv", content, "").err
    imported(tmp_path, "d.csv", content, "" if is_read else f"--encoding {encoding}")
    assert inbox(tmp_path / "home")["decisions"]["reason"].tolist() == [reason]


def vendor_cases():
    paths = sorted(SHARED.glob("vendor-cases/*cases.csv"))
    return [case for path in paths for case in csv.DictReader(path.read_text().splitlines())]


@needs("vendor-cases")
@pytest.mark.parametrize("case", vendor_cases(), ids=lambda case: case["case"])
def test_vendor_cases(tmp_path, monkeypatch, case):
    monkeypatch.chdir(SHARED / "vendor-cases" / case["case"])
    ran = cli(tmp_path, "import", *shlex.split(case["arguments"]))
    if case["outcome"] == "refuse" or (ran.code and case["outcome"] == "safe"):
        assert (ran.code, rows(tmp_path)) == (1, [])
        ok(tmp_path, *commands(ran.err)[-1])
        return
    expected = pd.read_csv("expected.csv")
    (found,) = (frame[list(expected)] for frame in inbox(tmp_path).values() if len(frame))
    assert sorted(found.to_csv(index=False).splitlines()) == sorted(expected.to_csv(index=False).splitlines())
