"""What a run does with a doubt, and the commands that answer it."""

import json
import shutil

import pytest

from tests.funds import book, last_days, navs
from tests.helpers import cli, ok
from tests.server import reply, serving
from tests.small import edit_price, small_home

# A day of MINI rests on the settlements of the day before.
PRICED, DAY = "2022-03-22", "2022-03-23"


def test_a_hold_shows_everywhere_and_the_others_go_on(published):
    edit_price(published, PRICED, "GX", "2022-06", 1.3)
    assert "MINI is held" in cli(published, "check-data").err
    with serving(reply()) as (address, seen):
        (published / "settings.toml").write_text(f'[schedule]\nwebhook = "{address}/hook"')
        ran = cli(published, "close", DAY, "--retries", "3")
    assert ran.code == 1
    assert last_days(published) == {"FWUEQUIL": "2022-03-31", "MINI": "2022-03-22"}
    told = f"GX 2022-06 on {PRICED} (futures_prices.csv, line "
    ((_, _, alert),) = seen
    assert all(told in text for text in (ran.err, json.loads(alert)["text"], ok(published, "status").out))
    manifest = json.loads((published / "close" / DAY / "close.json").read_text())
    assert (manifest["complete"], manifest["indices"]["MINI"]) == (False, "held")
    assert [manifest["holds"][0][key] for key in ("date", "index", "input")] == [DAY, "MINI", "GX 2022-06"]
    ok(published, "verify")


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_confirmation_releases_one_value_and_a_changed_one_is_judged_again(published, elsewhere):
    home = published
    if elsewhere:
        shutil.move(published / "inbox", (home := published.parent) / "inbox")
    run = ["run", "--index", "MINI", "--to", DAY, "--data", home / "inbox"]
    edit_price(home, PRICED, "GX", "2022-06", 0.7)
    assert cli(published, *run).code == 1
    assert f"The last run doubted: {PRICED} GX" in cli(published, "confirm", DAY, "RX", "--reason", "x").err
    edit_price(home, PRICED, "GX", "2022-06", 1.1)
    ok(published, "confirm", PRICED, "gx", "--reason", "the value that was shown")
    assert cli(published, *run).code == 1
    ok(published, "confirm", DAY, "MINI", "--reason", '=a crash, "real"')
    ok(published, *run)
    assert last_days(published)["MINI"] == DAY
    assert all('=a crash, "real"' in ok(published, *command).out for command in (["status"], ["explain", "MINI", DAY]))
    assert (published / ("decisions.csv" if elsewhere else "inbox/decided/decisions.csv")).read_text().count("\n") == 2
    ok(published, "verify")


def test_an_old_doubt_is_only_listed_but_what_is_impossible_stops_any_run(tmp_path):
    home = small_home(tmp_path)
    edit_price(home, "2022-01-11", "GX", "2022-03", 10)
    assert "no market moves like this" in cli(home, "check-data").err.lower()
    assert "It publishes nothing" in cli(home, "run", "--index", "MINI").err
    edit_price(home, "2022-01-11", "GX", "2022-03", 0.13)
    edit_price(home, "2022-02-09", "GX", "2022-03", 1.3)
    assert (
        "MINI: 2 past days have doubtful inputs: 2022-01-13, 2022-01-12. Past days are not held."
        in ok(home, "run", "--to", "2022-01-31").out
    )
    assert "2022-02-10" in ok(home, "run").out
    edit_price(home, "2022-03-02", "GX", "2022-03", 10)
    assert "It publishes nothing" in cli(home, "run", "--restate", "a new file").err


def test_a_wrong_unit_holds_only_the_index_that_reads_it(published):
    edit_price(published, PRICED, "GX", "2022-06", 100)
    ran = cli(published, "run")
    assert (ran.code, "MINI is held" in ran.err) == (1, True)
    assert f"--scale 'GX {PRICED}=0.01'" in ran.err
    assert last_days(published) == {"FWUEQUIL": "2022-03-31", "MINI": "2022-03-22"}


def test_a_price_that_would_ruin_the_index_is_held_like_any_other(tmp_path):
    home = small_home(tmp_path)
    rules = home / "rulebooks" / "mini.toml"
    rules.write_text(rules.read_text().replace('"40%"', '"90%"').replace('"60%"', '"10%"').replace('"5%"', '"50%"'))
    ok(home, "run", "--index", "MINI", "--to", "2022-03-15")
    edit_price(home, PRICED, "GX", "2022-06", 0.1)
    assert "would fall to zero or below" in cli(home, "run", "--index", "MINI").err
    assert last_days(home) == {"MINI": "2022-03-22"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"price {DAY} GX --contract 2022-09 --value 15000", "held in 2022-06 then"),
        (f"price {DAY} GX --contract June --value 15000", "is no contract"),
        (f"price {DAY} GX --contract 2022-06", "needs a value"),
        (f"price {DAY} FWU_BOND --field close --value -1", "must be above zero"),
        (f"halt {DAY} GX", "action 'halt' is unknown"),
        ("close 2022-03-24 GX", "Your own decisions table"),
    ],
)
def test_a_faulty_decision_is_not_recorded(tmp_path, words, message):
    home = small_home(tmp_path, decisions=[("2022-03-24", "close", "GX", "", "", None, None, "", "outage")])
    assert message in cli(home, "decide", *words.split(), "--reason", "x").err
    assert not (home / "inbox" / "decided").exists()


