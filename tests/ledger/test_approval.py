"""No published fact changes without a reason."""

import json

import pandas as pd
import pytest

from tests.helpers import cli, ok, table
from tests.small import RULEBOOK, edit_price, small_home

SUSPENSION = ("2022-03-10", "suspend", "MINI", "", "", None, None, "", "power cut")


def rules(home, text):
    (home / "rulebooks" / "mini.toml").write_text(text)


def decide(home, *rows):
    table("decisions", rows).to_csv(home / "inbox" / "decisions.csv", index=False)


def listed(home, *names):
    return ok(home, "restatements", *names, "--format", "csv").frame()


@pytest.mark.parametrize(
    ("old", "new", "detail"),
    [
        ("live = 2022-03-01", "live = 2022-02-28", "history back-tested -> live"),
        ('name = "Two', 'stand_ins = ["a guess"]\nname = "Two', "source market data -> with stand-ins"),
        ("[publication]", "[publication]\nstart = 2021-11-18", "withdrawn"),
    ],
)
def test_a_change_of_terms_that_alters_published_rows_needs_a_reason(published, old, new, detail):
    rules(published, RULEBOOK.replace(old, new))
    refused = cli(published, "run", "--index", "MINI")
    assert (refused.code, detail in refused.err) == (1, True)
    ok(published, "run", "--index", "MINI", "--restate", "new terms")
    assert set(listed(published)["detail"]) == {detail}


def test_a_base_date_needs_a_reason_when_it_is_added_and_none_when_it_comes(tmp_path):
    home = small_home(tmp_path)
    rules(home, RULEBOOK.replace("base_date = 2022-03-01", ""))
    ok(home, "run", "--index", "MINI", "--to", "2022-02-15")
    rules(home, RULEBOOK)
    assert "the base date 2022-03-01 is new" in cli(home, "run", "--index", "MINI", "--to", "2022-02-16").err
    ok(home, "run", "--index", "MINI", "--to", "2022-02-16", "--restate", "the live date is fixed")
    assert "its history is rescaled" in ok(home, "run", "--index", "MINI").out


def test_a_suspended_level_stays_withheld_until_a_restatement_releases_it(tmp_path):
    home = small_home(tmp_path)
    decide(home, SUSPENSION)
    ok(home, "run", "--index", "MINI")
    for name in ("levels", "all_levels"):
        exported = pd.read_parquet(home / "exports" / f"{name}.parquet").query("status == 'suspended'")
        assert (len(exported), exported[["level", "unrounded"]].isna().all(axis=None)) == (1, True)
    decide(home)
    assert "status suspended -> official" in cli(home, "run", "--index", "MINI").err
    ok(home, "run", "--index", "MINI", "--restate", "power is back")
    assert listed(home)[["date", "old_level"]].to_numpy().tolist() == [["2022-03-10", ""]]


def test_the_rows_of_a_renamed_node_stay_listed(tmp_path):
    home, text = small_home(tmp_path), RULEBOOK.replace("[publication]", '[publication]\nalso = ["MINI.BOOK"]')
    rules(home, text)
    ok(home, "run", "--index", "MINI")
    count = len(ok(home, "levels", "MINI.BOOK", "--format", "csv").frame())
    rules(home, text.replace("MINI.BOOK", "MINI.CORE"))
    ok(home, "run", "--index", "MINI", "--restate", "renamed")
    assert len(listed(home)) == len(listed(home, "mini.book")) == count


def test_explain_and_positions_go_back_and_explain_tells_of_the_restatement(published):
    asked = [(command, "MINI", "2021-12-15", "--format", "json") for command in ("explain", "positions")]
    before, moment = [ok(published, *arguments).out for arguments in asked], pd.Timestamp.now("UTC").isoformat()
    edit_price(published, "2021-12-14", "GX", "2021-12", 1.03)
    ok(published, "run", "--restate", "Eurex corrected it")
    # The past comes from the ledger alone.
    (published / "rulebooks" / "mini.toml").unlink()
    assert [ok(published, *arguments, "--as-of", moment).out for arguments in asked] == before
    old, new = (json.loads(text) for text in (before[0], ok(published, *asked[0]).out))
    (change,) = new["restatements"]
    assert (change["old_level"], change["new_level"]) == (old["published_level"], new["published_level"])
    line = f"from {old['published_level']:.2f} to {new['published_level']:.2f}: Eurex corrected it"
    assert line in ok(published, "explain", "MINI", "2021-12-15").out
    assert "has no level on 2022-03-16" in cli(published, "explain", "MINI", "2022-03-16", "--as-of", moment).err
