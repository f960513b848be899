"""The label that says what a level rests on."""

import pandas as pd
import pytest

from index_pipeline import calculate
from tests.helpers import cut, market_data, ok, save, weekdays

HEAD = 'id = "T"\ncurrency = "EUR"\ncalendars = ["WEEKDAYS"]\nobservations = "same_day"\n'
BOOK = """[components]
A = { kind = "index", currency = "EUR" }
B = { kind = "index", currency = "EUR" }
[nodes.T]
kind = "book"
weights = { A = "40%", B = "60%" }
"""
FUND = """[components]
FUND = { kind = "etf", currency = "EUR", proxy = "PROXY", inception = 2021-04-01 }
[nodes.T]
kind = "reset"
weights = { FUND = "100%" }
"""


def rising(name, field, first):
    return [(day, name, field, 100 + n / 10) for n, day in enumerate(weekdays(first, "2021-06-30"))]


def sources(folder, rules, data):
    (folder / "t.toml").write_text(HEAD + rules)
    published = calculate(data, "T", rulebooks=folder).published
    return published.set_index(published["date"].dt.strftime("%m-%d"))["source"]


def test_a_book_is_labelled_while_a_member_is_missing_and_new_data_relabel_nothing(tmp_path):
    data = market_data(observations=rising("A", "close", "2021-02-01") + rising("B", "close", "2021-05-12"))
    found = sources(tmp_path, BOOK, data)
    assert set(found[:"06-01"]) == {"missing markets: B; reweighted: T"}
    assert set(found["06-02":]) == {"market data"}
    assert sources(tmp_path, BOOK, cut(data, "2021-05-11")).equals(found[:"05-11"])


@pytest.mark.parametrize(
    ("first_nav", "live", "last"),
    [
        ("2021-04-02", "", "market data"),
        ("2021-05-12", "", "with stand-ins; proxy: PROXY for FUND until 2021-05-12"),
        ("2021-05-12", "[publication]\nlive = 2021-06-01\n", "market data"),
    ],
)
def test_a_proxy_is_named_after_the_inception_date(tmp_path, first_nav, live, last):
    data = market_data(observations=rising("PROXY", "close", "2021-02-01") + rising("FUND", "nav", first_nav))
    found = sources(tmp_path, live + FUND, data)
    assert (found["04-01"], found["06-30"]) == ("market data", last)
    assert ("PROXY for FUND" in found["05-12"]) == (first_nav > "2021-05")


def test_the_label_goes_wherever_the_level_goes(tmp_path):
    save(market_data(observations=rising("A", "close", "2021-02-01")), tmp_path / "inbox")
    (tmp_path / "rulebooks").mkdir()
    (tmp_path / "rulebooks" / "t.toml").write_text(HEAD + BOOK)
    label, close = "missing markets: B; reweighted: T", tmp_path / "close" / "2021-06-30"
    summaries = [ok(tmp_path, "run").out, ok(tmp_path, "status").out, (tmp_path / "reports" / "T.html").read_text()]
    assert all(label in text and "official (incomplete)" in text for text in summaries)
    assert label in ok(tmp_path, "close", "2021-06-30").out
    assert all(label in (close / name).read_text() for name in ("close.json", "levels.csv", "composition.csv"))
    assert all(label in ok(tmp_path, command, "T", "2021-06-30").out for command in ("explain", "positions"))
    assert set(pd.read_parquet(tmp_path / "exports" / "levels.parquet")["source"]) == {label}