def test_check_data_reports_a_broken_rulebook_and_a_refusal(published):
    (published / "rulebooks" / "bad.toml").write_text('id = "BAD"\n[nodes.BAD]\nkind = "bok"')
    edit_price(published, "2022-02-09", "GX", "2022-03", 1.01)
    ran = cli(published, "check-data")
    assert (ran.code, "bad.toml" in ran.err, "would change published levels" in ran.err) == (1, True, True)


def test_a_hold_does_not_lapse(tmp_path):
    home = small_home(tmp_path, "2022-01-12")
    ok(home, "run", "--index", "MINI", "--to", "2022-01-10")
    for last in ("2022-01-12", "2022-03-31"):
        edit_price(small_home(home, last), "2022-01-11", "GX", "2022-03", 1.3)
        assert "is held on 2022-01-12" in cli(home, "run", "--index", "MINI").err


def test_nor_is_it_forgotten_by_a_run_that_ends_before_it_or_fails(tmp_path):
    home = small_home(tmp_path, "2022-01-12")
    ok(home, "run", "--index", "MINI", "--to", "2022-01-10")
    edit_price(home, "2022-01-11", "GX", "2022-03", 1.3)
    assert "is held on 2022-01-12" in cli(home, "run", "--index", "MINI").err
    ok(home, "run", "--index", "MINI", "--to", "2022-01-11")
    assert "is held on 2022-01-12" in ok(home, "status").out
    (broken := home / "inbox" / "observations_more.csv").write_text("date,id,field,value\n2022-01-12,A,nav,x\n")
    assert "observations_more.csv" in cli(home, "run", "--index", "MINI").err
    broken.unlink()
    edit_price(small_home(home, "2022-03-31"), "2022-01-11", "GX", "2022-03", 1.3)
    assert "is held on 2022-01-12" in cli(home, "run", "--index", "MINI").err


def test_a_hold_is_in_the_ledger_and_moves_with_it(tmp_path):
    home, fall = tmp_path / "home", [("2024-06-21", "2025", 0.85)]
    book(home, "T")
    navs(home, "FUNDA", "2024-06-20")
    ok(home, "run")
    navs(home, "FUNDA", "2024-06-21", fall)
    assert "is held on 2024-06-21" in cli(home, "run").err
    shutil.rmtree(home / "work")
    home = home.rename(tmp_path / "moved")
    assert "T is held on 2024-06-21, for FUNDA nav" in ok(home, "status").out
    # Nor is it answered by taking the value away for a while.
    navs(home, "FUNDA", "2024-06-20")
    ok(home, "run")
    navs(home, "FUNDA", "2024-07-31", fall)
    assert "is held on 2024-06-21" in cli(home, "run").err
    assert "inbox/decided" in ok(home, "confirm", "2024-06-21", "T", "--reason", "it fell").out
    ok(home, "run")
    assert ("is held" in ok(home, "status").out, last_days(home)) == (False, {"T": "2024-07-31"})
    ok(home, "verify")


JOINS = '[[changes]]\neffective = 2024-06-24\nreason = "FUNDB joins"\nnodes.T.markets = ["FUNDA", "FUNDB"]'


def test_the_past_of_a_member_that_a_change_adds_is_reviewed_on_the_effective_day(tmp_path):
    book(tmp_path, "T", 'markets = ["FUNDA"]\nvolatility_window = 20', JOINS, "FUNDA FUNDB")
    for last in ("2024-06-14", "2024-06-28"):
        navs(tmp_path, "FUNDA", last)
        navs(tmp_path, "FUNDB", last, [("2024-06-10", "2024-06-10", 1.3)])
        ran = cli(tmp_path, "run")
    assert ("T is held on 2024-06-24" in ran.err, "FUNDB nav on 2024-06-10" in ran.err) == (True, True)
    assert last_days(tmp_path) == {"T": "2024-06-21"}
    ok(tmp_path, "confirm", "2024-06-24", "T", "--reason", "it did")
    ok(tmp_path, "run")


def test_a_past_value_that_changes_no_published_level_is_reviewed_before_the_next_day(tmp_path):
    joins = '[[changes]]\neffective = 2024-06-12\nreason = "why"\nnodes.T = { weights = { FUNDB = "100%" } }'
    book(tmp_path, "T", more=joins, funds="FUNDA FUNDB")
    navs(tmp_path, "FUNDA", "2024-06-14")
    navs(tmp_path, "FUNDB", "2024-06-14")
    ok(tmp_path, "run")
    wrong = [("2024-03-12", "2024-03-12", 1.3)]
    navs(tmp_path, "FUNDB", "2024-06-14", wrong)
    ok(tmp_path, "run")
    navs(tmp_path, "FUNDB", "2024-06-18", wrong)
    for _ in range(2):
        ran = cli(tmp_path, "run")
        assert ("T is held on 2024-06-17" in ran.err, "FUNDB nav on 2024-03-12" in ran.err) == (True, True)
    navs(tmp_path, "FUNDB", "2024-06-18")
    ok(tmp_path, "run")
