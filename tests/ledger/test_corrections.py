import duckdb
import pandas as pd

from tests.helpers import all_levels, cli, ok, save
from tests.small import RULEBOOK, edit_price, small_home, small_market


def listed(home):
    return ok(home, "restatements", "--format", "csv").frame()


def test_a_correction_is_refused_then_restated_and_the_old_levels_remain(published):
    before, moment = all_levels(published), pd.Timestamp.now("UTC").isoformat()
    edit_price(published, "2021-12-14", "GX", "2021-12", 1.03)
    refused = cli(published, "run")
    assert refused.code == 1
    for part in ("MINI published nothing", "2021-12-15", "futures_prices GX 2021-12 2021-12-14", "correction window"):
        assert part in refused.err
    after = all_levels(published)
    assert (
        after.query("index != 'FWUEQUIL'")
        .reset_index(drop=True)
        .equals(before.query("index != 'FWUEQUIL'").reset_index(drop=True))
    )
    assert after.query("index == 'FWUEQUIL'")["date"].max() == "2022-03-31"
    assert "MINI failed" in ok(published, "status").out

    reason = "=cmd|' /C calc'!A0; DROP TABLE runs; --"
    ok(published, "run", "--to", "2022-01-10", "--restate", reason)
    corrections = listed(published).query("kind == 'correction'")
    assert set(corrections["reason"]) == {"'" + reason}
    assert (corrections["old_level"] != corrections["new_level"]).all()
    assert all_levels(published, "--as-of", moment).equals(before)
    # The change carries through to the last stored day, whatever --to says.
    clean = small_home(published.parent / "clean")
    edit_price(clean, "2021-12-14", "GX", "2021-12", 1.03)
    ok(clean, "run", "--to", "2022-03-15", "--index", "MINI")
    assert all_levels(published, "MINI").equals(all_levels(clean))


def test_a_changed_setting_is_named(published):
    (published / "rulebooks" / "mini.toml").write_text(RULEBOOK.replace('"5%"', '"6%"'))
    assert "rulebook settings.target: 5% -> 6%" in cli(published, "run", "--index", "MINI").err


def test_a_price_that_nobody_holds_is_versioned_without_approval(published):
    edit_price(published, "2021-10-05", "GX", "2022-03", 1.01)
    ok(published, "run", "--to", "2022-03-15")
    with duckdb.connect(published / "store.duckdb", read_only=True) as store:
        query = (
            "SELECT added_in, removed_in FROM futures_prices_versions WHERE date = '2021-10-05' AND market "
            "= 'GX' AND contract = '2022-03' ORDER BY 1"
        )
        # The first run made three commits: the inputs, and each of two families.
        assert store.execute(query).fetchall() == [(1, 4), (4, None)]


def test_days_years_and_one_run_agree_and_the_rescaling_needs_no_approval(published, tmp_path):
    home = small_home(tmp_path / "stepwise", "2021-12-31")
    ok(home, "run", "--from", "2021-12-01")
    for last in ("2022-01-03", "2022-02-28", "2022-03-01", "2022-03-15"):
        save(small_market(last), home / "inbox")
        ok(home, "run", "--to", last)
    assert all_levels(home).equals(all_levels(published))
    levels = ok(home, "levels", "MINI", "--format", "csv").frame().set_index("date")
    assert levels.loc["2022-03-02":, "history"].eq("live").all()
    assert levels.loc["2022-03-02", "level"] == 100  # 1 March was Shrove Tuesday
    assert set(listed(home)["kind"]) == {"rescaling"}


def test_each_level_records_its_origin(published):
    ok(published, "run")
    rows = ok(published, "levels", "FWUEQUIL", "--from", "2022-03-15", "--to", "2022-03-16", "--format", "csv").frame()
    assert rows["run_id"].nunique() == 2
    assert rows["rulebook_hash"].str.fullmatch("[0-9a-f]{16}").all()
    assert rows["code_version"].str.match(r"\d+\.\d+\.\d+\+").all()


def test_shorter_data_never_cut_the_store(published):
    before = all_levels(published)
    save(small_market("2022-01-31"), published / "inbox")
    assert "is published through 2022-03-15" in cli(published, "run").err
    assert all_levels(published).equals(before)
