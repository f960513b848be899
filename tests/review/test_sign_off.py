"""Who made a decision or a correction, and the second pair of eyes."""

import shutil

import duckdb
import pandas as pd
import pytest

from index_pipeline.common.accounts import current_account
from index_pipeline.home.paths import Home
from index_pipeline.stages.request import Listener
from tests import direct
from tests.accounts import by
from tests.funds import book, decisions, last_days, navs
from tests.helpers import cli, ok

pytestmark = pytest.mark.system
FALL = [("2024-06-13", "2024-12-31", 0.85)]
REVISED = [("2024-06-11", "2024-12-31", 1.01)]
CONFIRM = ("confirm", "2024-06-13", "FUNDA", "--reason", "it did fall")
SET_PRICE = ("decide", "price", "2024-06-13", "FUNDA", "--field", "nav", "--value", "80.5", "--reason", "a typo")


@pytest.fixture(scope="module")
def _home(tmp_path_factory):
    home = tmp_path_factory.mktemp("signed")
    book(home, "T")
    navs(home, "FUNDA", "2024-06-12")
    ok(home, "run")
    return home


@pytest.fixture
def home(_home, tmp_path):
    """T holds FUNDA, is published through 12 June 2024, and wants four eyes."""
    home = shutil.copytree(_home, tmp_path / "home")
    (home / "settings.toml").write_text("four_eyes = true")
    return home


def sql(home, query):
    with duckdb.connect(home / "store.duckdb") as store:
        return store.execute(query).fetchall()


def record(home):
    return sql(
        home, "SELECT kind, state, made_by, checked_by FROM proposal_versions WHERE removed_in IS NULL ORDER BY number"
    )


def levels(home):
    return ok(home, "levels", "--format", "csv").frame().set_index("date")["level"]


def test_the_environment_cannot_name_the_account(monkeypatch):
    before = current_account()
    for name in ("USER", "LOGNAME", "SUDO_USER", "USERNAME"):
        monkeypatch.setenv(name, "somebody-else")
    assert current_account() == before


def test_without_four_eyes_the_maker_is_recorded_and_not_the_account_of_the_run(home):
    (home / "settings.toml").unlink()
    navs(home, "FUNDA", "2024-06-13", FALL)
    assert by("alice as service", home, *CONFIRM).code == by("service", home, "run").code == 0
    navs(home, "FUNDA", "2024-06-13", [*FALL, ("2024-06-11", "2024-06-11", 1.01)])
    assert by("bob", home, "run", "--restate", "a late NAV").code == 0
    assert record(home) == [("decision", "applied", "alice as service", ""), ("restate", "applied", "bob", "")]


def test_a_confirmation_releases_its_day_only_once_another_account_has_approved_it(home):
    navs(home, "FUNDA", "2024-06-13", FALL)
    assert "index-pipeline approve 1" in by("alice", home, *CONFIRM).out
    assert "index-pipeline approve 1" in by("bob", home, *CONFIRM).out
    assert "T is held on 2024-06-13" in cli(home, "run").err
    assert "Number 1, made by alice in the command line" in ok(home, "status").out
    for who in ("alice", "alice as service", "bob as alice"):
        assert "Another account must approve" in by(who, home, "approve", "1").err
    assert "Give the numbers to approve, or --all." in by("bob", home, "approve").err
    assert "Approved by bob" in by("bob", home, "approve", "1").out
    assert "is approved already" in by("bob", home, "approve", "1").err
    ok(home, "run")
    assert (last_days(home), record(home)) == ({"T": "2024-06-13"}, [("decision", "applied", "alice", "bob")])
    ok(home, "verify")
    sql(home, "UPDATE proposal_versions SET checked_by = 'carol' WHERE checked_by = 'bob'")
    assert "does not match the chain in its proposals" in cli(home, "verify").err


def test_a_day_does_not_go_out_while_a_price_for_it_waits(home):
    navs(home, "FUNDA", "2024-06-14")
    by("alice as service", home, *SET_PRICE)
    ok(home, "run")
    assert last_days(home) == {"T": "2024-06-12"}
    assert "It waits for the approval of number 1 (FUNDA nav set to 80.5" in ok(home, "status").out
    assert by("bob as service", home, "approve", "--all").code == 0
    ok(home, "run")
    assert "set to 80.5" in ok(home, "explain", "T", "2024-06-13").out


def test_a_rejected_or_replaced_decision_never_takes_effect(home):
    navs(home, "FUNDA", "2024-06-14")
    by("alice", home, *SET_PRICE)
    by("alice", home, *[word.replace("80.5", "80.6") for word in SET_PRICE])
    assert "Number 1 does not wait for approval. These do: 2." in by("bob", home, "approve", "1").err
    assert by("bob", home, "reject", "2", "--reason", "the vendor is right").code == 0
    (home / "settings.toml").unlink()
    ok(home, "run")
    assert (last_days(home), sql(home, "FROM decisions_versions")) == ({"T": "2024-06-14"}, [])
    assert record(home) == [("decision", "lapsed", "alice", ""), ("decision", "rejected", "alice", "bob")]


