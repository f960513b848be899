"""Variants keep one set of rows for their equal subtrees, and every id still gives what it would alone."""

import duckdb
import pandas as pd
import pytest

from index_pipeline import calculate, load_market_data
from index_pipeline.assets.build import build_defs
from index_pipeline.home.paths import Home
from tests.helpers import cli, ok
from tests.small import edit_price

pytestmark = pytest.mark.system

VARIANT = 'id = "{}"\nextends = "MINI"\nsettings.target = "{}"\npublication.live = 2022-01-10\n'


@pytest.fixture
def home(published):
    for name, target in (("A", "7%"), ("B", "3%")):
        (published / "rulebooks" / f"{name}.toml").write_text(VARIANT.format(name, target))
    ok(published, "run", "--to", "2022-03-15")
    return published


def query(home, text):
    with duckdb.connect(home / "store.duckdb", read_only=True) as store:
        return store.execute(text).fetchall()


def own_rows(home, index):
    return query(home, f"SELECT count(*) FROM level_versions WHERE \"index\" = '{index}' AND removed_in IS NULL")[0][0]


def levels(home, index, *more):
    return ok(home, "levels", index, "--unrounded", "--format", "csv", *more).frame().set_index("date")["level"]


def expected(home, index, end):
    return calculate(load_market_data(home / "inbox"), index, rulebooks=home / "rulebooks", end=end)


def assert_answers(home, result, name, day):
    """Through the commands and the view, as Python gives it without any store."""
    for index in (name, f"{name}.BOOK"):
        wanted = result.levels[index].dropna().tolist()
        assert levels(home, index).tolist() == pytest.approx(wanted, rel=1e-14)
        assert [
            row[0] for row in query(home, f"SELECT unrounded FROM levels WHERE \"index\" = '{index}' ORDER BY date")
        ] == wanted
        held = ok(home, "positions", index, day, "--format", "csv").frame()
        assert held["units"].tolist() == pytest.approx(result.positions(index, day)["units"].tolist(), rel=1e-12)
        assert held["trade"].tolist() == result.positions(index, day)["trade"].tolist()
        assert f"{result.levels[index][day]:.8f}" in ok(home, "explain", index, day).out
    assert cli(home, "verify").code == 0


def test_an_equal_subtree_is_one_asset_and_one_set_of_rows(home):
    assert own_rows(home, "A.BOOK") == 0
    assert query(
        home,
        "SELECT count(*) FROM marks WHERE rulebook = 'A' UNION SELECT count(*) FROM positions WHERE rulebook = 'A'",
    ) == [(0,)]
    graph = build_defs(Home(home)).resolve_asset_graph()
    parents = {
        key.path[0]: {parent.path[0] for parent in graph.get(key).parent_keys} for key in graph.get_all_asset_keys()
    }
    assert (parents["A"], "A_BOOK" in parents) == ({"MINI_BOOK"}, False)
    assert_answers(home, expected(home, "A", "2022-03-15"), "A", "2022-03-02")
    history = ok(home, "levels", "A.BOOK", "--format", "csv").frame().set_index("date")["history"]
    assert list(history["2022-01-07":"2022-01-10"]) == ["back-tested", "live"]
    assert "A.BOOK rebalanced" in ok(home, "explain", "A", "2022-03-02").out
    assert pd.read_parquet(home / "exports" / "shared_nodes.parquet")["same_as"].tolist() == ["MINI.BOOK"] * 2


def test_a_variant_that_runs_ahead_keeps_only_its_extra_days(home):
    ok(home, "run", "--index", "A", "--to", "2022-03-18")
    assert (own_rows(home, "A.BOOK"), levels(home, "MINI.BOOK").index[-1]) == (3, "2022-03-15")
    assert_answers(home, expected(home, "A", "2022-03-18"), "A", "2022-03-16")
    ok(home, "run", "--index", "MINI")
    assert levels(home, "B.BOOK").index[-1] == "2022-03-15"
    ok(home, "run")
    assert own_rows(home, "A.BOOK") == 0
    assert_answers(home, expected(home, "A", None), "A", "2022-03-16")


