import shutil
from unittest import mock

import pytest

from tests import direct
from tests.browser import HOSTILE, browser, needs_a_browser
from tests.helpers import changed, ok


@pytest.fixture(scope="module")
def folder(demo, tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (folder := home / "rulebooks").mkdir()
    component = f'[components.FWU_BOND]\nasset_class = """{HOSTILE}"""'
    (folder / "mine.toml").write_text(f'id = "INDEX"\nextends = "FWUEQUIL"\nname = """{HOSTILE}"""\n{component}')
    data = changed(demo, decisions=[("2008-10-09", "suspend", "INDEX", "", "", None, None, "", HOSTILE)])
    with (
        mock.patch("index_pipeline.stages.inputs.read_source", return_value=data),
        mock.patch("index_pipeline.assets.launch.run_update", direct.run_update),
    ):
        ok(home, "run")
    return home / "reports"


def test_the_overview_links_to_every_factsheet_and_users_text_is_escaped(folder):
    morning, overview = ((folder / name).read_text() for name in ("index.html", "overview.html"))
    sheets = [path for path in folder.glob("*.html") if path.name not in ("index.html", "overview.html")]
    assert len(sheets) == 7
    for path in sheets:
        page = path.read_text()
        assert f'href="{path.name}"' in overview and f'href="{path.name}"' in morning
        assert "<b>Simulated.</b>" in page and "<b>Simulated.</b>" in morning
        assert "<script>window.injected" not in page + overview + morning
    assert "&lt;/script&gt;" in (folder / "INDEX-factsheet.html").read_text()


@needs_a_browser
@pytest.mark.system
def test_in_a_browser_there_is_no_error_and_no_request(folder):
    with browser() as page:
        for name in ("VPREX5.html", "INDEX-factsheet.html"):
            page.goto((folder / name).as_uri())
            page.wait_for_selector("#classes .scatterlayer path")
            assert page.locator(".js-plotly-plot").count() == 5
        assert page.inner_text("h1") == HOSTILE


@needs_a_browser
@pytest.mark.system
def test_many_factsheets_share_one_script_and_a_run_leaves_none_out_of_date(published, monkeypatch):
    monkeypatch.setattr("index_pipeline.reports.factsheet.FEW", 2)
    monkeypatch.setattr("index_pipeline.reports.headlines._READ_TOGETHER", 2)
    (published / "rulebooks" / "slow.toml").write_text('id = "SLOW"\nextends = "MINI"\nsettings.target = "3%"')
    names, reports = ("FWUEQUIL", "MINI", "SLOW"), published / "reports"
    ok(published, "run", "--to", "2022-03-16")
    ok(published, "report")
    assert all((reports / f"{name}.html").stat().st_size < 200_000 for name in names)
    assert (reports / "plotly.min.js").stat().st_size > 1_000_000
    with browser() as page:
        page.goto((reports / "SLOW.html").as_uri())
        assert page.locator(".js-plotly-plot").count() == 5
    summary = ok(published, "run", "--to", "2022-03-17").out
    assert [name for name in names if (reports / f"{name}.html").exists()] == ["FWUEQUIL", "MINI"]
    assert summary.count("2022-03-17") == (reports / "overview.html").read_text().count("2022-03-17") == 3


def test_a_level_does_not_fail_with_its_factsheet(published):
    shutil.rmtree(published / "reports")
    (published / "reports").write_text("in the way")
    assert "The factsheets were not written" in ok(published, "run", "--to", "2022-03-16").out
    assert "2022-03-16" in ok(published, "levels", "MINI").out
