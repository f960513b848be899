import gc
import shutil
from unittest import mock

import pytest
from hypothesis import settings

from index_pipeline import calculate, load_market_data
from index_pipeline.marketdata.demo import demo_market
from tests import direct
from tests.helpers import SHARED, day, ok
from tests.small import small_home

gc.set_threshold(50_000)
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def demo():
    """Long enough for all five handbooks to have started."""
    return demo_market(day("2009-06-30"))


@pytest.fixture(scope="session")
def demo_result(demo):
    return calculate(demo)


@pytest.fixture(scope="session")
def real():
    return load_market_data(SHARED / "real-market")


@pytest.fixture(scope="session")
def _published(tmp_path_factory):
    home = small_home(tmp_path_factory.mktemp("published"))
    ok(home, "run", "--to", "2022-03-15")
    return home


@pytest.fixture
def published(_published, tmp_path):
    """A home whose small market is published through 2022-03-15, with data through 2022-03-31."""
    return shutil.copytree(_published, tmp_path / "home")


@pytest.fixture(scope="session", autouse=True)
def _fresh_files_are_read_at_once():
    """A test has only just written its inputs, and each reading would wait to see whether they still grow."""
    with mock.patch("index_pipeline.ingest.reading.unfinished._QUIET_SECONDS", 0):
        yield


@pytest.fixture(autouse=True)
def _dagster_and_pages_only_where_they_are_tested(request, monkeypatch):
    place = {request.path.parent.name, request.path.stem}
    through_dagster = ("assets", "cli", "test_faults", "test_formats", "test_real_market")
    if not place & set(through_dagster):
        monkeypatch.setattr("index_pipeline.assets.launch.run_update", direct.run_update)
    with_factsheets = ("cli", "test_factsheet", "test_installation", "test_rulebooks", "test_sources")
    if not place & set(with_factsheets):
        monkeypatch.setattr("index_pipeline.cli.calculating.factsheets_beside", direct.no_factsheets)
    if not place & {*with_factsheets, "assets", "delivery", "morning"}:
        for module in ("status", "deciding"):
            monkeypatch.setattr(f"index_pipeline.cli.{module}.refresh_morning_page", lambda home: False)
