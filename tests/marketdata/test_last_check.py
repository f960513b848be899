"""What `import` checks of every series once it knows the product: its unit, its dates, and what it leaves out."""

import re
import shlex
from itertools import pairwise

import pyarrow as pa
import pytest

from tests.helpers import cli, ok, weekdays
from tests.marketdata.test_vendors import lines

MARCH = weekdays("2024-03-04", "2024-03-15")
BARS = "Date,Open,High,Low,Close\n"


def imported(folder, name, content, options=""):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return cli(folder / "home", "import", folder / name, *shlex.split(options))


def offered(message, condition):
    """Return the command that a refusal offers under a condition, without its --dry-run."""
    text = message.splitlines()
    (line,) = (after for before, after in pairwise(text) if before.startswith("If") and condition in before)
    return [word for word in shlex.split(line)[1:] if word != "--dry-run"]


def values(folder):
    return [(line[5:10], float(line.rpartition(",")[2])) for line in lines(folder / "home")]


@pytest.mark.parametrize(
    ("name", "content", "options", "expected"),
    [
        ("x.csv", "Date,Settle\n2024-03-04,78.5\n2024-03-05,7910\n", "--market CL --contract K24", [78.5, 79.1]),
        ("VIX.csv", "Date,Close\n2024-03-08,15\n2024-03-09,15\n2024-03-10,15\n2024-03-11,16\n", "", [15, 16]),
        ("VIX.csv", "Date,Close\n2024-03-08,15\n2024-03-11,HOLIDAY\n2024-03-12,16\n", "", [15, 16]),
        ("VIX.csv", "Date,Close\n31 gen 2024,15\n1 de febrero de 2024,16\n4 mrt 2024,17\n", "", [15, 16, 17]),
        ("VIX.csv", "Date,Close,RSI\n2024-03-08,15,61.5\n", "", [15]),
        ("x.csv", "Symbol,2024-03-07,2024-03-08\nVIX,15,16\n", "", [15, 16]),
        ("day_2024-03-08.csv", "Symbol,Settle\nCLK24,78.5\nCLM24,78\n", "", [78.5, 78]),
        ("VIX.csv.zst", pa.compress(b"Date,Close\n2024-03-08,15\n", "zstd", asbytes=True), "", [15]),
        ("x.csv", "Date,DEXUSEU\n2024-03-08,1.09\n", "", [1.09]),
        ("VIX.csv", "Date,Close\n2024-03-07,15\n2024-03-08,16\nDownloaded as of 2024-03-08 11:05\n", "", [15]),
        ("VIX.csv", "Generated: 2024-03-08T11:05:00\nDate,Close\n2024-03-07,15\n2024-03-08,16\n", "", [15]),
        ("VIX.csv", "Data as of Mar 8, 2024 11:05 AM\nDate,Close\n2024-03-07,15\n2024-03-08,16\n", "", [15]),
        ("VIX.csv", "Exported on 8 March 2024 at 11:05\nDate,Close\n2024-03-07,15\n2024-03-08,16\n", "", [15]),
        ("VIX.csv", "Date,Close\n2024-03-07,15\n2024-03-08,16\nDownloaded as of 2024-03-08 06:05pm\n", "", [15, 16]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_what_is_read(tmp_path, name, content, options, expected):
    ran = imported(tmp_path, name, content, options)
    assert ran.code == 0, ran.err
    assert [value for _, value in values(tmp_path)] == expected


def series(header, days, numbers):
    return header + "".join(f"{day},{number}\n" for day, number in zip(days, numbers, strict=False))


@pytest.mark.parametrize(
    ("name", "content", "options", "cause", "condition", "expected"),
    [
        (
            "ISF.L.csv", series("Date,Close\n", MARCH, [755.4]), "", "in pence", "are pence", [("03-04", 7.554)],
        ),
        (
            "x.csv", series("Date,NAV\n", MARCH, [750, 7.6, 7.7]), "--id ISF", "unit changes", "unit of 7.6",
            [("03-04", 7.5), ("03-05", 7.6), ("03-06", 7.7)],
        ),
        (
            "x.csv", series("Date,Settle\n", MARCH, [7850]), "--market CL --contract K24", "around 7850", "in cents",
            [("03-04", 78.5)],
        ),
        (
            "VIX.csv", series("Date,Close\n", ["2024-03-06", "2024-03-07", "2024-03-10", "2024-03-11"], range(15, 19)),
            "", "on Sundays", "next day", [("03-07", 15), ("03-08", 16), ("03-11", 17), ("03-12", 18)],
        ),
        (
            "VIX.csv", series(BARS, ["2024-03-04", "2024-03-11", "2024-03-18"], ["1,1,1,15", "1,1,1,16", "1,1,1,17"]),
            "", "for each week", "week's end", [("03-08", 15), ("03-15", 16)],
        ),
        (
            "VIX.csv", series("Date,Close\n", ["2024-03-04", "2024-03-11", "2024-03-18"], [15, 16, 17]),
            "", "for each week", "week's end", [("03-08", 15), ("03-15", 16)],
        ),
        (
            "ISF.csv", series("Date,NAV\n", ["2024-03-28T00:00Z", "2024-04-01T23:00Z", "2024-04-02T23:00Z"], [7, 8, 9]),
            "", "a day early", "London", [("03-28", 7), ("04-02", 8), ("04-03", 9)],
        ),
        (
            "x.csv", series("Date,Value\n", ["2024-05-01", "2024-06-01", "2024-07-01"], [2.5, 2.4, 2.3]),
            "--id DE --field yield_10y", "for each month", "month's end", [("05-31", 2.5), ("06-28", 2.4)],
        ),
        (
            "ISF.csv", series("Date,NAV,Ertrag\n", MARCH, ["7.5,", "7.4,0.1", "7.5,"]), "", "may hold distributions",
            "it does:", [("03-05", 0.1), ("03-04", 7.5), ("03-05", 7.4), ("03-06", 7.5)],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)  # fmt: skip
def test_a_refusal_names_the_cause_and_its_cure_gives_the_right_rows(
    tmp_path, name, content, options, cause, condition, expected
):
    ran = imported(tmp_path, name, content, options)
    assert (ran.code, cause in ran.err) == (1, True), ran.err
    ok(tmp_path / "home", *offered(ran.err, condition))
    assert sorted(values(tmp_path)) == sorted(expected)


@pytest.mark.parametrize(
    ("name", "header", "fields"),
    [
        ("fund.csv", "Date,NAV", ["nav"]),
        ("SONIA.csv", "Date,Rate", ["rate"]),
        ("USDMXN.csv", "Date,Close", ["spot"]),
        ("IE00B11Z2C34.csv", "Date,Price", ["nav", "close"]),
        ("x.csv", "Date,IUDSOIA", ["rate", "nav", "close"]),
    ],
)
def test_a_suggestion_has_the_field_that_the_file_shows_or_else_asks(tmp_path, name, header, fields):
    told = imported(tmp_path, name, f"{header}\n2024-03-08,5.2\n").err
    assert [line.split("--field ")[1].split()[0] for line in told.splitlines() if line.startswith("  index")] == fields
    assert "option" not in told


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Date,ZBM24 Comdty\n2024-03-08,94.5\n", "at Bloomberg, ZB is not our US"),
        ("Date,S&P 500\n2024-03-08,5100\n", "no rulebook uses"),
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, content, cause):
    assert cause in imported(tmp_path, "x.csv", content).err


ADJUSTED = "Date,Open,High,Low,Close,Volume,Dividends,Stock Splits\n"


def closes(days, numbers):
    return series(ADJUSTED, days, [f"1,1,1,{number},1,0,0" for number in numbers])


@pytest.mark.parametrize("unfinished", [80.31, 80.16])
def test_an_unfinished_price_near_the_close_does_not_set_the_scale_of_later_ones(tmp_path, unfinished):
    assert imported(tmp_path, "ISF.csv", closes(MARCH, [80, 80.1, unfinished])).code == 0
    assert "shares only" in imported(tmp_path, "ISF.csv", closes(MARCH[2:], [80.2, 80.4])).err
    assert imported(tmp_path, "ISF.csv", closes(MARCH[1:], [80.1, 80.2, 80.4])).code == 0
    assert [value for _, value in values(tmp_path)] == [80, 80.1, 80.2, 80.4]


@pytest.mark.parametrize(
    ("header", "key", "numbers", "expected"),
    [
        ("date,market,contract,settle\n", "HO,2024-06", [2.6, 2.7, 265], [2.6, 2.7, 2.65]),
        ("date,id,field,value\n", "ISF,nav", [7.5, 7.6, 755], [7.5, 7.6, 7.55]),
        ("date,id,field,value\n", "ESTR,rate", [3.9, 3.91, 0.0392], [3.9, 3.91, 3.92]),
        ("date,id,field,value\n", "ESTR,rate", [0.039, 0.0391, 3.92], [3.9, 3.91, 3.92]),
    ],
)
def test_the_advice_on_a_unit_that_changes_in_one_of_our_tables_cures_it(tmp_path, header, key, numbers, expected):
    content = series(header, MARCH, [f"{key},{number}" for number in numbers])
    ran = imported(tmp_path, "x.csv", content)
    (advice,) = re.findall(r"--replace --scale .*'", ran.out + ran.err)
    assert imported(tmp_path, "x.csv", content, advice).code == 0
    assert [value for _, value in values(tmp_path)] == expected


def test_a_scale_leaves_the_ratio_of_a_split(tmp_path):
    content = series("date,id,field,value\n", MARCH, ["ISF,nav,750", "ISF,split,2", "ISF,nav,380"])
    assert imported(tmp_path, "x.csv", content, "--scale 0.01").code == 0
    assert sorted(values(tmp_path)) == [("03-04", 7.5), ("03-05", 2), ("03-06", 3.8)]


def test_a_later_download_in_pence_is_offered_its_scale(tmp_path):
    imported(tmp_path, "ISF.csv", series("Date,NAV\n", MARCH, [7.5, 7.6, 7.7]))
    ran = imported(tmp_path, "ISF.csv", series("Date,NAV\n", MARCH, [750, 760, 770, 780]))
    ok(tmp_path / "home", *offered(ran.err, "the inbox's unit"))
    assert [value for _, value in values(tmp_path)] == [7.5, 7.6, 7.7, 7.8]


@pytest.mark.parametrize(
    ("heading", "condition", "total"),
    [
        ("Special Dividend", "", 0.4),
        ("Extra Distribution", "", 0.4),
        ("Sonderaussch\u00fcttung", "it does:", 0.4),
        ("Supplemental", "it does:", 0.4),
        ("ROC", "it does:", 0.4),
        ("Tax credit", "it does not", 0.1),
    ],
)
def test_a_column_of_payments_beside_the_dividends_is_added_or_asked_about(tmp_path, heading, condition, total):
    ran = imported(
        tmp_path, "ISF.csv", series(f"Date,NAV,Dividend,{heading}\n", MARCH, ["7.5,,", "7.1,0.1,0.3", "7,,"])
    )
    assert ran.code == bool(condition), ran.err
    if condition:
        ok(tmp_path / "home", *offered(ran.err, condition))
    assert sum(value for _, value in values(tmp_path) if value < 1) == pytest.approx(total)


@pytest.mark.parametrize(("after", "expected"), [(296, [0.02, 0.02]), (298, [0.02])])
def test_the_fall_of_a_price_in_pence_shows_whether_gains_are_paid_on_top(tmp_path, after, expected):
    days = weekdays("2024-03-04", "2024-03-29")
    rows = [*["300,0,0"] * 15, f"{after},2.04,2", *[f"{after},0,0"] * 4]
    ran = imported(tmp_path, "ISF.csv", series("Date,NAV,Dividend,Capital Gains\n", days, rows), "--scale 0.01")
    assert ran.code == 0, ran.err
    assert [round(value, 2) for _, value in values(tmp_path) if value < 1] == expected


YAHOO = "Date,Open,High,Low,Close,Adj Close,Volume,Dividends,Stock Splits\n"


def yahoo(days, rows):
    return series(YAHOO, days, [f"1,1,1,{close},1,1,{dividend},{split}" for close, dividend, split in rows])


def test_the_fall_on_an_ex_date_does_not_pass_for_the_step_of_a_small_split(tmp_path):
    assert imported(tmp_path, "ISF.csv", yahoo(MARCH, [(40, 0, 0), (38.5, 1.5, 1.05)])).code == 0
    assert sorted(values(tmp_path)) == [("03-04", 40), ("03-05", 1.5), ("03-05", 38.5)]


def test_a_download_that_a_split_has_changed_is_not_taken_for_another_fund(tmp_path):
    imported(tmp_path, "ISF.csv", yahoo(MARCH, [(60, 0, 0)] * 5))
    later = [*[(20, 0, 0)] * 5, (21, 0, 3)]
    assert "Download it again from 2024-03-04" in imported(tmp_path, "ISF.csv", yahoo(MARCH[1:], later[1:])).err
    assert imported(tmp_path, "ISF.csv", yahoo(MARCH, later), "--replace").code == 0
    assert [value for _, value in values(tmp_path)] == [20] * 5 + [21]


def test_dividends_in_pounds_beside_prices_in_pence_get_their_own_scale(tmp_path):
    rows = [*[(800, 0, 0)] * 15, (790, 0.1, 0), (790, 0, 0)]
    ran = imported(tmp_path, "ISF.L.csv", yahoo(weekdays("2024-03-04", "2024-03-29"), rows), "--scale 0.01")
    ok(tmp_path / "home", *offered(ran.err, "100 times as large"))
    assert {value for _, value in values(tmp_path)} == {8, 7.9, 0.1}


def test_downloads_from_before_and_after_a_split_are_not_joined_by_one_import(tmp_path):
    for name, days, rows in (("a", MARCH, [(60, 0, 0)] * 2), ("b", MARCH[2:], [(20, 0, 0), (21, 0, 3)])):
        (tmp_path / f"{name}.csv").write_text(yahoo(days, rows))
    ran = cli(tmp_path / "home", "import", tmp_path / "a.csv", tmp_path / "b.csv", "--id", "ISF")
    assert "is adjusted for its split" in ran.err
