"""Trouble stays with its index, and the days before it still go out."""

import pytest

from tests.funds import book, decisions, last_days, navs
from tests.helpers import cli, ok

pytestmark = pytest.mark.system

NEWCOMER = """[[changes]]
effective = 2024-06-25
reason = "FUNDC joins"
components.FUNDC = { kind = "etf", currency = "EUR" }
nodes.A = { weights = { FUNDA = "50%", FUNDC = "50%" } }
"""


@pytest.fixture
def home(tmp_path):
    """A and B hold a fund each, and are published through 20 June. The NAVs reach the 27th."""
    for name in "AB":
        book(tmp_path, name, f'weights = {{ FUND{name} = "100%" }}', funds=f"FUND{name}")
        navs(tmp_path, f"FUND{name}", "2024-06-27")
    ok(tmp_path, "run", "--to", "2024-06-20")
    return tmp_path


def test_a_decision_without_effect_stops_its_own_index_from_its_date(home):
    decisions(home, "2024-06-25,split,FUNDA,2,,the NAVs do not show it")
    ran = cli(home, "run")
    assert ran.code == 1
    assert last_days(home) == {"A": "2024-06-24", "B": "2024-06-27"}
    ok(home, "run", "--index", "B")
    decisions(home)
    ok(home, "run")
    assert last_days(home)["A"] == "2024-06-27"


def test_a_decision_on_a_misspelt_id_stops_every_index_from_its_date(home):
    decisions(home, "2024-06-25,suspend,AA,,,it may be meant for any")
    assert cli(home, "run").code == 1
    assert last_days(home) == {"A": "2024-06-24", "B": "2024-06-24"}


def test_a_change_whose_inputs_have_not_come_stops_its_index_from_its_date(home):
    book(home, "A", more=NEWCOMER)
    ran = cli(home, "run")
    assert ran.code == 1
    assert "FUNDC" in ran.err
    assert last_days(home) == {"A": "2024-06-24", "B": "2024-06-27"}
    navs(home, "FUNDC", "2024-06-27")
    ok(home, "run")


def test_the_days_before_a_gap_that_is_too_long_go_out(home):
    (home / "inbox" / "later.csv").write_text("date,id,field,value\n2024-08-01,FUNDA,nav,80\n")
    ran = cli(home, "run", "--index", "A")
    assert ran.code == 1
    assert "FUNDA nav has no value after 2024-06-27" in ran.err
    assert last_days(home)["A"] == "2024-06-27"


def test_a_change_waits_while_rebalancing_is_suspended(home):
    book(home, "A", more=NEWCOMER)
    navs(home, "FUNDC", "2024-06-27")
    decisions(home, "2024-06-24,suspend_rebalancing,A,,2024-06-26,disorderly markets")
    ok(home, "run")

    def bought(day):
        rows = ok(home, "positions", "A", day, "--format", "csv").frame()
        return rows["instrument"][rows["trade_units"] > 0].tolist()

    assert [bought(day) for day in ("2024-06-25", "2024-06-26", "2024-06-27")] == [[], [], ["FUNDC"]]


def test_a_mistake_in_another_rulebook_keeps_no_planned_change_from_being_dropped(home):
    book(home, "A", more=NEWCOMER)
    ok(home, "run", "--to", "2024-06-21")
    book(home, "A")
    (home / "rulebooks" / "C.toml").write_text('id = "C"\nextends = "NOBODY"')
    cli(home, "run")
    assert last_days(home)["A"] == "2024-06-27"


def test_a_hold_outlasts_the_withdrawal_of_all_levels(home):
    book(home, "A", publication="start = 2024-07-01")
    navs(home, "FUNDA", "2024-06-27", [("2024-06-25", "2024-06-25", 0.85)])
    for options in (["--restate", "it starts later"], []):
        assert "A is held on 2024-06-25" in cli(home, "run", "--index", "A", *options).err


def test_a_lost_rulebook_fails_the_run_until_its_index_is_discontinued(home):
    (home / "rulebooks" / "A.toml").unlink()
    ran = cli(home, "run")
    assert ran.code == 1
    assert last_days(home) == {"A": "2024-06-20", "B": "2024-06-27"}
    assert "its rulebook is gone" in ok(home, "status").out
    assert "decide discontinue 2024-06-20 A" in ran.err
    ok(home, "decide", "discontinue", "2024-06-20", "A", "--reason", "why")
    ok(home, "run")
