"""A published row is a fact, and what lay behind it is derived from its own inputs and rules."""

import json
from datetime import UTC, datetime

import duckdb
import pytest

from tests.funds import book, decisions, last_days, navs
from tests.helpers import cli, ok

pytestmark = pytest.mark.system

BASKET = """id = "T"
calendars = ["TARGET"]
observations = "same_day"
[components]
FUNDA = { kind = "etf", currency = "EUR" }
FUNDB = { kind = "etf", currency = "EUR" }
[nodes]
"T.A" = { kind = "book", weights = { FUNDA = "100%" } }
"T.B" = { kind = "book", weights = { FUNDA = "50%", FUNDB = "50%" } }
T = { kind = "basket", weights = { "T.A" = "50%", "T.B" = "50%" } }
"""
VARIANT = 'id = "V"\nextends = "T"\nnodes."T.B".weights = { FUNDA = "20%", FUNDB = "80%" }\n'


def rows(home, index, *options):
    return ok(home, "levels", index, "--format", "csv", *options).out


def explained(home, index, day, *options):
    return json.loads(ok(home, "explain", index, day, "--format", "json", *options).out)


@pytest.fixture
def home(tmp_path):
    book(tmp_path, "T", publication="decimals = 3")
    navs(tmp_path, "FUNDA", "2024-06-20")
    ok(tmp_path, "run")
    return tmp_path


def test_rows_before_a_link_keep_their_decimals(home):
    before = rows(home, "T")
    book(home, "T", publication="decimals = 1")
    navs(home, "FUNDA", "2024-06-21")
    ok(home, "run", "--carry-on", "one decimal from now on")
    after = rows(home, "T")
    assert after.startswith(before)
    assert len(after.removeprefix(before).split(",")[2].partition(".")[2]) == 1
    ok(home, "verify")


def test_a_change_too_small_to_show_leaves_the_rows_and_their_explanations(tmp_path):
    book(tmp_path, "T", publication="decimals = 0")
    navs(tmp_path, "FUNDA", "2024-06-20")
    ok(tmp_path, "run")
    before = rows(tmp_path, "T", "--unrounded"), explained(tmp_path, "T", "2024-06-12")
    navs(tmp_path, "FUNDA", "2024-06-21", [("2024-06-12", "2024-06-12", 1.00002)])
    ok(tmp_path, "run")
    assert rows(tmp_path, "T", "--unrounded").startswith(before[0])
    assert explained(tmp_path, "T", "2024-06-12") == before[1]
    ok(tmp_path, "verify")


def test_the_day_after_a_link_is_explained_by_the_members_that_the_recalculation_held(home):
    change = """[[changes]]
effective = 2024-06-19
until = 2024-06-20
reason = "entered late"
components.FUNDB = { kind = "etf", currency = "EUR" }
nodes.T = { weights = { FUNDB = "100%" } }
"""
    book(home, "T", more=change, publication="decimals = 3")
    navs(home, "FUNDA", "2024-06-21")
    navs(home, "FUNDB", "2024-06-21", [("2024-06-21", "2024-06-21", 1.01)])
    ok(home, "run", "--carry-on", "a change was entered late")
    found = explained(home, "T", "2024-06-21")
    assert found["link"] == pytest.approx(0, abs=1e-9)
    profits = {market["instrument"]: market["profit"] for market in found["markets"]}
    assert profits["FUNDB"] == pytest.approx(found["change"])


def publish_with_a_variant(home):
    navs(home, "FUNDA", "2024-06-20")
    navs(home, "FUNDB", "2024-06-20")
    (home / "rulebooks").mkdir()
    (home / "rulebooks" / "t.toml").write_text(BASKET)
    (home / "rulebooks" / "v.toml").write_text(VARIANT)
    ok(home, "run")


@pytest.mark.parametrize(
    ("tables", "node", "still_linked"),
    [("level_versions", "T.B", "TV"), ("level_versions", "T.A", "T"), ("level_versions node_days", "T.B", "V")],
    ids=["its own level", "a shared level", "a level and its record"],
)
def test_a_restatement_repairs_an_edit_before_a_link(tmp_path, tables, node, still_linked):
    publish_with_a_variant(tmp_path)
    navs(tmp_path, "FUNDB", "2024-06-21", [("2024-06-20", "2024-06-20", 1.01)])
    navs(tmp_path, "FUNDA", "2024-06-21")
    ok(tmp_path, "run", "--carry-on", "FUNDB was corrected")
    before = rows(tmp_path, "--all", "--unrounded", "--to", "2024-06-19")
    with duckdb.connect(tmp_path / "store.duckdb") as store:
        for table in tables.split():
            store.execute(f"""UPDATE {table} SET unrounded = 1 WHERE "index" = ? AND date = '2024-06-12'""", [node])
    ok(tmp_path, "run", "--restate", "edited by hand")
    ok(tmp_path, "verify")
    after = rows(tmp_path, "--all", "--unrounded", "--to", "2024-06-19")
    assert [line.split(",")[:3] for line in after.split("\n")] == [line.split(",")[:3] for line in before.split("\n")]
    assert "".join(index for index in "TV" if explained(tmp_path, index, "2024-06-21")["links"]) == still_linked


