import dagster as dg
import pytest

from tests.helpers import cli, ok, save
from tests.small import small_home, small_market

pytestmark = pytest.mark.system


def shown(home):
    with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
        return instance.get_runs_count(), instance.get_materialized_partitions(dg.AssetKey("MINI"))


def test_old_runs_go_but_no_year_goes_missing(tmp_path):
    home = small_home(tmp_path, "2022-03-14")
    assert "no history of runs" in cli(home, "prune").err
    ok(home, "run")
    for day in ("2022-03-15", "2022-03-16", "2022-03-17"):
        save(small_market(day), home / "inbox")
        ok(home, "close", day)
    store = (home / "store.duckdb").read_bytes()
    assert (ok(home, "prune").out, shown(home)) == ("Runs deleted: 0\n", (4, {"2021", "2022"}))
    # The first run has 2021, and the last has 2022.
    assert (ok(home, "prune", "--keep-days", 0).out, shown(home)) == ("Runs deleted: 2\n", (2, {"2021", "2022"}))
    assert len(list((home / "dagster" / "history" / "runs").glob("*-*.db"))) == 2
    assert (home / "store.duckdb").read_bytes() == store
    ok(home, "run")
