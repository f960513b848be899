"""What Dagster shows is what the store holds."""

import errno
from pathlib import Path

import dagster as dg
import duckdb
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest

from tests.assets.jobs import MINI, RAW, checks, definitions, failure, materialise, materialised
from tests.helpers import all_levels, ok, save
from tests.small import RULEBOOK, edit_price, small_home, small_market

pytestmark = pytest.mark.system


def test_a_commit_that_fails_fails_the_run_and_materialises_no_level(published, monkeypatch):
    before, replace = all_levels(published), Path.replace

    def failing(path, target):
        if Path(target).name == "store.duckdb":
            raise OSError(errno.EIO, "Input/output error")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", failing)
    result = materialise(published, MINI, "2022", "2022")
    assert not result.success
    assert not materialised(result, "MINI")
    assert "Input/output error" in failure(result)
    assert all_levels(published).equals(before)


def test_a_check_alone_only_reads_and_only_what_is_stored(published):
    def unchanged():
        before = (published / "store.duckdb").read_bytes()
        result = materialise(published, [], "2022", "2022", checks=[check])
        assert (published / "store.duckdb").read_bytes() == before
        return checks(result)["MINI", check.name]

    check = dg.AssetCheckKey(dg.AssetKey("MINI"), "published_levels_unchanged")
    edit_price(published, "2021-12-14", "GX", "2021-12", 1.03)
    assert unchanged()
    assert materialise(published, MINI[:-1], "2022", "2022").success
    assert not unchanged()


def test_a_year_without_a_level_and_an_index_without_inputs_have_no_rows_and_no_level(tmp_path):
    assets = [*MINI, "CBKIMVOE_PORTFOLIO", "CBKIMVOE_CASH", "CBKIMVOE"]
    result = materialise(small_home(tmp_path), assets, "2020", "2023")
    assert result.success
    years = materialised(result, "MINI")
    assert {year: ("last level" in own, own["dagster/row_count"] > 0) for year, own in years.items()} == {
        "2020": (False, False),
        "2021": (True, True),
        "2022": (True, True),
        "2023": (False, False),
    }
    for name in assets[-2:]:
        figures = materialised(result, name)["2022"]
        assert (figures["dagster/row_count"], "CBKIMVOE lacks" in figures["why empty"]) == (0, True)


def test_a_sub_index_alone_is_stored_and_not_published(published):
    before = all_levels(published)
    edit_price(published, "2021-12-14", "GX", "2021-12", 1.03)
    figures = materialised(materialise(published, MINI[:-1], "2022", "2022"), "MINI_BOOK")["2022"]
    assert (figures["last date"], figures["source"]) == ("2022-04-01", "market data, not published")
    assert all_levels(published).equals(before)
    with duckdb.connect(published / "store.duckdb", read_only=True) as store:
        ((level,),) = store.execute("SELECT unrounded FROM unpublished_days WHERE date = '2022-04-01'").fetchall()
    assert round(level, 6) == figures["last level"]
    # The index alone takes the stages that were materialised last, and has to pass the review.
    assert "futures_prices GX 2021-12 2021-12-14" in failure(materialise(published, ["MINI"], "2022", "2022"))
    ok(published, "verify")


def test_each_year_has_its_own_figures(tmp_path):
    years = materialised(materialise(small_home(tmp_path), MINI, "2021", "2022"), "MINI")
    levels = ok(tmp_path, "levels", "MINI", "--format", "csv").frame()
    for year, rows in levels.groupby(levels["date"].str[:4]):
        figures, last = years[year], rows.iloc[-1]
        assert (figures["last level"], figures["last date"]) == (last["level"], last["date"])
        assert figures["dagster/row_count"] == len(rows)
        assert [record.data["level"] for record in figures["last rows"].records] == rows["level"].iloc[-5:].tolist()
        assert "svg" in figures["chart"]


def stale(home):
    """Why each year of each asset is stale, as Dagster's UI would say."""
    graph = definitions(home).resolve_asset_graph()
    with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
        resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
        causes = {
            f"{name} {year}": [cause.reason for cause in resolver.get_stale_causes(dg.AssetKey(name), year)]
            for name in ("traded_roll_indices", "MINI_BOOK", "MINI", "FWUEQUIL")
            for year in ("2021", "2022")
        }
    return {where: reasons for where, reasons in causes.items() if reasons}


def test_a_changed_input_or_rulebook_shows_what_is_stale_and_a_run_clears_it(tmp_path):
    home = small_home(tmp_path, "2022-03-15")
    ok(home, "run")
    save(small_market("2022-03-16"), home / "inbox")
    ok(home, "run")
    assert stale(home) == {}
    edit_price(home, "2022-01-05", "GX", "2022-06", 1.01)
    with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
        materialise(home, RAW, "2022", "2022", instance=instance)
    assert stale(home) == {"traded_roll_indices 2022": ["has a new dependency data version"]}
    ok(home, "run")
    (home / "rulebooks" / "mini.toml").write_text(RULEBOOK.replace('"5%"', '"6%"'))
    assert stale(home) == {"MINI 2021": ["has a new code version"], "MINI 2022": ["has a new code version"]}
    ok(home, "run", "--restate", "a higher target")
    assert stale(home) == {}


def test_a_held_day_fails_its_check_and_the_days_before_it_are_materialised(published):
    edit_price(published, "2022-03-22", "GX", "2022-06", 1.3)
    result = materialise(published, MINI, "2022", "2022")
    assert not checks(result)["MINI", "no_day_held"]
    assert "MINI is held on 2022-03-23" in failure(result)
    assert materialised(result, "MINI")["2022"]["last date"] == "2022-03-22"
