import hashlib
import json
import shutil

import duckdb
import pandas as pd
import pytest

from tests.helpers import all_levels, cli, ok
from tests.small import edit_price, small_home

THE_ROW = """"index" = 'MINI' AND date = '2022-02-15' AND removed_in IS NULL"""


def sql(home, statement):
    with duckdb.connect(home / "store.duckdb") as store:
        return store.execute(statement).fetchall()


@pytest.fixture(scope="module")
def _restated(tmp_path_factory):
    home = small_home(tmp_path_factory.mktemp("restated"))
    ok(home, "run", "--to", "2022-03-15")
    moment = pd.Timestamp.now("UTC").isoformat()
    edit_price(home, "2022-03-10", "GX", "2022-03", 1.02)
    ok(home, "run", "--to", "2022-03-16", "--restate", "a corrected settlement")
    ok(home, "close", "2022-03-17")
    return home, moment


@pytest.fixture
def restated(_restated, tmp_path):
    """A first run, a restatement and a close, and a time after the first.

    In the ledger, MINI's levels are of runs 3, 6 and 8. The others took in the inputs, or published FWUEQUIL.
    """
    return shutil.copytree(_restated[0], tmp_path / "home"), _restated[1]


def test_a_sound_store_verifies_now_and_earlier_and_the_close_has_the_head(restated):
    home, moment = restated
    head = ""
    for parts, stored in sql(home, "SELECT parts, hash FROM chain ORDER BY run"):
        head = hashlib.sha256((head + parts).encode()).hexdigest()
        assert head == stored
    assert json.loads((home / "close" / "2022-03-17" / "close.json").read_text())["ledger_head"] == head
    assert head in ok(home, "verify").out
    assert "MINI (market data): recalculated through 2022-03-15" in ok(home, "verify", "--as-of", moment).out
    ((operator, started_by, libraries),) = sql(home, "SELECT operator, started_by, libraries FROM runs WHERE run = 2")
    assert ("@" in operator, started_by) == (True, "the command line")
    assert json.loads(libraries)["pandas"] == pd.__version__


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (f"UPDATE level_versions SET level = level + 0.01 WHERE {THE_ROW}", "MINI 2022-02-15: level is"),
        (f"UPDATE level_versions SET unrounded = unrounded + 1e-12 WHERE {THE_ROW}", "MINI 2022-02-15: unrounded"),
        (f"UPDATE level_versions SET status = 'adjusted' WHERE {THE_ROW}", "MINI 2022-02-15: status is adjusted"),
        (f"UPDATE level_versions SET removed_in = 6 WHERE {THE_ROW}", "MINI 2022-02-15: the row is missing"),
        (f"DELETE FROM level_versions WHERE {THE_ROW}", "MINI 2022-02-15: the row is missing"),
        (f"INSERT INTO level_versions FROM level_versions WHERE {THE_ROW}", "MINI 2022-02-15: the row is stored twice"),
        ("UPDATE level_versions SET level = 1 WHERE removed_in = 6", "MINI 2022-03-11 as of run 3: level is 1.0"),
        ("UPDATE observations_versions SET value = value + 1 WHERE date = '2022-02-15'", "FWUEQUIL 2022-02-15: level"),
        ("UPDATE positions SET units = 2 * units WHERE date = '2022-02-15'", "positions of MINI, MINI 2022-02-15 GX"),
        ("UPDATE restatements SET reason = 'none'", "Run 6 does not match the chain in its restatements"),
        ("DELETE FROM restatements", "Run 6 does not match the chain in its restatements"),
        ("UPDATE runs SET operator = 'another' WHERE run = 1", "Run 1 does not match the chain in its particulars"),
        (
            "UPDATE documents SET text = replace(text, '\"cap\":2.0', '\"cap\":0.2')",
            "Run 3 does not match the chain in its publications",
        ),
        ("UPDATE documents SET text = 'rubbish'", "Run 3 does not match the chain in its publications"),
        ("DELETE FROM chain WHERE run = 2", "The chain is broken at run 3"),
        ("DELETE FROM chain WHERE run = 8", "close.json names a head that the chain does not have"),
        ("INSERT INTO shared_nodes (rulebook, same_as) VALUES ('MINI', 'MINI')", "edited the table shared_nodes"),
        ("CREATE OR REPLACE VIEW levels AS SELECT 1 AS level", "edited the view levels"),
        ("UPDATE runs SET source = ''", "Run 1 does not match the chain in its particulars"),
    ],
)
def test_an_edit_is_found_and_named(restated, edit, message):
    sql(restated[0], edit)
    found = cli(restated[0], "verify")
    assert found.code == 1
    assert message in found.err