def test_a_restatement_of_the_owner_alone_changes_nothing_of_a_variant(home):
    before, then = expected(home, "A", "2022-03-15"), pd.Timestamp.now().isoformat()
    edit_price(home, "2022-03-09", "GX", "2022-03", 1.01)
    ok(home, "run", "--index", "MINI", "--restate", "corrected", "--to", "2022-03-15")
    assert_answers(home, before, "A", "2022-03-10")
    assert "A.html" in ok(home, "report", "A").out
    ok(home, "run", "--restate", "corrected")
    assert own_rows(home, "A.BOOK") == 0
    assert_answers(home, expected(home, "A", None), "A", "2022-03-10")
    assert levels(home, "A.BOOK", "--as-of", then).tolist() == pytest.approx(before.levels["A.BOOK"].dropna().tolist())


def test_a_restatement_of_a_variant_alone_changes_nothing_of_the_owner(home):
    before = expected(home, "MINI", "2022-03-15")
    edit_price(home, "2022-03-09", "GX", "2022-03", 1.01)
    ok(home, "run", "--index", "A", "--restate", "corrected", "--to", "2022-03-15")
    assert_answers(home, before, "MINI", "2022-03-10")
    assert_answers(home, expected(home, "A", "2022-03-15"), "A", "2022-03-10")


def test_sharing_goes_on_after_a_link_and_the_days_before_it_stand(home):
    before = levels(home, "A.BOOK")
    edit_price(home, "2022-03-14", "GX", "2022-03", 1.01)
    ok(home, "run", "--carry-on", "corrected", "--to", "2022-03-18")
    ok(home, "run", "--to", "2022-03-21")
    assert own_rows(home, "A.BOOK") == 0
    after = levels(home, "A.BOOK")
    assert after[:"2022-03-15"].equals(before)
    assert after.equals(levels(home, "MINI.BOOK"))
    assert "Link: carry-on" in ok(home, "explain", "A", "2022-03-16").out
    # The owner ends its link. The variants keep theirs.
    edit_price(home, "2022-02-09", "GX", "2022-03", 1.01)
    ok(home, "run", "--index", "MINI", "--restate", "corrected", "--to", "2022-03-21")
    assert levels(home, "A.BOOK").equals(after)
    ok(home, "run", "--carry-on", "corrected")
    assert levels(home, "A.BOOK")[:"2022-03-21"].equals(after)
    assert (own_rows(home, "A.BOOK") > 0, own_rows(home, "B.BOOK")) == (True, 0)
    assert f"{after['2022-03-10']:.8f}" in ok(home, "explain", "B.BOOK", "2022-03-10").out
    assert cli(home, "verify").code == 0


def test_a_decision_on_one_variant_parts_it_from_the_others(home):
    ok(home, "decide", "suspend_rebalancing", "2022-03-17", "A", "--until", "2022-03-18", "--reason", "why")
    ok(home, "run")
    assert (own_rows(home, "A.BOOK") > 0, own_rows(home, "B.BOOK")) == (True, 0)
    statuses = [ok(home, "levels", f"{name}.BOOK", "--from", "2022-03-17", "--to", "2022-03-17").out for name in "AB"]
    assert ["adjusted" in text for text in statuses] == [True, False]


def test_an_edit_of_a_shared_level_is_found_for_the_variant_too(home):
    with duckdb.connect(home / "store.duckdb") as store:
        store.execute("UPDATE level_versions SET unrounded = 1 WHERE \"index\" = 'MINI.BOOK' AND date = '2022-03-02'")
    ran = cli(home, "verify")
    assert "A shares MINI.BOOK 2022-03-02" in ran.out + ran.err


@pytest.mark.parametrize("owner_first", [False, True])
def test_a_restatement_gives_a_variant_back_a_shared_level_that_an_edit_dated_later(home, owner_first):
    before = levels(home, "A.BOOK")
    with duckdb.connect(home / "store.duckdb") as store:
        store.execute(
            """UPDATE level_versions SET added_in = (SELECT max(run) + 1 FROM runs)
            WHERE "index" = 'MINI.BOOK' AND date = '2022-03-01'"""
        )
    if owner_first:
        ok(home, "run", "--to", "2022-03-15", "--index", "MINI", "--restate", "an edit")
    ok(home, "run", "--to", "2022-03-15", "--restate", "an edit")
    assert levels(home, "A.BOOK").equals(before)
    assert cli(home, "verify").code == 0
