import gzip
import io
import re
import time
import zipfile
from datetime import date
from types import SimpleNamespace

import pandas as pd
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from index_pipeline import IndexPipelineError, load_market_data
from index_pipeline.common.output import write_rows
from index_pipeline.ingest.reading import options, unfinished
from index_pipeline.ingest.reading.files import File, sheets_of
from index_pipeline.ingest.reading.numbers import read_numbers

CLEAN = (
    "date,market,contract,settle\n2020-04-20,CL,2020-05,-37.63\n2020-04-01,NO,2020-06,0.095\n"
    "2020-04-02,GC,2020-06,1637.7\n"
)
ROWS = [
    ("2020-04-20", "CL", "2020-05", -37.63),
    ("2020-04-01", "NO", "2020-06", 0.095),
    ("2020-04-02", "GC", "2020-06", 1637.7),
]
GERMAN = (
    "Kurse f\u00fcr April;;;\r\n\r\nSettle;DATE;Market;Contract\r\n-37,63;20.04.2020;cl;Mai 20\r\n"
    ";;;\r\n0,095;01.04.2020;no;Jun 20\r\n1.637,70;02.04.2020;gc;01.06.2020\r\n"
)


def load(folder, content, name="futures_prices.csv", **given):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return load_market_data(folder, **given)


def rows(data):
    return [(str(d.date()), *rest) for d, *rest in data.tables["futures_prices"].itertuples(index=False)]


def workbook(sheets):
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"default_date_format": "dd.mm.yyyy"}) as book:
        for title, lines in sheets.items():
            sheet = book.add_worksheet(title)
            for number, line in enumerate(lines):
                sheet.write_row(number, 1, line)
    return buffer.getvalue()


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("inner/prices.csv", content)
        archive.writestr("__MACOSX/._prices.csv", b"\x00\x05")
    return buffer.getvalue()


def respelled(old, new):
    text = CLEAN
    for one, other in zip(old, new, strict=True):
        text = text.replace(one, other)
    return text