def test_a_decision_that_is_added_edited_or_removed_in_a_file_waits_too(home):
    def in_force():
        ok(home, "run")
        return sql(home, "SELECT until::VARCHAR FROM decisions_versions WHERE removed_in IS NULL")

    decisions(home, "2024-07-01,suspend,T,,2024-07-02,an outage")
    assert in_force() == []
    assert f"in the file {home / 'inbox' / 'decisions.csv'}" in ok(home, "status").out
    assert "Another account must approve" in cli(home, "approve", "1").err
    assert "Undo it there" in cli(home, "reject", "1", "--reason", "no").err
    by("bob", home, "approve", "1")
    # An approval holds only for the row as it was.
    decisions(home, "2024-07-01,suspend,T,,2024-07-31,an outage")
    assert in_force() == [("2024-07-02",)]
    by("bob", home, "approve", "2")
    assert in_force() == [("2024-07-31",)]

    (home / "inbox" / "decisions.csv").unlink()
    assert in_force() == [("2024-07-31",)]
    assert "it now stands in your name" in by("bob", home, "approve", "3").out
    assert (by("bob", home, "approve", "3").code, in_force()) == (1, [("2024-07-31",)])
    by("alice", home, "approve", "3")
    assert in_force() == []
    assert [row[:2] for row in record(home)] == [
        ("decision", "applied"),
        ("decision", "applied"),
        ("withdrawal", "applied"),
    ]
    assert "bob vouched for it" in sql(home, "SELECT last(remark ORDER BY added_in) FROM proposal_versions")[0][0]


@pytest.mark.parametrize("kind", ["restate", "carry-on", "correct-forward"])
def test_a_correction_waits_and_the_next_run_applies_it(home, kind):
    before = levels(home)
    navs(home, "FUNDA", "2024-06-12", REVISED)
    assert "Would restate" in ok(home, "run", "--restate", "late NAVs", "--dry-run").out
    for _ in range(2):
        assert "waits for approval as number 1" in by("alice", home, "run", f"--{kind}", "late NAVs").err
    navs(home, "FUNDA", "2024-06-14", REVISED)
    assert "waits for approval as number 1" in by("service", home, "run").err
    pd.testing.assert_series_equal(levels(home), before)
    assert (by("alice", home, "approve", "1").code, by("bob", home, "approve", "1").code) == (1, 0)
    assert by("service", home, "run").code == 0
    assert (last_days(home), record(home)) == ({"T": "2024-06-14"}, [(kind, "applied", "alice", "bob")])
    assert (levels(home)["2024-06-12"] == before["2024-06-12"]) == (kind != "restate")
    assert set(ok(home, "restatements", "--format", "csv").frame()["reason"]) == {"late NAVs"}
    ok(home, "verify")


def test_an_approval_covers_no_other_change_and_no_later_one(home):
    before = levels(home)
    for number, then in (("1", [("2024-06-11", "2024-12-31", 1.02)]), ("2", [])):
        navs(home, "FUNDA", "2024-06-12", REVISED)
        by("alice", home, "run", "--restate", "late NAVs")
        assert by("bob", home, "approve", number).code == 0
        navs(home, "FUNDA", "2024-06-12", then)
        assert ("was for other changes" in cli(home, "run").err) == bool(then)
    navs(home, "FUNDA", "2024-06-12", REVISED)
    assert "would change published levels" in cli(home, "run").err
    assert record(home) == [("restate", "lapsed", "alice", "bob")] * 2
    pd.testing.assert_series_equal(levels(home), before)


def test_a_correction_from_dagster_has_no_known_maker_and_so_needs_two_accounts(home):
    navs(home, "FUNDA", "2024-06-12", REVISED)
    given = {"data_source": {}, "settings": {"restate": "late NAVs", "by": "Alice"}}
    assert direct.run_update(Home(home), given, Listener(), attended=False)[1]
    assert "an unknown person in Dagster, under the name Alice" in ok(home, "status").out
    by("alice", home, "approve", "1")
    assert cli(home, "run").code == 1
    by("bob", home, "approve", "1")
    ok(home, "run")


def test_one_account_cannot_excuse_an_edit_of_the_store(home):
    sql(home, "UPDATE runs SET operator = 'another' WHERE run = 1")
    assert "waits for approval as number 1" in by("alice", home, "run", "--restate", "a repair").out
    assert cli(home, "verify").code == 1
    by("bob", home, "approve", "1")
    ok(home, "run")
    ok(home, "verify")


