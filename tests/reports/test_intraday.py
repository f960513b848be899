import pandas as pd
import pytest

from index_pipeline.ingest.reading.mapping import FileMapping
from index_pipeline.ingest.reading.options import ReadOptions
from index_pipeline.ingest.reading.quotes import read_quotes
from tests.helpers import changed, cli, ok, save


@pytest.fixture(scope="module")
def home(demo, tmp_path_factory):
    home = tmp_path_factory.mktemp("intraday")
    observations = demo.tables["observations"].query("date >= '2008' and date <= '2009-04'")
    save(changed(demo, futures_prices=[], observations=observations), home / "inbox")
    ok(home, "run", "--index", "CBKIMVOE")
    return home


def intraday(home, quotes):
    quotes.to_csv(home / "quotes.csv", index=False)
    return ok(home, "intraday", "CBKIMVOE", home / "quotes.csv", "--format", "csv").frame()


def closing(demo, when, time="17:30:00"):
    rows = demo.tables["observations"]
    rows = rows[(rows["date"] == when) & (rows["field"] != "dividend")]
    return rows.drop(columns="date").assign(timestamp=f"{when} {time}")


def test_closing_values_give_the_close(demo, home):
    # An ordinary day, a rebalance, and the day after New York alone was shut.
    days = ["2008-10-22", "2008-11-28", "2009-01-20"]
    found = intraday(home, pd.concat(closing(demo, when) for when in days))
    closes = ok(home, "levels", "CBKIMVOE", "--unrounded", "--format", "csv").frame().set_index("date")["level"]
    assert found["unrounded"].tolist() == pytest.approx(closes[days].tolist(), rel=1e-13)
    assert set(found["status"]) == {"intraday"}


def test_on_an_ex_date_no_dividend_is_added(demo, home):
    """IGLT is held, and goes ex on that day. A quote at the last NAV must leave the level where none does."""
    nav = closing(demo, "2008-11-28").query("id == 'IGLT'")["value"].iloc[0]
    quotes = pd.DataFrame({"timestamp": ["2008-12-01 09:00", "2008-12-01 09:01", "2008-12-01 09:02"]})
    found = intraday(home, quotes.assign(id=["VIX", "IGLT", "IGLT"], value=[50, nav, nav + 1]))["unrounded"]
    assert found[0] == found[1] < found[2]


def test_each_timestamp_uses_the_latest_quotes(demo, home):
    held = ok(home, "positions", "CBKIMVOE", "2008-10-21", "--format", "csv").frame().set_index("instrument")
    quotes = pd.DataFrame({"timestamp": ["2008-10-22T09:00:01", "2008-10-22T09:00:00"], "id": "XEON"})
    found = intraday(home, quotes.assign(value=[held["price"]["XEON"] * 1.01, held["price"]["XEON"]]))
    close = (
        ok(home, "levels", "CBKIMVOE", "--unrounded", "--to", "2008-10-21", "--format", "csv").frame()["level"].iloc[-1]
    )
    assert found["unrounded"].diff().iloc[1] == pytest.approx(0.01 * held["weight"]["XEON"] * close)
    assert set(found["status"]) == {"indicative"}


def test_quotes_need_the_last_close(demo, home):
    closing(demo, "2009-06-10").to_csv(home / "late.csv", index=False)
    assert "need the close of 2009-06-09" in cli(home, "intraday", "CBKIMVOE", home / "late.csv").err


def test_too_many_quotes_are_refused(demo, home, monkeypatch):
    monkeypatch.setattr("index_pipeline.ingest.reading.quotes.MAX_QUOTE_CELLS", 100)
    closing(demo, "2008-10-22").to_csv(home / "many.csv", index=False)
    assert "past the limit for quotes" in cli(home, "intraday", "CBKIMVOE", home / "many.csv").err


@pytest.mark.parametrize("rows", [("IEGA,,211.9", "EURUSD,spot,1.09"), ("EURUSD,spot,1.09", "IEGA,,211.9")])
def test_a_quote_needs_no_field(tmp_path, rows):
    (tmp_path / "q.csv").write_text("timestamp,id,field,value\n" + "".join(f"2020-04-01 09:00,{row}\n" for row in rows))
    quotes = read_quotes(tmp_path / "q.csv", FileMapping(), ReadOptions())
    assert dict(zip(quotes["series"], quotes["value"], strict=True)) == {("IEGA", ""): 211.9, ("EURUSD", "spot"): 1.09}


@pytest.mark.parametrize(
    "text",
    [
        "timestamp,id,field,value\nT,ISF,indicative_nav,1\nT,ISF,close,2\nT,ISF,NAV,3",
        "timestamp,id,value\nT,ISF indicative_nav,1\nT,ISF.close,2\nT,ISF nav,3",
        "timestamp,ISF indicative_nav,ISF close,ISF nav\nT,1,2,3",
    ],
)
def test_every_field_of_a_fund_is_read(tmp_path, text):
    (tmp_path / "q.csv").write_text(text.replace("T,", "2020-04-01 09:00,") + "\n")
    quotes = read_quotes(tmp_path / "q.csv", FileMapping(), ReadOptions())
    assert list(quotes.sort_values("value")["series"]) == [("ISF", "indicative_nav"), ("ISF", "close"), ("ISF", "nav")]
