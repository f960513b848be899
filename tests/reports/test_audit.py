import tarfile

import duckdb
import pandas as pd
import pytest

from tests.accounts import by
from tests.browser import HOSTILE
from tests.delivery.targets import delivered, folder, targets
from tests.funds import book, navs
from tests.helpers import ROOT, cli, ok

pytestmark = pytest.mark.system
FALL = ("2024-06-13", "2024-12-31", 0.85)
FORMULA = '=HYPERLINK("x")'


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A hold that is confirmed, a restatement, an edit of the rulebook, a late close, and two targets."""
    home = tmp_path_factory.mktemp("audited")
    book(home, "T")
    navs(home, "FUNDA", "2024-06-12")
    ok(home, "run")
    (home / "blocked").write_text("in the way")
    targets(home, "four_eyes = true", client=folder(home / "client"), blocked=folder(home / "blocked"))
    navs(home, "FUNDA", "2024-06-13", [FALL])
    cli(home, "run")
    by("alice", home, "confirm", "2024-06-13", "FUNDA", "--reason", HOSTILE)
    by("bob", home, "approve", "1")
    book(home, "T", publication='due = "10:00"')
    cli(home, "close", "2024-06-13")
    navs(home, "FUNDA", "2024-06-13", [FALL, ("2024-04-30", "2024-05-02", 1.01)])
    by("bob", home, "run", "--restate", FORMULA)
    by("alice", home, "approve", "2")
    ok(home, "run")
    delivered(home)
    return home


def workbook(home, *period):
    ok(home, "audit", *period, "-o", home / "audit.xlsx")
    return pd.read_excel(home / "audit.xlsx", sheet_name=None, engine="calamine", dtype=str, keep_default_na=False)


def test_the_workbook_says_who_did_what(home):
    sheets = workbook(home, "--from", "2024-01-01")
    people = ["made by", "approved or rejected by", "state"]
    assert sheets["Decisions"][people].values.tolist() == [["alice in the command line", "bob", "applied"]]
    assert sheets["Corrections"][people].values.tolist() == [["bob in the command line", "alice", "applied"]]
    (hold,) = sheets["Holds"].to_dict("records")
    assert (hold["input"], hold["held since"] <= hold["released"] != "still held") == ("FUNDA nav", True)
    assert sheets["Changed levels"][["days", "reason"]].values.tolist() == [["2", FORMULA]]
    assert sheets["Rule changes"]["change"].tolist() == ["The rulebook was edited: publication.due: None -> 10:00"]
    assert sheets["Late closes"][["index", "due"]].values.tolist() == [["T", "2024-06-13 10:00:00 CEST"]]
    assert set(sheets["Deliveries"]["file"]) == {path.name for path in (home / "client").iterdir()}
    assert sheets["Failed deliveries"][["target", "until"]].values.tolist() == [["blocked", "still failing"]]


def test_a_period_has_what_concerns_its_days_and_nothing_else(home):
    def filled(first, last):
        return [name for name, rows in workbook(home, "--from", first, "--to", last).items() if len(rows)]

    assert filled("2024-05-02", "2024-05-02") == ["About", "Corrections", "Changed levels"]
    assert filled("2024-06-13", "2024-06-30") == ["About", "Holds", "Decisions", "Late closes", "Deliveries"]
    assert filled("2024-07-01", "2024-07-31") == ["About"]


def test_the_page_keeps_users_text_as_text(home):
    path = ok(home, "audit", "--from", "2024-06-01", "--to", "2024-06-30").out.split()[-1]
    page = (home / "reports" / path).read_text()
    assert "&lt;/script&gt;" in page and "<script" not in page
    assert "End it in .html" in cli(home, "audit", "--from", "2024-06-01", "-o", "audit.pdf").err


def test_an_older_home_is_audited_as_far_as_it_recorded_and_an_edit_shows(tmp_path):
    with tarfile.open(ROOT / "tests" / "ledger" / "format_3_home.tar.gz") as packed:
        packed.extractall(tmp_path, filter="data")
    sheets = workbook(tmp_path, "--from", "2022-03-01")
    assert len(sheets["Corrections"]) and sheets["Corrections"]["made by"].str.startswith("not recorded").all()
    assert set(sheets["Late closes"]["closed"]) == {"not recorded"}
    with duckdb.connect(tmp_path / "store.duckdb") as store:
        store.execute("UPDATE restatements SET reason = 'another'")
    assert "BROKEN" in workbook(tmp_path, "--from", "2022-03-01")["About"].set_index("item")["value"]["Hash chain"]