def test_one_account_cannot_undo_what_two_have_agreed_before_the_next_run(home):
    navs(home, "FUNDA", "2024-06-12")
    by("alice", home, *SET_PRICE)
    by("bob", home, "approve", "1")
    ok(home, "run", "--to", "2024-06-12")
    by("bob", home, *[word.replace("80.5", "81") for word in SET_PRICE])
    by("alice", home, "approve", "2")
    assert "index-pipeline approve 3" in by("alice", home, *SET_PRICE).out
    by("bob", home, "reject", "3", "--reason", "81 is right")

    (home / "inbox" / "decided" / "decisions.csv").unlink()
    navs(home, "FUNDA", "2024-06-14")
    ok(home, "run")
    assert sql(home, "SELECT value FROM decisions_versions WHERE removed_in IS NULL") == [(81,)]
    assert (last_days(home), record(home)[-1][:2]) == ({"T": "2024-06-12"}, ("withdrawal", "waiting"))


def test_a_row_in_our_own_file_or_the_services_has_no_known_maker(home):
    row = "date,action,id,reason\n{},suspend,T,an outage"
    (home / "decisions.csv").write_text(row.format("2024-07-01"))
    (home / "inbox" / "decisions.csv").write_text(row.format("2024-07-02"))
    direct.run_update(Home(home), {"data_source": {}, "settings": {}}, Listener(), attended=False)
    assert [made_by for _, _, made_by, _ in record(home)] == ["", ""]


def test_a_row_that_could_have_no_effect_is_not_approved(home):
    decisions(home, "2024-07-01,suspend,TT,,,an outage")
    ok(home, "run")
    assert "names TT, which it cannot apply to" in by("bob", home, "approve", "1").err


def test_a_day_waits_while_the_withdrawal_of_its_confirmation_does(home):
    navs(home, "FUNDA", "2024-06-13", FALL)
    by("alice", home, *CONFIRM)
    by("bob", home, "approve", "1")
    (home / "inbox" / "decided" / "decisions.csv").unlink()
    ok(home, "run")
    assert last_days(home) == {"T": "2024-06-12"}


def test_no_new_day_goes_out_while_a_later_roll_waits(published):
    (published / "settings.toml").write_text("four_eyes = true")
    ok(published, "decide", "roll", "2022-06-15", "GX", "--contract", "2022-06", "--reason", "thin markets")
    ok(published, "run")
    assert last_days(published) == {"FWUEQUIL": "2022-03-31", "MINI": "2022-03-15"}


def test_an_approved_correction_can_be_taken_back_and_all_means_all_but_ones_own(home):
    navs(home, "FUNDA", "2024-06-12", REVISED)
    assert "Changed since its last run" in by("alice", home, "run", "--restate", "late NAVs").err
    by("bob", home, "decide", "suspend", "2024-07-01", "T", "--reason", "an outage")
    assert by("bob", home, "approve", "--all").code == 0
    assert by("bob", home, "reject", "1", "--reason", "too hasty").code == 0
    assert "approve 1" not in cli(home, "run").err + ok(home, "status").out
    assert [state for _, state, *_ in record(home)] == ["rejected", "waiting"]


def test_a_refusals_commands_name_the_data_folder_that_was_refused(home, tmp_path):
    navs(tmp_path / "other", "FUNDA", "2024-06-12", REVISED)
    folder = tmp_path / "other" / "inbox"
    assert f'--restate "the reason" --data {folder}`' in cli(home, "run", "--data", folder).err


@pytest.mark.parametrize(
    ("kind", "factor", "state"), [("restate", 1.02, "applied"), ("correct-forward", 1.03, "lapsed")]
)
def test_an_approval_is_bound_to_a_change_before_a_link_too(home, kind, factor, state):
    navs(home, "FUNDA", "2024-06-12", REVISED)
    by("alice", home, "run", "--carry-on", "late NAVs")
    by("bob", home, "approve", "1")
    ok(home, "run")
    navs(home, "FUNDA", "2024-06-12", [("2024-06-11", "2024-06-12", 1.02)])
    by("alice", home, "run", f"--{kind}", "later NAVs")
    assert "waits for approval as number 2" in cli(home, "run").err
    by("bob", home, "approve", "2")
    navs(home, "FUNDA", "2024-06-12", [("2024-06-11", "2024-06-12", factor)])
    cli(home, "run")
    assert record(home)[-1][:2] == (kind, state)


def test_a_row_that_has_been_taken_out_again_is_not_approved(home):
    decisions(home, "2024-07-01,suspend,T,,,an outage")
    ok(home, "run")
    decisions(home)
    assert "the files have changed since it was found" in by("bob", home, "approve", "--all").err
