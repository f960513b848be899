import pandas as pd
import pytest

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
    quotes = closing(demo, "2008-12-01")
    # At the last close's NAVs and rates, only the day's forward premium moves the level.
    found = intraday(home, closing(demo, "2008-11-28").assign(timestamp="2008-12-01 09:00:00"))["unrounded"][0]
    closes = ok(home, "levels", "CBKIMVOE", "--unrounded", "--format", "csv").frame().set_index("date")["level"]
    assert found == pytest.approx(closes["2008-11-28"], rel=5e-5)
    assert intraday(home, quotes)["unrounded"][0] < closes["2008-12-01"] * (1 - 2e-4)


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
