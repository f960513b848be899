"""Corrections that leave the published levels, and the dry run."""

import json
import shutil
from datetime import UTC, datetime

import pytest

from index_pipeline import calculate, load_market_data
from tests.helpers import all_levels, cli, ok
from tests.small import edit_price, small_home

pytestmark = pytest.mark.system

LAST, NEXT = "2022-03-15", "2022-03-16"


def unrounded(home, index):
    return all_levels(home).query("index == @index").set_index("date")["level"]


def recalculated(home):
    levels = calculate(load_market_data(home / "inbox"), "MINI", rulebooks=home / "rulebooks").levels
    return levels.set_axis(levels.index.strftime("%Y-%m-%d"))


def explained(home, index, day, *more):
    found = json.loads(ok(home, "explain", index, day, "--format", "json", *more).out)
    parts = sum(row["profit"] for row in found["markets"]) + found["interest"] - found["cost"] - found["fee"]
    assert found["previous_level"] + parts + found["link"] == pytest.approx(found["level"], abs=1e-10)
    return found


def test_carrying_on_follows_the_recalculated_returns_from_the_published_level(published):
    before = all_levels(published)
    edit_price(published, "2022-03-14", "GX", "2022-03", 1.02)
    assert all(flag in cli(published, "run").err for flag in ("--restate", "--carry-on", "--correct-forward"))
    ok(published, "run", "--carry-on", "outside the window", "--to", LAST)
    ok(published, "run", "--to", "2022-03-18")
    then = datetime.now(UTC).isoformat()
    ok(published, "run")
    assert all_levels(published, "--to", LAST).equals(before)
    for index in ("MINI", "MINI.BOOK"):
        ours, right = unrounded(published, index)[LAST:], recalculated(published)[index][LAST:]
        assert ours.tolist() == pytest.approx((right * ours[LAST] / right[LAST]).tolist(), rel=1e-12)
        found = [explained(published, index, day) for day in (LAST, NEXT, "2022-03-17")]
        assert [(len(one["links"]), one["link"]) for one in found] == [(0, 0), (1, 0), (0, 0)]
    assert explained(published, "MINI", NEXT, "--as-of", then)["level"] == unrounded(published, "MINI")[NEXT]
    (row,) = ok(published, "restatements", "--format", "csv").frame().to_dict("records")
    assert (row["date"], row["kind"], row["reason"]) == (LAST, "carry-on", "outside the window")
    ok(published, "verify")


def test_correcting_forward_jumps_to_the_recalculated_level_although_the_base_has_moved(published, tmp_path):
    before = ok(published, "levels", "--format", "csv").out
    edit_price(published, "2022-03-01", "GX", "2022-03", 1.03)
    restated = shutil.copytree(published, tmp_path / "restated")
    ok(published, "run", "--correct-forward", "from its publication")
    ok(restated, "run", "--restate", "for comparison")
    assert ok(published, "levels", "--format", "csv", "--to", LAST).out == before
    ours, theirs = (
        ok(home, "levels", "--format", "csv", "--from", NEXT).frame()["level"] for home in (published, restated)
    )
    assert ours.equals(theirs)
    assert abs(explained(published, "MINI", NEXT)["link"]) > 0.01
    assert "link to the recalculated level" in ok(published, "explain", "MINI", NEXT).out
    ok(published, "verify")


def test_a_further_change_before_a_link_is_noticed_and_a_restatement_of_it_ends_the_link(published):
    edit_price(published, "2022-03-14", "GX", "2022-03", 1.02)
    ok(published, "run", "--carry-on", "first", "--to", LAST)
    edit_price(published, "2022-03-09", "GX", "2022-03", 1.02)
    assert "have changed again" in cli(published, "run").err
    ok(published, "run", "--restate", "all of it")
    assert unrounded(published, "MINI").tolist() == pytest.approx(recalculated(published)["MINI"].dropna().tolist())
    ok(published, "verify")


def test_a_dry_run_tells_what_would_happen_and_writes_nothing(published):
    edit_price(published, "2022-03-14", "GX", "2022-03", 1.02)
    edit_price(published, "2022-03-28", "GX", "2022-06", 1.4)
    files = {path: path.stat().st_mtime_ns for path in published.rglob("*")}
    assert "would change published levels" in cli(published, "run", "--dry-run").err
    ran = cli(published, "run", "--dry-run", "--restate", "why")
    assert "Would restate MINI: 1 published level," in ran.out
    assert "FWUEQUIL would publish 12 new levels" in ran.out
    assert (ran.code, "MINI is held on 2022-03-29" in ran.err) == (1, True)
    assert {path: path.stat().st_mtime_ns for path in published.rglob("*")} == files
    assert "only one of" in cli(published, "run", "--restate", "a", "--carry-on", "b").err


@pytest.mark.parametrize(("flag", "to"), [("--carry-on", "2022-02-22"), ("--correct-forward", "2022-03-04")])
def test_a_link_before_the_base_date_is_rescaled_with_the_rest(tmp_path, flag, to):
    def levels():
        return ok(home, "levels", "MINI", "--format", "csv").frame().set_index("date")["level"]

    home, run = small_home(tmp_path), ["run", "--index", "MINI", "--to"]
    ok(home, *run, "2022-02-15")
    before = unrounded(home, "MINI")
    edit_price(home, "2022-02-14", "GX", "2022-03", 1.03)
    ok(home, *run, to, flag, "first")
    ok(home, *run, LAST)
    now = unrounded(home, "MINI")
    assert now[:"2022-02-15"].equals(before)
    assert levels().tolist() == pytest.approx((100 * now / now["2022-03-02"]).tolist(), abs=0.005)
    ok(home, "verify")
    # The base date is after the first link, so what that carried on no longer shows in the published levels.
    edit_price(home, "2022-03-01", "GX", "2022-03", 1.03)
    ok(home, *run, NEXT, "--correct-forward", "second")
    right = recalculated(home)["MINI"]
    assert levels()[NEXT] == pytest.approx(100 * right[NEXT] / right["2022-03-02"], abs=0.005)
    ok(home, "verify")