def test_a_later_edit_leaves_an_earlier_time_sound(restated):
    home, moment = restated
    sql(home, "UPDATE level_versions SET level = 1 WHERE date = '2022-03-17'")
    assert (cli(home, "verify").code, cli(home, "verify", "--as-of", moment).code) == (1, 0)


@pytest.mark.parametrize(
    "edit",
    [
        f"UPDATE level_versions SET level = level + 1 WHERE {THE_ROW}",
        f"DELETE FROM level_versions WHERE {THE_ROW}",
        f"INSERT INTO level_versions FROM level_versions WHERE {THE_ROW}",
    ],
)
def test_an_edited_level_stops_the_run_and_a_restatement_repairs_and_records_it(published, edit):
    before, moment = ok(published, "levels", "MINI", "--format", "csv").frame(), pd.Timestamp.now("UTC").isoformat()
    sql(published, edit)
    arguments = ("run", "--index", "MINI", "--to", "2022-03-15")
    refused = cli(published, *arguments)
    ok(published, *arguments, "--restate", "edited by hand")
    assert ok(published, "levels", "MINI", "--format", "csv").frame()["level"].equals(before["level"])
    assert ok(published, "restatements", "--format", "csv").frame()["date"].tolist() == ["2022-02-15"]
    assert (refused.code, "The store has been edited" in refused.err) == (1, True)
    assert "Run 3 was edited in its levels of MINI" in ok(published, "verify").out
    assert cli(published, "verify", "--as-of", moment).code == 1


def test_a_run_puts_edited_records_right(published):
    before, levels = ok(published, "positions", "MINI", "2021-12-15").out, all_levels(published)
    sql(published, "UPDATE positions SET units = 2 * units WHERE date = '2021-12-15'")
    ok(published, "run", "--to", "2022-03-15")
    assert ok(published, "positions", "MINI", "2021-12-15").out == before
    assert all_levels(published).equals(levels)


def test_an_edit_cannot_accept_itself(restated):
    home = restated[0]
    sql(home, "DELETE FROM restatements")
    excuse = json.dumps([[6, "restatements", ""], [8, "particulars", ""]])
    sql(home, f"UPDATE runs SET accepted_edits = '{excuse}' WHERE run = 8")
    assert "Run 6 does not match the chain in its restatements" in cli(home, "verify").err


def test_a_row_that_is_dated_ahead_is_not_sealed_by_the_next_run(restated):
    home = restated[0]
    sql(home, "INSERT INTO restatements (run, reason) SELECT max(run) + 1, 'forged' FROM runs")
    ok(home, "run")
    assert "does not match the chain in its restatements" in cli(home, "verify").err


@pytest.mark.parametrize(
    "edit",
    [
        "DELETE FROM restatements",
        "UPDATE chain SET parts = '{}' WHERE run = 3",
        "UPDATE observations_versions SET value = value + 1 WHERE date = '2022-02-15'",
        "CREATE OR REPLACE VIEW levels AS SELECT 1 AS level",
    ],
)
def test_a_restatement_records_any_edit_and_excuses_no_later_one(restated, edit):
    home = restated[0]
    sql(home, edit)
    ok(home, "run", "--restate", "edited by hand", "--to", "2022-03-17")
    ok(home, "verify")
    sql(home, "UPDATE runs SET operator = 'another' WHERE run = 3")
    assert cli(home, "verify").code == 1


def test_a_restore_from_a_backup_can_be_recorded(published):
    backup = (published / "store.duckdb").read_bytes()
    ok(published, "close", "2022-03-16")
    (published / "store.duckdb").write_bytes(backup)
    assert "run --restate" in cli(published, "verify").err
    ok(published, "run", "--restate", "restored")
    assert "restored from a backup" in ok(published, "verify").out
