"""The review notices a value that stands still, and leaves alone one that usually does."""

import math

import pytest

from tests.funds import book, last_days, navs
from tests.helpers import cli, ok, weekdays

DEPOSIT = """id = "T"
calendars = ["TARGET"]
observations = "same_day"
components.DEP = { kind = "compounded_rate", currency = "EUR", rate = "OLD" }
nodes.T = { kind = "hold", member = "DEP" }
"""


def freeze(home, fund, since):
    path = home / "inbox" / f"{fund}.csv"
    header, *rows = path.read_text().splitlines()
    last = next(row for row in rows if row.startswith(since)).rpartition(",")[2]
    path.write_text("\n".join([header, *(row if row < since else f"{row.rpartition(',')[0]},{last}" for row in rows)]))


def test_a_nav_that_stands_still_beside_its_peers_holds_all_its_days_until_it_is_confirmed_once(tmp_path):
    book(tmp_path, "T", 'weights = { FUNDA = "50%", FUNDB = "50%" }', funds="FUNDA FUNDB")
    navs(tmp_path, "FUNDA", "2024-06-28")
    navs(tmp_path, "FUNDB", "2024-06-28")
    freeze(tmp_path, "FUNDB", "2024-06-14")
    ok(tmp_path, "run", "--to", "2024-06-14")
    held = cli(tmp_path, "run").err
    assert "T is held on 2024-06-17" in held
    assert "since 2024-06-14, while FUNDA moves" in held
    ok(tmp_path, "confirm", "2024-06-17", "FUNDB", "--reason", "the fund has suspended its pricing")
    ok(tmp_path, "run")
    assert last_days(tmp_path) == {"T": "2024-06-28"}


@pytest.mark.parametrize(("days_between_changes", "is_held"), [(1, True), (30, False)])
def test_a_rate_that_stops_changing_is_held_only_if_it_used_to_change_daily(tmp_path, days_between_changes, is_held):
    for name in ("inbox", "rulebooks"):
        (tmp_path / name).mkdir()
    (tmp_path / "rulebooks" / "t.toml").write_text(DEPOSIT)
    days = weekdays("2024-01-02", "2024-06-28")
    steps = (min(row, len(days) - 16) // days_between_changes for row in range(len(days)))
    rows = (f"{day},OLD,rate,{3 + math.sin(step) / 10:.3f}" for day, step in zip(days, steps, strict=True))
    (tmp_path / "inbox" / "rates.csv").write_text("\n".join(["date,id,field,value", *rows]))
    ok(tmp_path, "run", "--to", "2024-06-07")
    assert ('until = 2024-06-07, and its successor as after = "ID"' in cli(tmp_path, "run").err) == is_held


def test_a_split_that_is_too_small_to_see_is_held_and_the_committee_may_decide_it(tmp_path):
    book(tmp_path, "T")
    navs(tmp_path, "FUNDA", "2024-06-28")
    (tmp_path / "inbox" / "split.csv").write_text("date,id,field,value\n2024-06-25,FUNDA,split,1.01\n")
    ok(tmp_path, "run", "--to", "2024-06-20")
    assert "A split of 1.01 is too small to tell" in cli(tmp_path, "run").err
    ok(tmp_path, "decide", "split", "2024-06-25", "FUNDA", "--value", "1.01", "--reason", "the fund's notice")
    ok(tmp_path, "run")
    split = ok(tmp_path, "levels", "T", "--format", "csv").frame()["level"].iloc[-1]
    (tmp_path / "inbox" / "split.csv").unlink()
    (tmp_path / "inbox" / "decided" / "decisions.csv").unlink()
    ok(tmp_path, "run", "--restate", "there was none")
    assert split / ok(tmp_path, "levels", "T", "--format", "csv").frame()["level"].iloc[-1] == pytest.approx(
        1.01, abs=2e-4
    )