DATES, MONTHS = ("2020-04-20", "2020-04-01", "2020-04-02"), (",2020-05,", ",2020-06,")
WAYS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "german": GERMAN.encode("cp1252"),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "thousands": CLEAN.replace("1637.7", '"1,637.70"'),
    "swiss thousands": CLEAN.replace("1637.7", "1'637.70"),
    "brackets": CLEAN.replace("-37.63", "(37.63)"),
    "padded": CLEAN.replace(",", " , "),
    "old mac": CLEAN.replace("\n", "\r"),
    "month first": respelled(DATES, ("4/20/2020", "4/1/2020", "4/2/2020 0:00")),
    "day first": respelled(DATES, ("20/04/20", "01/04/20", "02/04/20")),
    "words": respelled(DATES, ("20-Apr-20", '"April 1, 2020"', "2 apr 2020")),
    "serials": respelled(DATES, ("43941", "43922", "43923.0")),
    "compact": respelled(DATES + MONTHS, ("20200420", "20200401", "20200402", ",202005,", ",20200600,")),
    "codes": respelled(MONTHS, (",K20,", ",M0,")),
    "tickers": respelled((",2020-05,", "NO,2020-06", "GC,2020-06"), (",CLK0,", "NO,NOM20 Curncy", "GC,GCM2020 Comdty")),
    "repeats": CLEAN + CLEAN,
    "not available": CLEAN + "2020-04-03,GC,2020-06,#N/A N/A\n",
    "footer": CLEAN + "Source: our own desk\n",
    "zip": zipped(CLEAN),
    "gzip": gzip.compress(CLEAN.encode()),
    "parquet": pd.read_csv(io.StringIO(CLEAN), parse_dates=["date"]).astype({"settle": "float32"}).to_parquet(),
    "excel": workbook(
        {
            "Notes": [["made up"]],
            "Data": [["Prices"], [], ["Date", "Market", "Contract", "Settle"]]
            + [[date.fromisoformat(d), m, date.fromisoformat(c + "-01"), s] for d, m, c, s in ROWS],
        }
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_ordinary_way_of_saving_gives_the_same_rows(tmp_path, way):
    assert rows(load(tmp_path, WAYS[way])) == ROWS


def test_what_is_left_out_is_said(tmp_path):
    remarks = load(tmp_path, WAYS["not available"]).remarks
    assert remarks == ("futures_prices.csv: 1 rows have no settle and count as missing, the first on line 5.",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("settle", "preis"), "the column 'settle' of futures_prices is missing"),
        (
            CLEAN + "2020-04-20,CL,K20,10\n",
            "-37.63 in futures_prices.csv, line 2, but 10 in futures_prices.csv, line 5",
        ),
        (CLEAN.replace("0.095", "0,095"), "line 3: there are more cells"),
        (CLEAN.replace("0.095", "abc"), "line 3: 'abc' is not a number"),
        (CLEAN.replace("0.095", "inf"), "line 3: 'inf' is not a number"),
        (CLEAN.replace("0.095", "9%"), "is a percentage"),
        (CLEAN.replace("0.095", '"0,095"'), "has a decimal comma, but"),
        (CLEAN.replace("2020-04-01", "2020-02-30"), "line 3: '2020-02-30' is not a date"),
        (CLEAN.replace("NO", "NO."), "line 3: 'NO.' is no market"),
        (CLEAN.replace("2020-04-01", ""), "line 3: the date is empty"),
        (CLEAN.replace(",2020-05,", ",HOK20,"), "'HOK20' is not a contract of CL"),
        (CLEAN.replace(",2020-05,", ",2020-13,"), "is not a delivery month"),
        (respelled(DATES, ("20/04/2020", "04/13/2020", "01/04/2020")), "is month-first, unlike '20/04/2020' on line 2"),
        (CLEAN + '2020-04-03,"GC\n', "stray quotation mark"),
        ("date,id,field,value\n2020-01-02,VIX,clse,12\n", "the field 'clse' is unknown"),
        ("date,id,field,value\n2020-01-02,ISF,nav,0\n", "ISF nav is 0"),
        ("market,contract,last_trade,rolldate\nCL,K20,2020-04-21,2020-04-01\n", "Did you mean roll_date?"),
        ("date,action,id,reason\n2020-01-02,close,CL,\n", "the reason is empty"),
        ("date,action,id,reason\n2020-01-02,price,CL,why\n", "a price needs a value"),
        ("calendar,date\nCME,2020-01-01\n", "no futures_prices and no observations"),
        ("a,b\n1,2\n", "has the header of none of our tables"),
        ("", "is empty"),
        ("<!DOCTYPE html><html>", "is a web page"),
        (b"\x89PNG\x00\x01" * 9, "is not CSV, Parquet or Excel"),
        (WAYS["zip"][:60], "cannot be unpacked"),
        (WAYS["parquet"][:200], "not a whole Parquet file"),
        ("," * 6000, "the limit is 5,000"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_bad_input_is_named(tmp_path, content, message):
    with pytest.raises(IndexPipelineError) as refused:
        load(tmp_path, content)
    assert message in str(refused.value)


def test_an_ambiguous_column_names_the_option_that_settles_it(tmp_path):
    content = 'date,market,contract,settle\n01/04/2020,GC,2020-06,"1,637"\n'
    with pytest.raises(IndexPipelineError, match="--date-order dmy or --date-order mdy"):
        load(tmp_path, content)
    with pytest.raises(IndexPipelineError, match="--decimal point or --decimal comma"):
        load(tmp_path, content, date_order="dmy")
    assert rows(load(tmp_path, content, date_order="dmy", decimal="point")) == [("2020-04-01", "GC", "2020-06", 1637)]


def test_conflicts_across_files_name_both(tmp_path):
    load(tmp_path, CLEAN, "a.csv")
    with pytest.raises(IndexPipelineError, match=r"a\.csv, line 4, but 1637\.8 in b\.csv, line 4"):
        load(tmp_path, CLEAN.replace("1637.7", "1637.8"), "b.csv")


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_FILE_BYTES", CLEAN * 100),
        ("MAX_UNZIPPED_BYTES", zipped(CLEAN * 100)),
        ("MAX_CELLS", CLEAN * 100),
        ("MAX_FILE_BYTES", gzip.compress(b"0" * 9000)),
    ],
    ids=["file", "zip", "cells", "gzip"],
)
def test_limits(tmp_path, monkeypatch, limit, content):
    monkeypatch.setattr(options, limit, 1000)
    with pytest.raises(IndexPipelineError, match="the limit of"):
        load(tmp_path, content)