def test_restating_the_owner_of_shared_rows_leaves_the_variants_positions(tmp_path):
    publish_with_a_variant(tmp_path)

    def positions(index):
        return ok(tmp_path, "positions", index, "2024-06-12", "--format", "csv").out

    before = {index: positions(index) for index in "TV"}
    navs(tmp_path, "FUNDB", "2024-06-20", [("2024-06-12", "2024-06-12", 1.01)])
    ok(tmp_path, "run", "--index", "T", "--restate", "FUNDB was corrected")
    assert positions("V") == before["V"]
    assert positions("T") != before["T"]


def test_a_release_that_cannot_replay_a_day_says_so(home, monkeypatch):
    then = datetime.now(UTC).isoformat()
    navs(home, "FUNDA", "2024-06-21", [("2024-06-12", "2024-06-12", 1.01)])
    ok(home, "run", "--restate", "a NAV was corrected")
    monkeypatch.setattr("index_pipeline.ledger.causes.code_version", lambda: "9.0.0")
    monkeypatch.setattr("index_pipeline.engine.etf.fund_growth", lambda values, _: values / values)
    ran = cli(home, "explain", "T", "2024-06-13", "--as-of", then)
    assert ran.code == 1
    assert "This release cannot replay T on 2024-06-13 exactly" in ran.err


def test_a_daily_run_writes_no_record_of_a_published_day(home):
    navs(home, "FUNDA", "2024-06-21")
    ok(home, "run")
    with duckdb.connect(home / "store.duckdb", read_only=True) as store:
        [(first,)] = store.sql("SELECT records_from FROM publications ORDER BY run DESC LIMIT 1").fetchall()
    assert str(first) == "2024-06-21"


def test_an_index_that_has_ended_is_corrected_only_by_name(home):
    book(home, "OLD", 'weights = { FUNDA = "60%", FUNDB = "40%" }', funds="FUNDA FUNDB")
    navs(home, "FUNDB", "2024-06-20")
    decisions(home, "2024-06-20,discontinue,OLD,,,ended")
    ok(home, "run")
    before = rows(home, "OLD")
    navs(home, "FUNDB", "2024-06-20", [("2024-06-12", "2024-06-12", 1.01)])
    ok(home, "run", "--restate", "meant for T")
    assert rows(home, "OLD") == before
    ok(home, "run", "--index", "OLD", "--restate", "FUNDB was corrected")
    assert rows(home, "OLD") != before


@pytest.mark.parametrize(("end", "stands"), [("2024-06-20", False), ("2024-06-28", True)], ids=["withdrawn", "ahead"])
def test_a_faulty_decision_stops_an_index_whose_end_has_not_come(home, end, stands):
    ending = f"{end},discontinue,T,,,ended"
    decisions(home, ending)
    ok(home, "run")
    navs(home, "FUNDA", "2024-06-25")
    decisions(home, *[ending] * stands, "2024-06-24,split,FUNDA,2,,the values do not show it")
    assert cli(home, "run").code == 1
    assert last_days(home) == {"T": "2024-06-21"}


def test_levels_are_withdrawn_only_by_name(home):
    decisions(home, "2024-06-18,discontinue,T,,,ended earlier")
    navs(home, "FUNDA", "2024-06-20", first="2024-03-01")
    assert "--carry-on" not in cli(home, "run").err
    refused = cli(home, "run", "--restate", "meant for another index")
    assert refused.code == 1
    assert last_days(home) == {"T": "2024-06-20"}
    assert "run --index T --restate" in refused.err
    ok(home, "run", "--index", "T", "--restate", "it has ended")
    assert last_days(home) == {"T": "2024-06-18"}


def test_a_row_keeps_its_run_when_an_edit_has_lost_its_publication(home):
    navs(home, "FUNDA", "2024-06-21")
    ok(home, "run")
    before = ok(home, "levels", "--format", "csv").frame()
    with duckdb.connect(home / "store.duckdb") as store:
        store.execute("DELETE FROM publications WHERE last_day = '2024-06-20'")
    assert ok(home, "levels", "--format", "csv").frame()["run_id"].equals(before["run_id"])


