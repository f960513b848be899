"""Homes as code locations of one deployment."""

import time

import dagster as dg
import pytest

from index_pipeline.home.paths import Home
from index_pipeline.resources.instance import unreported_failures
from tests.assets.jobs import definitions
from tests.helpers import cli, ok
from tests.small import edit_price, small_home

pytestmark = pytest.mark.system


def test_each_has_its_own_assets_and_hears_only_of_its_own_failures(tmp_path):
    (shared := tmp_path / "deployment").mkdir()
    (shared / "dagster.yaml").write_text("telemetry:\n  enabled: false\n")
    homes, since = {name: small_home(tmp_path / name) for name in ("north", "south")}, time.time() - 1
    edit_price(homes["south"], "2021-12-14", "GX", "2021-12", 1.01)
    for name, home in homes.items():
        (home / "settings.toml").write_text(f'[store]\ndagster_home = "{shared}"\nasset_prefix = "{name}"')
        ok(home, "run")
    ok(homes["north"], "close", "2022-03-31")
    defined = {name: set(definitions(home).resolve_all_asset_keys()) for name, home in homes.items()}
    assert {key.path[0] for key in defined["north"]} == {"north"}
    with dg.DagsterInstance.from_config(str(shared)) as instance:
        assert {dg.AssetKey([name, "MINI"]) for name in homes} < set(instance.get_asset_keys())
        assert set(instance.get_asset_keys()) < defined["north"] | defined["south"]
        # The other home's prices have not made this one's years look stale.
        wanted = dg.AssetRecordsFilter(dg.AssetKey(["north", "MINI"]), asset_partitions=["2021"])
        assert len(instance.fetch_materializations(wanted, limit=9).records) == 1
        job = definitions(homes["south"]).resolve_job_def("bring_up_to_date")
        instance.report_run_failed(instance.create_run_for_job(job, tags={"dagster/code_location": "south"}))
        heard = {name: len(unreported_failures(instance, Home(home), name, since)[0]) for name, home in homes.items()}
    assert heard == {"north": 0, "south": 1}
    assert "its own tools" in cli(homes["north"], "prune").err