def test_a_stray_cell_far_out_is_refused_before_the_sheet_is_loaded(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "prices.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "date")
        sheet.write(1_000_000, 4000, 1)
    with pytest.raises(IndexPipelineError, match="limit of 100,000,000 cells"):
        load_market_data(tmp_path)


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=5), st.booleans())
def test_amounts_survive_either_decimal_mark(cents, german):
    texts = [f"{amount / 100:,.2f}" for amount in cents]
    texts = [text.translate(str.maketrans(",.", ".,")) if german else text for text in texts]
    (sheet,) = sheets_of(File("x", "".join(f"a;{text}\n" for text in texts).encode()), options.ReadOptions(), [])
    assert read_numbers(sheet, sheet.cells[1]).tolist() == [amount / 100 for amount in cents]


def test_unfinished_files_are_named_and_not_read(tmp_path, monkeypatch):
    monkeypatch.setattr("index_pipeline.ingest.reading.unfinished._PATIENCE_SECONDS", 0)
    text = "date,id,field,value\n2021-03-{},VIX,close,2"
    for day, name in enumerate(("whole.csv", "a.csv.part", "b.CSV.CRDOWNLOAD"), 15):
        (tmp_path / name).write_text(text.format(day))
    with (tmp_path / "open.csv").open("w") as file:
        file.write(text.format(19))
        file.flush()
        data = load_market_data(tmp_path)
    assert len(data.tables["observations"]) == 1
    assert [remark.partition(",")[0] for remark in data.remarks] == [
        "a.csv.part has a temporary name",
        "b.CSV.CRDOWNLOAD has a temporary name",
        "open.csv is still being written",
    ]
    assert len(load_market_data(tmp_path).tables["observations"]) == 2


@pytest.mark.parametrize(("patience", "values"), [(0, [2000]), (60, [2000, 2345])])
def test_a_file_that_still_grows_is_waited_for_or_named(tmp_path, monkeypatch, patience, values):
    """Its writer is on another machine, so nobody here has it open."""
    (tmp_path / "a.csv").write_text("date,id,field,value\n2021-03-15,VIX,close,2000")
    (growing := tmp_path / "b.csv").write_text("date,id,field,value\n2021-03-16,VIX,close,2")
    digits, waits = list("345"), []

    def write_on(seconds):
        waits.append(seconds)
        with growing.open("a") as file:
            file.write(digits.pop(0) if digits and seconds else "")

    monkeypatch.setattr(unfinished, "_QUIET_SECONDS", 100)
    monkeypatch.setattr(unfinished, "_PATIENCE_SECONDS", patience)
    monkeypatch.setattr(unfinished, "time", SimpleNamespace(time=time.time, monotonic=time.monotonic, sleep=write_on))
    data = load_market_data(tmp_path)
    assert sorted(data.tables["observations"]["value"]) == values
    assert ("b.csv is still being written" in " ".join(data.remarks)) == (not patience)
    assert 50 < waits[0] <= 100


def test_a_workbook_that_points_past_its_texts_gets_a_message(tmp_path):
    write_rows(whole := tmp_path / "whole.xlsx", "xlsx", ["date"], [])
    (folder := tmp_path / "data").mkdir()
    with zipfile.ZipFile(whole) as source, zipfile.ZipFile(folder / "observations.xlsx", "w") as damaged:
        for name in source.namelist():
            damaged.writestr(name, re.sub(rb't="inlineStr">.*?</c>', b't="s"><v>99</v></c>', source.read(name)))
    with pytest.raises(IndexPipelineError, match="cannot be opened as a workbook"):
        load_market_data(folder)