@pytest.fixture
def linked(home):
    """Runs 2, 4 and 6 have published T. The last has made a link."""
    navs(home, "FUNDA", "2024-06-21")
    decisions(home, "2024-06-21,suspend,T,,,outage")
    ok(home, "run")
    navs(home, "FUNDA", "2024-06-24", [("2024-06-12", "2024-06-12", 1.01)])
    ok(home, "run", "--carry-on", "FUNDA was corrected")
    return home


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE observations_versions SET value = value + 1 WHERE date = '2024-06-11'",
        "UPDATE decisions_versions SET action = 'unknown'",
        "UPDATE decisions_versions SET date = NULL",
        "UPDATE proposal_versions SET state = 'ready', content = 'x'",
        "UPDATE publications SET rulebook = 'Tx' WHERE run = 2",
        "UPDATE level_versions SET rulebook = 'Tx' WHERE date = '2024-06-11'",
        "UPDATE runs SET libraries = 'x'",
    ],
)
def test_a_recorded_edit_stays_recorded_when_a_linked_index_goes_on(linked, edit):
    before = ok(linked, "levels", "--format", "csv").frame()[["date", "level"]]
    with duckdb.connect(linked / "store.duckdb") as store:
        store.execute(edit)
    assert cli(linked, "verify").code == 1
    navs(linked, "FUNDA", "2024-06-25", [("2024-06-12", "2024-06-12", 1.01)])
    ok(linked, "run", "--restate", "edited by hand")
    assert "was edited" in ok(linked, "verify").out
    assert ok(linked, "levels", "--format", "csv").frame()[["date", "level"]][:-1].equals(before)


@pytest.mark.parametrize("table", ["runs", "publications"])
def test_a_restatement_ends_a_link_whose_earlier_publication_is_lost(linked, table):
    with duckdb.connect(linked / "store.duckdb") as store:
        store.execute(f"DELETE FROM {table} WHERE run = 4")
    assert "has lost the publication of T before its link" in cli(linked, "explain", "T", "2024-06-24").err
    ok(linked, "run", "--restate", "edited by hand")
    ok(linked, "verify")
    assert explained(linked, "T", "2024-06-24")["links"] == []


@pytest.mark.parametrize("table", ["runs", "publications"])
def test_an_edit_that_leaves_a_run_twice_is_not_recorded(home, table):
    with duckdb.connect(home / "store.duckdb") as store:
        store.execute(f"INSERT INTO {table} FROM {table} WHERE run = 2")
    assert f"run 2 twice in the table {table}" in cli(home, "run", "--restate", "edited by hand").err
    assert cli(home, "verify").code == 1


def damage_the_stored_rules(home, index):
    with duckdb.connect(home / "store.duckdb") as store:
        own = "SELECT rules FROM publications WHERE rulebook = ?"
        store.execute(f"UPDATE documents SET text = text || 'x' WHERE digest IN ({own})", [index])


def test_an_index_whose_stored_rules_are_damaged_can_be_restated_under_new_ones(home):
    damage_the_stored_rules(home, "T")
    book(home, "T", publication="decimals = 1")
    navs(home, "FUNDA", "2024-06-21")
    refused = cli(home, "run").err
    assert "the stored rules are damaged" in refused
    assert "run --index T --restate" in refused
    ok(home, "run", "--restate", "edited by hand")
    assert last_days(home) == {"T": "2024-06-21"}
    ok(home, "verify")


def test_the_damaged_rules_of_an_index_that_has_gone_stop_no_other(home):
    book(home, "OLD")
    ok(home, "run")
    damage_the_stored_rules(home, "OLD")
    (home / "rulebooks" / "OLD.toml").unlink()
    navs(home, "FUNDA", "2024-06-24")
    decisions(home, "2024-06-21,discontinue,OLD,,,ended")
    assert "its rulebook is gone" in cli(home, "run").err
    assert last_days(home) == {"OLD": "2024-06-20", "T": "2024-06-24"}


def test_the_number_of_a_suspended_day_is_shown_only_when_asked_for(home):
    navs(home, "FUNDA", "2024-06-24")
    decisions(home, "2024-06-21,suspend,T,,,disorderly markets")
    ok(home, "run")
    day = ("--unrounded", "--from", "2024-06-21", "--to", "2024-06-21")
    number = ok(home, "levels", "T", "--format", "csv", *day, "--with-suspended").frame()["level"][0]
    assert 90 < number < 110
    assert ok(home, "levels", "T", "--format", "csv", *day).frame()["level"].tolist() == [""]
    assert explained(home, "T", "2024-06-21").get("level") is None
    assert explained(home, "T", "2024-06-21", "--with-suspended")["level"] == pytest.approx(number)
